"""Serial correlation in a panel's errors."""

from __future__ import annotations

from collections.abc import Iterator

from exactsar.base.cautions import Caution
from exactsar.base.errors import InputError
from exactsar.design.own_past import successive
from exactsar.estimation.covariance.score_forms import removed_span
from exactsar.inference.tests.serial import FEWEST_UNITS, Serial, serial_statistic
from exactsar.io.tabular import pvalue_text
from exactsar.linalg.span import is_constant_within
from exactsar.results import abilities
from exactsar.results.checks.outcome import panel_units
from exactsar.results.fitted import Fitted
from exactsar.results.nested import ChiSquareTest, chi_square_test
from exactsar.weights.panel_links import PanelLinks

_SIZE = 0.05


def serial_test(fit: Fitted) -> ChiSquareTest:
    return _as_test(_statistic(fit))


def serial_correlation(fit: Fitted) -> Iterator[Caution]:
    found, design = _if_any(fit), fit.design
    if not isinstance(found, Serial) or _as_test(found).pvalue >= _SIZE:
        return
    panel, cells = design.weights[0], design.origin.cells
    assert isinstance(panel, PanelLinks)
    if design.clusters is not None and is_constant_within(design.clusters, panel_units(panel)):
        return
    column = " and the units' ids" if cells is None else repr(cells.names[0])
    yield Caution(
        "BiasWarning",
        f"The errors are serially correlated: successive residuals have a correlation of "
        f"{found.correlation:.2f}, where independent errors would give {found.expected:.2f}. The "
        f"intervals and standard errors are then in doubt. Give cluster={column} (--cluster).",
    )


def notes(fit: Fitted) -> Iterator[str]:
    """The line in a panel's summary."""
    found = _if_any(fit)
    if isinstance(found, Serial):
        test = _as_test(found)
        yield (
            f"Test for serial correlation: χ²(1) = {test.statistic:.2f}, "
            f"p-value {pvalue_text(test.pvalue)}."
        )
    elif found:
        yield found


def records(fit: Fitted) -> dict[str, dict[str, float | str] | None]:
    """The entry in a panel's JSON."""
    found = _if_any(fit)
    if not isinstance(found, Serial):
        return {"serial_test": None} if found else {}
    test = _as_test(found)
    record = {**vars(test), "correlation": found.correlation, "rejects": test.pvalue < _SIZE}
    return {"serial_test": record}


def _if_any(fit: Fitted) -> Serial | str:
    """Or why a panel has no test. Other data need no word."""
    if not isinstance(fit.design.weights[0], PanelLinks):
        return ""
    try:
        return _statistic(fit)
    except InputError as error:
        return error.reason


def _statistic(fit: Fitted) -> Serial:
    fit.abilities.require(abilities.SERIAL_TEST)
    panel, estimate = fit.design.weights[0], fit.estimate
    if not isinstance(panel, PanelLinks):
        raise InputError(
            "The test for serial correlation needs a panel.",
            advice="Name its columns with id= and time= (--id and --time).",
        )
    pairs = successive(panel, fit.design.unobserved)
    found = serial_statistic(estimate.residuals, removed_span(estimate), pairs, panel_units(panel))
    if found is None:
        raise InputError(
            f"There is no test for serial correlation: it needs {FEWEST_UNITS} units with two "
            "successive periods, or with three beside the units' effects.",
            advice="To allow for it untested, give cluster= and the units' ids.",
        )
    return found


def _as_test(found: Serial) -> ChiSquareTest:
    return chi_square_test("serial correlation", found.statistic, 1)

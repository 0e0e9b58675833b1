"""The tests for spatial dependence in a fit's residuals: their table, and what they point to."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

import pandas as pd

from exactsar.base.errors import InputError, InputWarning, NotIdentifiedError, listing, warn
from exactsar.base.parallel import showing_progress
from exactsar.inference.tests.lagrange import LmTest, LmTests
from exactsar.inference.tests.left_over import left_over_tests
from exactsar.io.tabular import Tabular, pvalue_text
from exactsar.linalg.routes import Route
from exactsar.results import abilities
from exactsar.results.fitted import Fitted
from exactsar.results.samples import sample_of

# The tests reject at this size when they choose a model, whatever the intervals' level.
_SIZE = 0.05
# Beyond this many rows the exact p-values take seconds, and the summary leaves them to lm_tests().
_MOST_ROWS = 1000
_ALIKE = (
    "W maps the fitted values into the regressors' span, so the data cannot tell a lag from an "
    "error: the two tests agree, and the robust and joint ones are undefined."
)


@showing_progress("LM tests")
def lm_tests(fit: Fitted, *, exact: bool, draws: int | None, seed: int) -> pd.DataFrame:
    fit.abilities.require(abilities.LM_TESTS)
    if fit.order:
        return _after_spatial_fit(fit, draws)
    if draws is not None and not exact:
        raise InputError("draws= is for the exact p-values. Leave out draws= or exact=False.")
    tests = _tests(fit)
    if not tests.can_tell_apart:
        warn(_ALIKE, InputWarning)
    rows = tests.table(exact=exact, draws=draws, seed=seed)
    return pd.DataFrame(list(rows.values()), list(rows))


def _tests(fit: Fitted) -> LmTests:
    """The test of a lag reads Wy, so it absorbs the lags of unobserved rows, as that model does."""
    if fit.sample.gaps is None or fit.model.lags_data:
        return LmTests(fit.sample)
    return LmTests(sample_of(fit.design, fit.options, lags_gaps=True)[1])


def _after_spatial_fit(fit: Fitted, draws: int | None) -> pd.DataFrame:
    if draws is not None:
        raise InputError(
            f"The LM tests have no exact p-values after the {fit.model.title}.",
            advice='Leave out draws=, or fit model="ols" or model="slx".',
        )
    if fit.maximum.on_bound:
        raise InputError(
            "The LM tests need the likelihood's peak, and λ lies on a bound.",
            advice="Widen or remove the bounds.",
        )
    rows = left_over_tests(fit.by_likelihood)
    if undefined := [name for name, test in rows.items() if math.isnan(test.statistic)]:
        warn(
            f"The LM test {listing(undefined)} is undefined, as this design cannot tell that "
            "dependence from the model's own. Test it with other weights, in a wider model.",
            InputWarning,
        )
    return pd.DataFrame(list(rows.values()), list(rows))


def _is_covered(fit: Fitted) -> bool:
    return not fit.order and len(fit.weights) == 1 and fit.abilities.allow(abilities.LM_TESTS)


def _is_quick(fit: Fitted) -> bool:
    return len(fit.design.y) <= _MOST_ROWS or fit.sample.space.route is Route.STRUCTURED


def records(fit: Fitted, seed: int) -> dict[str, dict[str, dict[str, float]]]:
    """The summary's LM tests for the JSON, if it has them."""
    if not _is_covered(fit):
        return {}
    try:
        found = _tests(fit).table(exact=_is_quick(fit), seed=seed)
    except (InputError, NotIdentifiedError):
        # The notes give the reason.
        return {}
    return {"lm_tests": {name: test._asdict() for name, test in found.items()}}


def summary_section(fit: Fitted, seed: int) -> Iterator[Tabular | str]:
    if not _is_covered(fit):
        return
    try:
        tests = _tests(fit)
    except (InputError, NotIdentifiedError) as error:
        yield f"There are no tests for spatial dependence. {error}"
        return
    exact = _is_quick(fit)
    found, rows = tests.table(exact=exact, seed=seed), []
    # Moran's I is not defined unless the weights have a positive sum.
    with suppress(InputError):
        moran = tests.moran(exact=exact)
        pvalues = map(_text, (moran.normal_pvalue, moran.pvalue))
        rows.append(["Moran's I", f"{moran.statistic:#.7g}", "", *pvalues])
    for name, (statistic, df, p, exact_p, simulated) in found.items():
        if not math.isnan(statistic):
            marked = _text(exact_p) + " (simulated)" * simulated
            rows.append([f"LM {name}", f"{statistic:#.7g}", str(df), _text(p), marked])
    heads = ["Spatial dependence", "statistic", "df", "large-sample p", "exact p"][: 4 + exact]
    yield Tabular.labelled(heads, [row[: len(heads)] for row in rows])
    yield _verdict(fit, found) if tests.can_tell_apart else _ALIKE
    yield "Moran's test is against positive dependence. " + (
        "The exact p-values assume Gaussian errors of equal variance, or a scale mixture of them."
        if exact
        else "For the exact p-values at this size, call lm_tests() and moran_test()."
    )


def _text(p: float) -> str:
    return "" if math.isnan(p) else pvalue_text(p)


def _verdict(fit: Fitted, tests: dict[str, LmTest]) -> str:
    """The rule of Anselin's "Exploring spatial data with GeoDa"."""

    def rejecting(prefix: str) -> list[str]:
        pairs = ((kind, tests[prefix + kind]) for kind in ("lag", "error"))
        return [
            kind
            for kind, test in pairs
            if (test.pvalue if math.isnan(test.exact_pvalue) else test.exact_pvalue) < _SIZE
        ]

    plain, robust, start = (
        rejecting(""),
        rejecting("robust "),
        f"At {_SIZE:.0%}, the LM tests point",
    )
    if not plain:
        return f"{start} to no spatial model: neither the lag nor the error test rejects."
    larger = max(("lag", "error"), key=lambda kind: tests[f"robust {kind}"].statistic)
    if len(plain) == 1:
        kind, reason = plain[0], "of the two plain tests only its own rejects"
    elif len(robust) == 1:
        kind, reason = robust[0], "both plain tests reject, and of the robust ones only its own"
    elif robust:
        kind, reason = larger, "both robust tests reject, and its own is the larger"
    else:
        kind, reason = larger, "weakly, as neither robust test rejects, but its own is the larger"
    name = {"lag": "durbin", "error": "durbin-error"}[kind] if fit.model.lags_regressors else kind
    both = ' Consider model="sarar" too.' if len(plain + robust) == 4 and name == kind else ""
    return f'{start} to the {kind} model (model="{name}"): {reason}.{both}'

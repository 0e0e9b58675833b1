"""What the summary and the JSON say of the instruments of a fit by moments, and of its region."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import pandas as pd

from exactsar.base.errors import InputError
from exactsar.io.tabular import Tabular, pvalue_text
from exactsar.results import abilities, instrumented
from exactsar.results.fitted import Fitted
from exactsar.results.nested import ChiSquareTest


class InstrumentReport:
    """It says nothing of a fit with a likelihood."""

    def __init__(self, fit: Fitted, level: float) -> None:
        self._fit, self._level = fit, level
        self._applies = fit.abilities.allow(abilities.INSTRUMENT_TESTS)

    @cached_property
    def shadows(self) -> pd.DataFrame | None:
        """Those on the λs."""
        if not self._fit.abilities.allow(abilities.REGION):
            return None
        return instrumented.Shadows(self._fit, self._level).of_lams()

    @cached_property
    def _test(self) -> ChiSquareTest | InputError:
        try:
            return instrumented.overidentification_test(self._fit)
        except InputError as error:
            return error

    def section(self) -> Iterator[Tabular | str]:
        if not self._applies:
            return
        if self.shadows is None:
            yield self._fit.abilities.refusal(abilities.REGION)
        else:
            yield from self.shadows.attrs["notes"]
        stages = instrumented.first_stage(self._fit)
        if stages.empty:
            return
        rows = [
            [name, f"{F:.2f}", f"{df}, {left}", pvalue_text(p), f"{share:.4f}", f"{own:.2f}"]
            for name, F, df, left, p, share, own in stages.itertuples()
        ]
        heads = ["First stage", "F", "df", "p-value", "partial R²", "conditional F"]
        yield Tabular.labelled(heads, rows)
        if isinstance(test := self._test, InputError):
            yield test.reason
        else:
            yield (
                f"Test of the spare instruments ({test.name}): χ²({test.df}) = "
                f"{test.statistic:.2f}, p = {pvalue_text(test.pvalue)}."
            )
        if self.shadows is not None:
            spread = "equal variance" if self._fit.design.variances is None else "those variances"
            yield (
                "Guaranteed intervals are the shadows of Anderson and Rubin's exact region. It "
                f"assumes Gaussian errors of {spread}, or a scale mixture of them, independent of "
                "W and the instruments, which may be weak."
            )

    def records(self) -> dict[str, object]:
        if not self._applies:
            return {}
        fit, test = self._fit, self._test
        found: dict[str, object] = {
            "estimator": fit.options.estimator,
            "instruments": list(instrumented.by_moments(fit).instruments.names),
            "first_stage": instrumented.first_stage(fit).to_dict("index"),
            "overidentification_test": None if isinstance(test, InputError) else vars(test),
        }
        if self.shadows is not None:
            gaps, facts = self.shadows.attrs["gaps"], {"method": "guaranteed", "level": self._level}
            found["lam_intervals"] = [
                {"parameter": name, **facts, **row, "gap": gaps.get(name)}
                for name, row in self.shadows.to_dict("index").items()
            ]
        return found

"""What the summary and the JSON say of unequal variances."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

from exactsar.base.errors import InputError
from exactsar.inference.draws.ends import fewest_draws
from exactsar.inference.exact import Interval
from exactsar.inference.tests.sign_flip import FLIPS, RobustTest
from exactsar.io.tabular import pvalue_text
from exactsar.results import abilities, variances
from exactsar.results.intervals import Intervals
from exactsar.results.nested import ChiSquareTest

# The test for unequal variances rejects at this size, whatever the intervals' level.
_SIZE = 0.05


class VarianceReport:
    """The test for unequal variances, and for a robust fit the sign-flip results."""

    def __init__(self, found: Intervals, level: float) -> None:
        self._found, self._fit, self._level, self._seed = found, found.fit, level, found.seed

    @cached_property
    def _test(self) -> ChiSquareTest | str:
        try:
            self._fit.abilities.require(abilities.VARIANCE_TEST)
            return variances.variance_test(self._fit)
        except InputError as error:
            return str(error)

    @property
    def rejects(self) -> bool:
        return self.pvalue < _SIZE

    @property
    def pvalue(self) -> float:
        return math.nan if isinstance(self._test, str) else self._test.pvalue

    @cached_property
    def sign_flip(self) -> tuple[Interval, RobustTest] | None:
        fit, seed, draws = self._fit, self._seed, max(FLIPS, fewest_draws(self._level))
        allow = fit.abilities.allow
        if allow(abilities.EXACT_INTERVAL) or not (
            allow(abilities.SIGN_FLIP) and variances.flips_signs(fit)
        ):
            return None
        interval = variances.robust_interval(self._found, self._level, draws, seed)
        return interval, variances.robust_test(self._found, 0.0, "two-sided", draws, seed)

    def notes(self) -> Iterator[str]:
        if self.sign_flip:
            interval, test = self.sign_flip
            yield (
                f"{interval.note} From {test.draws:,} draws with seed {self._seed}, its ends have "
                f"a simulation error near {interval.standard_error:.2g}, and its p-value one of "
                f"{test.standard_error:.2g}."
            )
        if isinstance(self._test, str):
            yield self._test
            return
        found, given = self._test, self._fit.design.variances is not None
        yield (
            f"Test for unequal variances{', beyond those given' if given else ''} "
            f"({found.name}): χ²({found.df}) = {found.statistic:.2f}, "
            f"p = {pvalue_text(found.pvalue)}.{self._advice() if self.rejects else ''}"
        )

    def _advice(self) -> str:
        if abilities.Trait.ROBUST in self._fit.abilities.traits:
            return ""
        if not self._fit.abilities.allow(abilities.SIGN_FLIP):
            return (
                " It rejects, so the standard errors and intervals are in doubt. Give variances= "
                "(--variances) if you know them up to a factor, and otherwise use "
                'method="robust" (--intervals robust).'
            )
        return (
            " It rejects, so the exact interval is in doubt, as are the other intervals and the "
            "standard errors. Give variances= (--variances) if you know them up to a factor, and "
            'otherwise use method="robust" (--intervals robust), or estimator="robust" '
            "(--estimator robust)."
        )

    def records(self) -> dict[str, dict[str, float | str | None] | None]:
        found, unequal, robust = self._test, None, None
        if not isinstance(found, str):
            unequal = {**vars(found), "rejects": self.rejects}
        if self.sign_flip:
            interval, test = self.sign_flip
            robust = {
                **vars(interval),
                "pvalue": test.pvalue,
                "pvalue_standard_error": test.standard_error,
                "draws": test.draws,
                "seed": self._seed,
            }
        return {"variance_test": unequal, "robust": robust}

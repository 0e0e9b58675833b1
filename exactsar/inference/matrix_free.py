"""The exact test of λ and its interval, as nearly as products with W alone give them."""

from __future__ import annotations

import math
from dataclasses import replace

from exactsar.base import checks
from exactsar.base.errors import PrecisionError
from exactsar.base.parallel import showing_progress
from exactsar.base.types import Real
from exactsar.estimation.likelihood import Likelihood
from exactsar.estimation.models.model import Model
from exactsar.estimation.search.single import Maximum
from exactsar.inference.exact import ExactInference, ExactTest, Interval, log_pvalue
from exactsar.inference.intervals.inversion import Curve
from exactsar.inference.intervals.probed_curve import END_ERROR, ProbedCurve

METHOD = "matrix-free"
# At levels other than 95%, an end's error may be this many times the usual.
_LEEWAY = 2


class MatrixFreeInference(ExactInference):
    """Each result names its method, and has a bound on its numerical error."""

    def __init__(
        self, model: Model, likelihood: Likelihood, maximum: Maximum, spread: float
    ) -> None:
        super().__init__(model, likelihood, maximum, spread)
        self.probed = ProbedCurve(self.pivots.probed(), self.space, spread)
        self._only_curve = Curve(self.probed, self.space, self.estimate, spread)

    def _curve(self, seed: int, tail: float = 0.5) -> Curve:
        return self._only_curve

    @showing_progress("Test of λ")
    def test(self, lam0: Real, alternative: str, seed: int) -> ExactTest:
        lam0 = checks.inside("lam0", lam0, self.space)
        checks.choice("alternative", alternative, checks.ALTERNATIVES)
        outcome, share = self.probed.tested(lam0)
        log_p, sides = log_pvalue(outcome, alternative), 1 + (alternative == "two-sided")
        error = sides * share * math.exp(min(outcome.log_less, outcome.log_greater))
        known = outcome.statistic, math.exp(log_p), log_p, lam0, alternative
        return ExactTest(*known, method=METHOD, standard_error=error)

    @showing_progress("Test of λ")
    def is_below(self, lam0: float, pvalue: float) -> bool:
        return self.probed.is_below(lam0, pvalue / 2)

    def pvalue_of_zero(self, seed: int) -> tuple[float, list[str]]:
        """Where the test refuses a far tail, a table can still hold a bound."""
        try:
            return super().pvalue_of_zero(seed)
        except PrecisionError:
            bound = self.probed.bound_on_pvalue(0.0)
            return bound, [f"The p-value for λ = 0 is only known to be below {bound:g}."]

    def interval(self, level: Real, seed: int) -> Interval:
        found = super().interval(level, seed)
        error = max(map(self.probed.error_of_root, found))
        if error > _LEEWAY * END_ERROR * self.spread:
            raise PrecisionError(
                f"The matrix-free route cannot place the ends of an interval at level "
                f"{found.level:g}: their error could be {error / self.spread:.2g} standard errors.",
                advice="Lower the level.",
            )
        return replace(found, method=METHOD, standard_error=error)

"""What a fit by moments says of its instruments, and the results of its exact region."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from exactsar.base import checks
from exactsar.base.errors import InputError, listing
from exactsar.base.types import Array, ArrayLike
from exactsar.estimation.moments.equation import FirstStage
from exactsar.estimation.moments.estimate import MomentEstimate
from exactsar.inference.exact import ExactTest
from exactsar.inference.intervals.linear_targets import Ends
from exactsar.inference.intervals.quadric import Region, Shadow, log_f_tail
from exactsar.inference.tests.joint import read_null
from exactsar.results import abilities
from exactsar.results.drawn import row_name
from exactsar.results.fitted import Fitted
from exactsar.results.nested import ChiSquareTest, chi_square_test

_NOTHING_ENDOGENOUS = "needs an endogenous column, and this fit has neither Wy nor endogenous=."


def by_moments(fit: Fitted) -> MomentEstimate:
    fit.abilities.require(abilities.INSTRUMENT_TESTS)
    assert isinstance(fit.estimate, MomentEstimate)
    return fit.estimate


def first_stage(fit: Fitted) -> pd.DataFrame:
    found = by_moments(fit)
    rows = found.equation.first_stages(found.totals)
    frame = pd.DataFrame(rows, found.endogenous, FirstStage._fields)
    frame.insert(3, "pvalue", [fdtrc(row.df, row.df_residual, row.F) for row in rows])
    return frame


def overidentification_test(fit: Fitted) -> ChiSquareTest:
    found = by_moments(fit)
    equation, totals = found.equation, found.totals
    if equation.q == equation.p:
        raise InputError(
            f"There is no test of the instruments, as there are {equation.q} for {equation.p} "
            "endogenous column(s), and none to spare.",
            advice="It takes one more.",
        )
    df, statistic = equation.q - equation.p, equation.overidentification(totals)
    if math.isnan(statistic):
        raise InputError(
            f"The test of the {df} spare instruments needs more clusters than that.",
            advice="Use fewer instruments, or smaller clusters.",
        )
    return chi_square_test("Sargan" if totals is None else "Hansen", statistic, df)


def exact_test(
    fit: Fitted, null: ArrayLike | Mapping[str, float], alternative: str, digits: int | None
) -> ExactTest:
    """`null` has the λs and then the endogenous regressors' coefficients, or has them by name."""
    fit.abilities.require(abilities.REGION)
    found = by_moments(fit)
    if not found.endogenous:
        raise InputError(f"The exact test {_NOTHING_ENDOGENOUS}", advice="Use intervals().")
    if alternative != "two-sided" or digits is not None:
        raise InputError(
            "The exact test of a fit by moments is an F test in doubles, with no direction.",
            advice="Leave out alternative= and digits=.",
        )
    places = found.places[found.equation.k :]
    order = np.argsort(places < fit.k, kind="stable")
    names = [fit.labels[place] for place in places[order]]
    if isinstance(null, Mapping | pd.Series):
        if set(null.keys()) != set(names):
            raise InputError(
                f"The exact test is of {listing(names)} together, not of {listing(null.keys())}.",
                advice='Give a value for each, or use the p-values of method="guaranteed".',
            )
        null = [null[name] for name in names]
    values, test = read_null(null, names), Region(found.equation).test
    F = test.statistic(values[np.argsort(order)])
    tested = tuple(values.tolist()) if len(values) > 1 else values.item()
    log_p = log_f_tail(F, test.q, test.df)
    return ExactTest(F, math.exp(log_p), log_p, tested, alternative)


class Shadows:
    """The guaranteed intervals of a fit by moments. Each table is as `Intervals` gives it."""

    def __init__(self, fit: Fitted, level: float) -> None:
        fit.abilities.require(abilities.REGION)
        self._fit, self._level, found = fit, checks.probability("level", level), by_moments(fit)
        self._region, self._places = Region(found.equation), found.places

    def of_lams(self) -> pd.DataFrame:
        fit = self._fit
        return self._linear(np.eye(fit.k + fit.order)[fit.k :], fit.parameters.names)

    def of_combinations(self, c: Array, index: pd.Index | Sequence[str]) -> pd.DataFrame:
        """Of each row of c times β."""
        return self._linear(np.pad(c, ((0, 0), (0, self._fit.order))), index)

    def _linear(self, c: Array, index: pd.Index | Sequence[str]) -> pd.DataFrame:
        region, rows = self._region, c[:, self._places]
        # What the model sets to zero is known, and has no p-value.
        known = Shadow(0, 0), math.nan
        found = [region.shadow(row, self._level) if row.any() else known for row in rows]
        reason = "the instruments are too weak to rule out values of any size"
        return self._table(c @ self._fit.values[:-1], found, index, reason)

    def of_impacts(self, combination: Callable[[Array], Array], index: pd.Index) -> pd.DataFrame:
        """Of c(λ)'β, in a model with Wy. A p-value would take a search over levels, so is NaN."""
        fit = self._fit
        if fit.order > 1:
            raise InputError(
                "Guaranteed intervals for the impacts of a fit by moments cover one λ.",
                advice='Use method="wald" (--intervals wald).',
            )

        @cache
        def at(lam: float) -> Array:
            return np.pad(combination(np.array([lam])), ((0, 0), (0, 1)))[:, self._places]

        space, [lam] = fit.weights[0].parameter_space, fit.estimate.lam
        shadows = [
            self._region.curved_shadow(lambda z, j=j: at(z)[j], lam, space, self._level)  # type: ignore[misc]
            for j in range(len(index))
        ]
        estimate = combination(fit.estimate.lam) @ fit.estimate.beta
        reason = "the exact region for λ and an impact together reaches an end of λ's space"
        return self._table(estimate, [(shadow, math.nan) for shadow in shadows], index, reason)

    def _table(
        self,
        estimate: Array,
        found: list[tuple[Shadow, float]],
        index: pd.Index | Sequence[str],
        why_unbounded: str,
    ) -> pd.DataFrame:
        ends = np.reshape([(shadow.low, shadow.high, p) for shadow, p in found], (-1, 3))
        frame = pd.DataFrame(np.column_stack([estimate, ends]), index, ["estimate", *Ends._fields])
        named = {label: shadow for label, (shadow, _) in zip(index, found, strict=True)}
        frame.attrs = {
            "method": "guaranteed",
            "level": self._level,
            "gaps": {label: shadow.gap for label, shadow in named.items() if shadow.gap},
            "notes": list(_in_words({row_name(k): v for k, v in named.items()}, why_unbounded)),
        }
        return frame


def _in_words(shadows: dict[str, Shadow], why_unbounded: str) -> Iterator[str]:
    if empty := [name for name, shadow in shadows.items() if math.isnan(shadow.low)]:
        yield (
            f"The guaranteed interval is empty for {listing(empty)}: the exact test rejects every "
            "value. That is evidence against the model or its instruments, and not of precision."
        )
    if whole := [name for name, shadow in shadows.items() if math.isinf(shadow.high - shadow.low)]:
        yield f"The guaranteed interval is unbounded for {listing(whole)}: {why_unbounded}."
    for name, shadow in shadows.items():
        if shadow.gap:
            yield (
                f"For {name!r} the exact region is two rays, which rule out only the values "
                "between {:.4g} and {:.4g}.".format(*shadow.gap)
            )

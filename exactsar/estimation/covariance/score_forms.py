"""The score of each λ as a form in the errors, in the units' own coordinates, for any model.

With t = Δ_eΔ_y·y, the score of λ_p is (ε'G_pε + m_p'ε)/σ² less its mean. G_p is Δ_eWΔ_y⁻¹Δ_e⁻¹ for
a lag of y and WΔ_e⁻¹ for a filter of the errors. m_p is G_p times the mean of t, or zero.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from exactsar.base.errors import InputError, listing
from exactsar.base.types import Array
from exactsar.estimation.parameters import Parameter, Role
from exactsar.estimation.point import Point
from exactsar.linalg.operator import inverse_of
from exactsar.linalg.span import Span

# Effects that the errors' filter has moved are made dense, up to this many entries.
_MOST_ENTRIES = 5_000_000


class ScoreForms:
    """For the model's own parameters, and for any that are `added` at a value of zero."""

    def __init__(self, estimate: Point, added: Sequence[Parameter] = ()) -> None:
        self._estimate, self._weights = estimate, estimate.sample.weights
        self.parameters = [*estimate.parameters, *added]
        self._own = len(estimate.parameters)
        if others := [p.name for p in self.parameters if p.role not in (Role.LAG, Role.ERROR)]:
            raise InputError(
                f"This result covers the spatial parameters, not {listing(others)}.",
                advice="Fit without cluster=, or without dynamic= and random=.",
            )

    def __call__(self, values: Array) -> list[Array]:
        """Each G_p times the values."""
        errors = self._solve_errors(values)
        lags = any(p.role is Role.LAG for p in self.parameters)
        outcome = self._solve_outcome(errors) if lags else errors
        return [
            self._whiten(self._weights[p.matrix].lag(outcome))
            if p.role is Role.LAG
            else self._weights[p.matrix].lag(errors if place < self._own else values)
            for place, p in enumerate(self.parameters)
        ]

    def transposed(self, values: Array) -> list[Array]:
        found = []
        for place, p in enumerate(self.parameters):
            W = self._weights[p.matrix]
            if p.role is Role.LAG:
                lag = W.lag(self._whiten(values, transposed=True), transposed=True)
                lag = self._solve_outcome(lag, transposed=True)
            else:
                lag = W.lag(values, transposed=True)
            # An added filter acts on the errors that the model's own has left.
            is_last = p.role is Role.ERROR and place >= self._own
            found.append(lag if is_last else self._solve_errors(lag, transposed=True))
        return found

    def symmetric(self, values: Array) -> list[Array]:
        """Each sym(MG_pM) times the values, where M projects off the score's centre."""
        centre = self._estimate.centre
        values = centre.project(values)
        pairs = zip(self(values), self.transposed(values), strict=True)
        return [centre.project(right + left) / 2 for right, left in pairs]

    @cached_property
    def images(self) -> Array:
        """The m_p by column, less the absorbed effects."""
        estimate = self._estimate
        mean = estimate.filtered_mean
        lags = [p.role is Role.LAG for p in self.parameters]
        if not any(lags):
            return np.zeros((len(mean), len(lags)))
        return estimate.within(np.column_stack(self(mean)) * lags)

    def _whiten(self, values: Array, *, transposed: bool = False) -> Array:
        pairs = zip(self._estimate.on_errors, self._weights, strict=True)
        return values - sum(lam * W.lag(values, transposed=transposed) for lam, W in pairs if lam)

    @cached_property
    def _solve_outcome(self) -> Callable[..., Array]:
        return self._inverse(self._estimate.on_outcome)

    @cached_property
    def _solve_errors(self) -> Callable[..., Array]:
        return self._inverse(self._estimate.on_errors)

    def _inverse(self, lam: Array) -> Callable[..., Array]:
        used = np.flatnonzero(lam).tolist()
        if not used:
            return lambda values, transposed=False: values
        return inverse_of([self._weights[r] for r in used], lam[used])


def orthonormal_effects(estimate: Point) -> Span:
    """The effects after the errors' filter, as orthonormal levels.

    Where the filter has moved too many to hold densely, the unmoved ones stand in for them.
    """
    effects = estimate.effects
    if all(level.gram is None for level in effects.levels):
        return effects
    if effects.n * effects.rank > _MOST_ENTRIES:
        return estimate.sample.space.effects
    return Span(effects.n).extended(effects.basis())


def removed_span(estimate: Point) -> Span:
    """What the residuals lack, as orthonormal levels: the effects and the regressors."""
    effects = orthonormal_effects(estimate)
    X = effects.outside(estimate.whitened(estimate.sample.X))
    return effects.extended(np.linalg.qr(X)[0])


def orthonormal_centre(estimate: Point) -> Span:
    """What the score is centred on."""
    on_X = estimate.sample.centres_on_X
    return removed_span(estimate) if on_X else orthonormal_effects(estimate)

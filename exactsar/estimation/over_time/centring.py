"""The mean of a dynamic panel's score, and the other traces that its covariance needs.

Given the first period, parameter p's lag of y holds G_p·ε, where G_p = Σ_k Lᵏ ⊗ f_pk(W) and L moves
each period to the next. The effects are projected off by M = M_T ⊗ M_N, so each trace is a sum of
products of one over time and one over the units.
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg

from exactsar.base.types import Array
from exactsar.estimation.effects.panel_layout import Layout
from exactsar.estimation.over_time.process import Process
from exactsar.estimation.parameters import Parameters, Role
from exactsar.estimation.traces import Traces
from exactsar.linalg.operator import Operator
from exactsar.linalg.trace_rule import TraceRule

# W moves a span by less than this only through arithmetic.
_KEPT = 1e-13
# Central differences over this share of a parameter's scale are good to about ten digits.
_STEP = 1e-5


class Centring:
    """For one period's W. The traces hold for the λs that `rule`, made at `lam`, serves."""

    def __init__(self, parameters: Parameters, W: Operator, layout: Layout, lam: float) -> None:
        self._parameters, self._W, self._contrasts = parameters, W, layout.contrasts
        self._periods = len(layout.contrasts)
        projector = layout.contrasts @ layout.contrasts.T
        # tr M_T·Lᵏ.
        self._over_time = np.array([projector.trace(k) for k in range(self._periods)])
        self.rule = TraceRule.of(W, lam, self._periods)
        # The periods' effects take away the eigenvalues of W on their span, if W keeps it.
        self._shared = C = layout.each_period.basis()
        lag = W.lag(C)
        self._is_kept = np.linalg.norm(lag - C @ (C.T @ lag)) <= _KEPT * np.linalg.norm(lag)
        self._nodes = np.r_[self.rule.nodes, np.linalg.eigvals(C.T @ lag)]
        self._weights = np.r_[self.rule.weights, -np.ones(C.shape[1])]
        self._inverse = lru_cache(3)(W.inverse)

    def mean(self, theta: Array) -> Array:
        """Each tr MG_p, for each row of `theta`."""
        used = slice(None if self._is_kept else len(self.rule.nodes))
        sums = self._over_time @ self._terms(theta, self._nodes[used])
        whole = (sums @ self._weights[used]).real
        return np.asarray(whole if self._is_kept else whole - [self._held(row) for row in theta])

    def mean_and_slope(self, theta: Array) -> tuple[Array, Array]:
        low, high = self._W.parameter_space
        lam = float(self._parameters.value(Role.LAG, theta))
        size = max(-1 / low, 1 / high) or 1.0
        room = min(1 / size, lam - low, high - lam)
        steps = _STEP * np.where(self._parameters.having(Role.PAST), room * size, room)
        found = self.mean(np.vstack([theta, theta + np.diag(steps), theta - np.diag(steps)]))
        slope = np.subtract(*np.split(found[1:], 2)) / (2 * steps[:, None])
        return found[0], (slope + slope.T) / 2

    def traces(self, theta: Array) -> Traces:
        """The observed lags of y stand for tr G'MG, which is therefore left at zero.

        tr MG_pMG_q takes the span of the periods' effects as kept, which errs by a share 1/N.
        """
        terms = self._terms(theta[None], self._nodes)[0]
        products = np.einsum("pkj,qkj,j->pq", terms, self._pairs @ terms, self._weights).real
        mean, slope = self.mean_and_slope(theta)
        return Traces(mean, products, np.zeros_like(products), slope)

    def _terms(self, theta: Array, omegas: Array) -> Array:
        """f_pk(ω), by row of `theta`, parameter, lag in time and ω."""
        process = Process.of(self._parameters, theta)
        powers = np.repeat(process.roots(omegas)[:, None], self._periods + 1, axis=1)
        powers[:, 0], powers[:, 1] = 1, 1 / (1 - process.lam[:, None] * omegas)
        powers = np.cumprod(powers, axis=1)
        powers[:, 0] = 0
        now, before = powers[:, 1:], powers[:, :-1]
        return self._by_role(omegas * now, before, omegas * before)

    def _held(self, theta: Array) -> Array:
        """The part of each trace that lies in the span of the periods' effects."""
        process, C = Process.of(self._parameters, theta), self._shared
        solve, back = self._inverse(float(process.lam)), self._W.lag(C, transposed=True)
        values, found = C, np.zeros((2, 1, self._periods + 1))
        for k in range(1, self._periods + 1):
            values = solve(values)
            found[:, 0, k] = np.vdot(C, values), np.vdot(back, values)
            values = process.carried(self._W, values)
        own, lagged = found
        return np.asarray(
            self._by_role(lagged[:, 1:], own[:, :-1], lagged[:, :-1])[0] @ self._over_time
        )

    def _by_role(self, lag: Array, past: Array, neighbours: Array) -> Array:
        parts = {Role.LAG: lag, Role.PAST: past, Role.PAST_NEIGHBOURS: neighbours}
        return np.stack([parts[parameter.role] for parameter in self._parameters], axis=1)

    @cached_property
    def _pairs(self) -> Array:
        """tr M_T·Lᵏ·M_T·Lˡ, from the units' own paths B, for which M_T = I − BB'."""
        T, B = self._periods, scipy.linalg.null_space(self._contrasts.T)
        inner = np.array([B[k:].T @ B[: T - k] for k in range(T)])
        pairs = np.einsum("kij,lji->kl", inner, inner)
        pairs -= 2 * scipy.linalg.hankel(np.einsum("kii->k", inner))
        pairs[0, 0] += T
        return np.asarray(pairs)

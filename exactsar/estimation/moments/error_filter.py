"""The errors' λ from quadratic moments of the residuals.

Under equal variances they are e'e, e'W'We and e'We (Kelejian and Prucha, "A generalized moments
estimator for the autoregressive parameter in a spatial model"). Otherwise the last two lose their
entries within each cluster, so that their means do not depend on the variances.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.optimize import least_squares

from exactsar.base.checks import affordable
from exactsar.base.errors import ConvergenceError, InputError, NotIdentifiedError
from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.estimation.effects.spaces import Space
from exactsar.linalg.operator import Operator
from exactsar.linalg.span import Columns, Span, dummies

# W keeps the effects if it moves less than this share of them out of their span.
_KEPT = 1e-9
# Moments that move by less than this with λ, at a sum of squares of one, say nothing of it.
_FLAT = 1e-7
# The share of the links that the effects may take up, if their variances are not known.
_MOST_ABSORBED = 0.05


class ErrorMoments:
    """For the `residuals` u of a first fit, and the errors' `weights`.

    `clusters` labels the rows whose errors may depend on each other, or is None for equal
    variances. With M the projection off the filtered effects, e = MΔu and E e'Ae = σ² tr AM.
    """

    def __init__(
        self, residuals: Array, weights: Sequence[Operator], space: Space, clusters: Array | None
    ) -> None:
        self._weights, self._effects, self._clusters = weights, space.effects, clusters
        self._matrices = [sp.csr_array(W.matrix) for W in weights]
        self._size = float(residuals @ residuals)
        self._lags = np.column_stack([W.lag(residuals) for W in weights])
        self._residuals, self._forms = residuals, [sp.eye_array(len(residuals), format="csr")]
        for W in self._matrices:
            affordable(24.0 * (np.diff(W.indptr) ** 2.0).sum(), "W'W", 'Use estimator="ml".')
            self._forms += [self._between(W.T @ W), self._between((W + W.T) / 2)]
        inside = (vector := probe(len(residuals))) - space.project(vector)
        self._are_kept = all(
            np.linalg.norm(space.project(W.lag(inside)))
            <= (_KEPT + W.rounding) * np.linalg.norm(W.lag(inside))
            for W in weights
        )
        if clusters is not None:
            self._require_links_between_clusters()

    def _between(self, form: sp.sparray) -> sp.csr_array:
        if self._clusters is None:
            return sp.csr_array(form)
        entries = sp.coo_array(form, copy=True)
        entries.data[self._clusters[entries.row] == self._clusters[entries.col]] = 0
        entries.eliminate_zeros()
        return sp.csr_array(entries)

    def _require_links_between_clusters(self) -> None:
        for form, trace in zip(self._forms[2::2], self._plain_traces[2::2], strict=True):
            if not form.nnz:
                raise InputError(
                    "The errors' weights link no two clusters, so their λ cannot be told from the "
                    "dependence that cluster= allows within each.",
                    advice="Leave out cluster=, or fit a model with no error filter.",
                )
            if abs(trace) > _MOST_ABSORBED * np.abs(form.data).sum():
                raise InputError(
                    "The absorbed effects take up much of the dependence between neighbours, so "
                    "the errors' λ can be estimated by moments only under equal variances.",
                    advice="Leave out cov= and cluster=, or fit a model with no error filter.",
                )

    def filtered(self, lam: Array, values: Columns, *, transposed: bool = False) -> Columns:
        pairs = zip(lam, self._matrices, strict=True)
        return values - sum(share * ((W.T if transposed else W) @ values) for share, W in pairs)

    def effects(self, lam: Array) -> Span:
        """The span of Δ times the absorbed effects."""
        if self._are_kept:
            return self._effects
        return self._effects.image(lambda columns: self.filtered(lam, columns))

    def _traces(self, effects: Span) -> Array:
        blocks = _orthonormal(effects)
        return np.array(
            [A.trace() - sum((Q * (A @ Q)).sum() for Q in blocks) for A in self._forms], float
        )

    @cached_property
    def _plain_traces(self) -> Array:
        return self._traces(self._effects)

    def _mixes(self, effects: Span) -> Array:
        """By row, the combinations of the forms that have mean zero whatever σ² is."""
        traces = self._plain_traces if self._are_kept else self._traces(effects)
        if self._clusters is None:
            return np.eye(len(traces)) - np.outer(traces, traces) / (traces @ traces)
        return np.column_stack([-traces[1:] / traces[0], np.eye(len(traces) - 1)])

    def _moments(self, lam: Array) -> Array:
        effects = self.effects(lam)
        e = effects.project(self._residuals - self._lags @ lam)
        return self._mixes(effects) @ [e @ (A @ e) / self._size for A in self._forms]

    def solve(self) -> tuple[Array, Array]:
        """λ̂, the least squares nearest zero, and by row the mix of the e'Ae that is its error."""
        scales = [1 / W.size("minmax") for W in self._weights]
        found = least_squares(
            self._moments, np.zeros(len(scales)), "3-point", x_scale=scales, ftol=None, gtol=1e-14
        )
        slopes = found.jac * scales
        if np.linalg.svd(slopes, compute_uv=False)[-1] < _FLAT * min(1 / np.array(scales)) ** 2:
            raise NotIdentifiedError(
                "The errors' λ is not identified: the residuals' moments do not depend on it, as "
                "in equal groups with their effects.",
                advice="Absorb fewer effects, or use weights with more variety.",
            )
        if not found.success:
            raise ConvergenceError(
                "The search for the errors' λ by moments did not converge.",
                advice='Use estimator="ml".',
            )
        mixes = -np.linalg.pinv(found.jac) @ self._mixes(self.effects(found.x)) / self._size
        return found.x, mixes

    def gradients(self, errors: Array) -> Array:
        """Of each e'Ae, by row."""
        return np.array([2 * (A @ errors) for A in self._forms])

    def covariance(self, lam: Array, errors: Array) -> Array:
        """That of the e'Ae: for Gaussian errors, or else from each pair of clusters."""
        forms = self._forms
        if self._clusters is not None:
            parts = sp.csr_array(sp.diags_array(errors) @ dummies(self._clusters))
            sums = [parts.T @ B @ parts for B in forms]
            return 2 * np.array([[(a * b).sum() for a in sums] for b in sums])
        effects = self.effects(lam)
        blocks, sigma2 = _orthonormal(effects), errors @ errors / (effects.n - effects.rank)

        def trace(A: sp.csr_array, B: sp.csr_array) -> float:
            """tr AMBM."""
            images = [(A @ Q, B @ Q) for Q in blocks]
            inner = sum(((Q.T @ a) * (Q.T @ b)).sum() for Q in blocks for a, b in images)
            return float((A * B).sum() - 2 * sum((a * b).sum() for a, b in images) + inner)

        return np.asarray(2 * sigma2**2 * np.array([[trace(A, B) for A in forms] for B in forms]))


def _orthonormal(effects: Span) -> list[Columns]:
    """Blocks of orthonormal columns, which stay sparse where they can."""
    if all(level.gram is None and level.rows == effects.n for level in effects.levels):
        return [level.columns for level in effects.levels]
    return [effects.basis()]

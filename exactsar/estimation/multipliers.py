"""The matrices G_p through which each spatial parameter enters the score, for any model."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from exactsar.base.errors import PrecisionError
from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.estimation.filter import Matrix
from exactsar.estimation.parameters import Parameters
from exactsar.estimation.traces import Traces
from exactsar.linalg.runs import by_copy
from exactsar.linalg.solve import Inverse, factorised
from exactsar.linalg.sparse.factor import Pencil

# A central difference with this step, over a bound on the eigenvalues, errs by under 4e-7.
_STEP = 1e-3
# So many probes give a Frobenius norm to within a small factor.
_PROBES = 4


class Multipliers:
    """G_p = A_pB⁻¹, where B = Δ_eΔ_y is the whole filter and A_p is −∂B/∂λ_p.

    `matrices` are the W_r for one copy.
    """

    def __init__(self, matrices: Sequence[Matrix], parameters: Parameters, lam: Array) -> None:
        outcome, errors = parameters.outcome, parameters.errors
        self.rows, self.is_sparse = matrices[0].shape[0], all(map(sp.issparse, matrices))
        identity = sp.eye_array(self.rows, format="csr") if self.is_sparse else np.eye(self.rows)

        def mixed(shares: Array) -> Matrix:
            pairs = zip(shares, matrices, strict=True)
            return sum((share * W for share, W in pairs if share), 0 * identity)

        of_y, of_e = identity - mixed(outcome @ lam), identity - mixed(errors @ lam)
        self.B = of_e @ of_y
        self.A = [
            of_e @ mixed(a) + mixed(b) @ of_y for a, b in zip(outcome.T, errors.T, strict=True)
        ]

    @cached_property
    def _solve(self) -> Inverse:
        return factorised(sp.csr_array(self.B), sparse=self.is_sparse)

    def __call__(self, values: Array, *, transposed: bool = False) -> list[Array]:
        """Each G_p, or its transpose, times some columns."""
        if transposed:
            back = partial(self._solve, transposed=True)
            return [by_copy(back, by_copy(A.T.dot, values, self.rows), self.rows) for A in self.A]
        solved = by_copy(self._solve, values, self.rows)
        return [by_copy(A.dot, solved, self.rows) for A in self.A]

    def dense_traces(self) -> Traces:
        return Traces.of(np.array(self(np.eye(self.rows))))

    def sparse_products(self, pairs: Sequence[tuple[Matrix, Matrix]]) -> list[float]:
        """tr (PB⁻¹)'(QB⁻¹) for each pair, as the slope of log det(B'B + s·sym P'Q) at s = 0."""
        products = [P.T @ Q for P, Q in pairs]
        pencil = Pencil([self.B.T @ self.B, *((S + S.T) / 2 for S in products)])
        solved, slopes = self._solve(probe(self.rows, _PROBES)), []
        for (P, Q), direction in zip(pairs, np.eye(len(pairs)), strict=True):
            size = float(np.linalg.norm(P @ solved) * np.linalg.norm(Q @ solved)) / _PROBES
            step, heights = _STEP / (size or 1), []
            for s in (step, -step):
                if (factor := pencil.factor([1.0, *(s * direction)])) is None:
                    raise PrecisionError("λ is too near an end of the space for standard errors.")
                heights.append(float(factor.logdet.real))
            slopes.append((heights[0] - heights[1]) / (2 * step))
        return slopes

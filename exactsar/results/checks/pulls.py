"""Each row's pull on λ̂, to first order in the determinant, in time linear in the links.

Leaving a row unobserved absorbs a few sparse columns. What those take from the residuals and from
their slopes in λ follows from inner products, which are found for all the rows at once.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from exactsar.base.types import Array
from exactsar.estimation.covariance.score_forms import ScoreForms, removed_span
from exactsar.estimation.parameters import Role
from exactsar.linalg.span import Span
from exactsar.results.fitted import Fitted

# A column adds nothing with under this share of the largest one's squared length left.
_DEPENDENT = 1e-10
_STEPS = 20


def first_order_pulls(fit: Fitted) -> Array:
    """λ̂ less its value with each row unobserved, with a column for each parameter."""
    estimate, forms, n = fit.by_likelihood, ScoreForms(fit.estimate), len(fit.design.y)
    matrices, removed = [W.matrix for W in fit.sample.weights], removed_span(estimate)
    # The residuals, and minus their slope in each λ.
    slopes = np.column_stack(forms(estimate.residuals)) + forms.images
    dense = removed.project(np.column_stack([estimate.residuals, slopes]))
    identity = sp.eye_array(n, format="csr")
    own = [identity, *(fit.model.mean_weights(matrices) if fit.model.lags_data else ())]
    whiten = identity - sum(lam * W for lam, W in zip(estimate.on_errors, matrices, strict=True))
    of_errors = [
        (j, matrices[p.matrix]) for j, p in enumerate(fit.parameters, 1) if p.role is Role.ERROR
    ]
    gram = _gram(dense, [A @ B for A in (whiten, *(W for _, W in of_errors)) for B in own], removed)
    width, count = dense.shape[1], len(own)
    absorbed = slice(width, width + count)
    inverse = np.linalg.pinv(gram[:, absorbed, absorbed], _DEPENDENT, hermitian=True)
    # The row's own error leaves u, and so the slope Wu in an errors' parameter.
    mix, fitted = (
        np.tile(np.eye(gram.shape[1])[:, :width], (n, 1, 1)),
        inverse @ gram[:, absorbed, :1],
    )
    for place, (j, _) in enumerate(of_errors, 1):
        mix[:, width + place * count : width + (place + 1) * count, j] = -fitted[..., 0]
    mix[:, absorbed] -= inverse @ gram[:, absorbed] @ mix
    left = mix.swapaxes(1, 2) @ gram @ mix
    has_residual = gram[:, width, width] > _DEPENDENT
    pulls = np.zeros((n, fit.order))
    pulls[has_residual] = -_steps(left[has_residual], fit.likelihood.n, estimate.traces.slope)
    return pulls


def _gram(dense: Array, sparse: Sequence[sp.sparray], removed: Span) -> Array:
    """For each i, the products of the dense columns and M times column i of each sparse matrix."""
    width = dense.shape[1]
    gram = np.empty((len(dense), width + len(sparse), width + len(sparse)))
    gram[:, :width, :width] = dense.T @ dense
    along = [[A.T @ level.columns for level in removed.levels] for A in sparse]
    for a, (A, of_A) in enumerate(zip(sparse, along, strict=True), width):
        gram[:, a, :width] = gram[:, :width, a] = A.T @ dense
        for b, (B, of_B) in enumerate(zip(sparse, along, strict=True), width):
            lost = sum((P * Q).sum(axis=1) for P, Q in zip(of_A, of_B, strict=True))
            gram[:, a, b] = (A * B).sum(axis=0) - lost
    return gram


def _steps(gram: Array, n: int, bend: Array) -> Array:
    """Each row's d at which n·V'(e − Vd)/‖e − Vd‖² meets the centring, whose slope is `bend`."""
    squares, crossed, inner = gram[:, :1, :1], gram[:, 1:, :1], gram[:, 1:, 1:]
    floor = np.finfo(float).eps * squares.max()
    # Each row takes its share of the centring along, so that the scores keep a mean of zero.
    centring = np.mean(n * crossed / np.maximum(squares, floor), axis=0)
    d = np.zeros_like(crossed)
    for _ in range(_STEPS):
        sigma2 = np.maximum(squares - d.swapaxes(1, 2) @ (2 * crossed - inner @ d), floor) / n
        d = np.linalg.solve(inner / sigma2 + bend, crossed / sigma2 - centring)
    return np.asarray(d[..., 0])

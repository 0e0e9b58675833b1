"""A test of whether the errors' variances move with given columns.

It is Breusch and Pagan's, studentised as in Koenker, "A note on studentizing a test for
heteroscedasticity". The squared residuals get their true mean and covariance, σ²·diag M and
2σ⁴·M∘M, without which absorbed effects and small samples would spoil its size.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from exactsar.base.types import Array
from exactsar.linalg.span import Span

# A column, or a mix of them, adds nothing if it has less than this share of its length left.
_DEPENDENT = 1e-9


def variance_statistic(residuals: Array, removed: Span, columns: Array) -> tuple[float, int]:
    """The statistic and its χ² degrees of freedom, which are 0 if there is nothing to test.

    The residuals are what `removed` leaves of the errors. Its levels must be orthonormal.
    """
    own = 1 - removed.leverages()
    lengths = np.linalg.norm(columns, axis=0)
    Z = columns - own @ columns / own.sum()
    spreads = np.linalg.norm(Z, axis=0)
    varies = spreads > _DEPENDENT * lengths
    Z = Z[:, varies] / spreads[varies]
    squares = residuals**2 / (residuals @ residuals) * own.sum()
    excess = squares - own
    values, vectors = np.linalg.eigh(squared_projector(removed, own, Z))
    kept = values > _DEPENDENT
    scores = (excess @ Z @ vectors)[kept]
    # This is near 2 for Gaussian errors, and grows with their kurtosis.
    scale = excess @ excess / (own @ own)
    if scale <= _DEPENDENT:
        return 0.0, 0
    return float(scores**2 @ (1 / values[kept]) / scale), int(kept.sum())


def squared_projector(span: Span, own: Array, Z: Array) -> Array:
    """Z'(M∘M)Z, from tr(M·diag(a)·M·diag(b)), in time that is linear in the rows."""
    total = Z.T @ ((2 * own - 1)[:, None] * Z)
    blocks = [level.columns for level in span.levels]
    for i, left in enumerate(blocks if Z.size else []):
        for j, right in enumerate(blocks[i:]):
            parts = [left.T @ (sp.diags_array(z) @ right) for z in Z.T]
            products = np.array([[(a * b).sum() for a in parts] for b in parts])
            total += products * (2 if j else 1)
    return np.asarray(total)

"""The smallest subspace that holds some columns and that every W maps into itself."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from exactsar.base.errors import InputError
from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.linalg.operator import Operator

# Rounding in the arithmetic, as a share of the size of W.
_ARITHMETIC = 1e-14
# A unit vector with less than this outside a span lies in it.
_NEGLIGIBLE = 1e-9
# Rounding in W can turn the span by more than it moves W, but not by more than this factor.
_TURN = 100
# A part is surely noise only if it is this many times smaller than noise could be.
_CLEAR = 10


def invariant_span(weights: Sequence[Operator], basis: Array) -> Array:
    """Orthonormal columns for that subspace, starting with those of `basis`.

    It is invariant to within the weights' rounding, and is refused if that leaves it in doubt.
    """
    if all(W.keeps_span(basis) for W in weights):
        return basis
    scales = weights[0].symmetrizer if len(weights) == 1 else None
    span = (
        _by_lags(weights, basis) if scales is None else _by_eigenspaces(weights[0], scales, basis)
    )
    if span is None or not all(W.keeps_span(span, _NEGLIGIBLE) for W in weights):
        raise InputError(
            "W links across the absorbed groups, and rounding leaves in doubt how much of the "
            "data their effects reach. Absorb effects that W does not link across, or put the "
            "dummies in the formula with C(...)."
        )
    return span


def _by_eigenspaces(W: Operator, scales: Array, basis: Array) -> Array | None:
    """The sum of the columns' parts in each eigenspace, for a W that is similar to a symmetric one.

    Unlike repeated lags, this does not compound the rounding.
    """
    values, vectors = np.linalg.eigh(scales[:, None] * W.to_dense() / scales)
    # Rounding links of one value only rescales W.
    rounding = W.rounding if np.ptp(W.matrix.data) else 0.0
    noise = (_ARITHMETIC + rounding) * np.abs(values).max()
    parts = vectors.T @ np.linalg.qr(scales[:, None] * basis)[0]
    gaps = np.r_[np.inf, np.diff(values), np.inf]
    found = []
    for run in np.split(np.arange(W.n), np.flatnonzero(gaps[1:-1] > 10 * noise) + 1):
        directions, lengths, _ = np.linalg.svd(parts[run], full_matrices=False)
        # An eigenspace is known to within the noise over its distance from the next.
        doubt = max(noise / min(gaps[run[0]], gaps[run[-1] + 1]), _ARITHMETIC * _TURN)
        if np.any((lengths > doubt / _CLEAR) & (lengths <= doubt)) and doubt > _NEGLIGIBLE:
            return None
        found.append(vectors[:, run] @ directions[:, lengths > doubt])
    span = np.linalg.qr(np.hstack(found) / scales[:, None])[0]
    along = span.T @ basis
    if np.linalg.norm(basis - span @ along, 2) > _NEGLIGIBLE + _TURN * rounding:
        return None
    others = np.linalg.qr(along, mode="complete")[0][:, basis.shape[1] :]
    return np.linalg.qr(np.hstack([basis, span @ others]))[0]


def _by_lags(weights: Sequence[Operator], basis: Array) -> Array:
    """Add lags until none is new. A twin run on disturbed weights shows which are only noise."""
    sizes = [np.abs(W.matrix).sum(axis=1).max() or 1.0 for W in weights]
    pairs = list(zip(weights, sizes, strict=True))
    twin = added = twin_added = basis
    while added.shape[1] and basis.shape[1] < len(basis):
        fresh = outside(basis, np.hstack([W.lag(added) / size for W, size in pairs]))
        disturbed = np.hstack(
            [(W.lag(twin_added) + W.noise @ twin_added) / size for W, size in pairs]
        )
        disturbed = outside(twin, disturbed + _ARITHMETIC * probe(*disturbed.shape))
        _, lengths, mixes = np.linalg.svd(fresh, full_matrices=False)
        new = lengths > max(np.linalg.norm(disturbed - fresh, 2), _NEGLIGIBLE / 10)
        added = _orthonormal(outside(basis, fresh @ mixes[new].T))
        twin_added = _orthonormal(outside(twin, disturbed @ mixes[new].T))
        basis, twin = np.hstack([basis, added]), np.hstack([twin, twin_added])
    return basis


def outside(basis: Array, columns: Array) -> Array:
    """What orthonormal `basis` leaves of the columns. Two passes make it orthogonal in full."""
    for _ in range(2):
        columns = columns - basis @ (basis.T @ columns)
    return columns


def _orthonormal(columns: Array) -> Array:
    """With the columns' own signs, so that near inputs give near outputs."""
    Q, R = np.linalg.qr(columns)
    return np.asarray(Q * np.sign(np.diag(R)))

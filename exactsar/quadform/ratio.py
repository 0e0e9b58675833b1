"""The law of a ratio of quadratic forms in normal variables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np

from exactsar.base import checks
from exactsar.base.errors import InputError
from exactsar.base.stored import Call, stored
from exactsar.base.types import Array, ArrayLike
from exactsar.quadform.frozen import Distribution
from exactsar.quadform.ratio_engine import RatioEngine

if TYPE_CHECKING:
    from exactsar.quadform.precise.ball_ratio import RatioBalls

# For each row, an eigenvalue below this share of the largest is the rounding of a zero.
_ROUNDING = 16 * np.finfo(float).eps
# What is left below this share, of a mean or of a matrix's symmetry, is rounding too.
_NEGLIGIBLE = 1e-11


class QuadraticRatio(Distribution):
    """The law of v'Av / v'Bv for a normal vector v, as a frozen distribution.

    Both tails have a relative error of at most 1e-10, apart from what the rounding of the
    matrices does beside an end of the support. A moment that does not exist is an error.

    Parameters
    ----------
    A : array_like
        A square matrix. Only its symmetric part counts.
    B : array_like, optional
        A positive semi-definite matrix of the same size, by default the identity.
    mean : array_like, optional
        The mean of v, by default zero.
    covariance : array_like, optional
        The covariance of v, by default the identity. It may be singular if it spans the mean.
    digits : int, optional
        Give mpmath numbers with this many proved digits. Entries are then read exactly, and a
        float means the decimal that it prints as.

    Returns
    -------
    QuadraticRatio
        With `cdf`, `sf`, `pdf`, `ppf`, `moment`, `rvs` and the other methods of `ChiSquareSum`.

    Examples
    --------
    >>> law = QuadraticRatio(np.diag([1, 2, 3, 4]), np.diag([4, 3, 2, 1]), [1, 0.5, 0, -1])
    >>> print(f"{law.cdf(1.5):.10f}")
    0.7422361772

    The Durbin–Watson statistic, for 15 rows with an intercept and a trend:

    >>> X = np.vander(np.arange(15), 2)
    >>> M = np.eye(15) - X @ np.linalg.pinv(X)
    >>> steps = np.diff(M, axis=0)
    >>> law = QuadraticRatio(steps.T @ steps, M)
    >>> print(f"{law.cdf(1.2):.10f} {law.ppf(0.05):.10f}")
    0.0222474845 1.3597081850
    """

    engine: RatioEngine

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None = None,
        mean: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        digits: int | None = None,
    ) -> None:
        given: dict[str, Any] = {"A": A, "B": B, "mean": mean, "covariance": covariance}
        given = {name: _own_copy(value) for name, value in given.items()}
        engine, balls = _engine(**given), None
        if digits is not None:
            from exactsar.quadform.precise.ball_ratio import RatioBalls
            from exactsar.quadform.precise.exact_ratio import ExactRatio

            balls = RatioBalls(engine, [ExactRatio.read(**given)], digits)
        recipe = stored("quadratic ratio", **given, digits=digits)
        super().__init__(engine=engine, balls=balls, recipe=recipe)

    @classmethod
    def _of(cls, engine: RatioEngine, balls: RatioBalls | None, recipe: Call) -> Self:
        """For a ratio that is known by its eigenvalues, and may be too large for a matrix."""
        law = cls.__new__(cls)
        Distribution.__init__(law, engine=engine, balls=balls, recipe=recipe)
        return law

    def __repr__(self) -> str:
        digits = f", digits = {self.digits}" if self.digits else ""
        return f"<QuadraticRatio in {self.engine.df.sum():,.0f} normal variables{digits}>"


def _own_copy(values: ArrayLike | None) -> Array | None:
    if values is None:
        return None
    values = values.toarray() if hasattr(values, "toarray") else values
    return np.array(values, dtype=None if hasattr(values, "dtype") else object)


def _engine(A: Array, B: Array | None, mean: Array | None, covariance: Array | None) -> RatioEngine:
    """In independent variables of unit variance, with B diagonal, and none that both ignore."""
    top = _symmetric("A", A, None)
    n = len(top)
    bottom = np.eye(n) if B is None else _symmetric("B", B, n)
    centre = np.zeros(n) if mean is None else checks.finite("mean", mean).ravel()
    if len(centre) != n:
        raise InputError(f"mean has {len(centre)} value(s), but A has {n} rows. Give one for each.")
    _semi_definite("B", bottom)
    if covariance is not None:
        root, centre = _whitening(covariance, centre)
        top, bottom = root.T @ top @ root, root.T @ bottom @ root
    b, vectors = _semi_definite("B", bottom)
    if not b.any():
        raise InputError("v'Bv is always zero, so there is no ratio.", advice="Give another B.")
    if not b.all():
        null = vectors[:, b == 0]
        _, sizes, turn = np.linalg.svd(top @ null, full_matrices=False)
        seen = null @ turn[sizes > _NEGLIGIBLE * np.abs(top).max()].T
        b, vectors = np.r_[np.zeros(seen.shape[1]), b[b > 0]], np.hstack([seen, vectors[:, b > 0]])
    top, centre = vectors.T @ top @ vectors, centre @ vectors
    if np.ptp(b) <= _ROUNDING * n * b.max():
        values, vectors = np.linalg.eigh(top)
        return RatioEngine(values, np.full(len(b), b.mean()), centre @ vectors)
    if np.array_equal(top, np.diag(top.diagonal())):
        return RatioEngine(top.diagonal(), b, centre)
    corner = np.ix_(b == 0, b == 0)
    if np.abs(top[corner]).max(initial=0) < _ROUNDING * n * np.abs(top).max():
        top[corner] = 0
    return RatioEngine((top + top.T) / 2, b, centre)


def _symmetric(name: str, values: Array, n: int | None) -> Array:
    matrix = checks.finite(name, values)
    if matrix.ndim != 2 or matrix.shape != (n or len(matrix),) * 2 or not matrix.size:
        wanted = f"{n} × {n}, as A is" if n else "a square matrix"
        raise InputError(
            f"{name} must be {wanted}, but has shape {matrix.shape}.",
            advice="For a diagonal matrix, use numpy.diag.",
        )
    return np.asarray((matrix + matrix.T) / 2)


def _semi_definite(name: str, matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues, with exact zeros for those that are rounding, and the eigenvectors."""
    values, vectors = np.linalg.eigh(matrix)
    size = np.abs(values).max()
    if values[0] < -_NEGLIGIBLE * size:
        raise InputError(
            f"{name} is not positive semi-definite: its least eigenvalue is "
            f"{values[0] / size:.3g} times the size of its largest.",
            advice="Give a matrix with no negative eigenvalue.",
        )
    noise = max(_ROUNDING * len(values) * size, -4 * values[0])
    return np.where(values > noise, values, 0), vectors


def _whitening(covariance: Array, mean: Array) -> tuple[Array, Array]:
    """L and m with v = L(m + z), for standard normal z."""
    matrix = _symmetric("covariance", covariance, len(mean))
    if np.abs(matrix - checks.floats("covariance", covariance)).max() > _NEGLIGIBLE * matrix.max():
        _semi_definite("covariance", matrix)
        raise InputError("covariance is not symmetric.", advice="Give it in full, not a factor.")
    scales = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1))
    values, vectors = _semi_definite("covariance", matrix / np.outer(scales, scales))
    along, kept = (mean / scales) @ vectors, values > 0
    if not kept.any() or np.linalg.norm(along[~kept]) > _NEGLIGIBLE * np.linalg.norm(along):
        raise InputError(
            "covariance is singular, and is zero or does not span the mean.",
            advice="Give every direction in which the mean lies some variance.",
        )
    roots = np.sqrt(values[kept])
    return scales[:, None] * vectors[:, kept] * roots, along[kept] / roots

"""The arguments that give y any normal law: `mean`, `covariance` and a vector `sigma`."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dpotrf

from exactsar.base import checks
from exactsar.base.errors import InputError, listing
from exactsar.base.types import Array, ArrayLike, Real

# As a correlation, the asymmetry that inverting a matrix in doubles may leave.
_ASYMMETRY = 1e-10
# A unit's variance given the units before it, as a share of its own, is rounding below this.
_SINGULAR = 1e-13


def for_each_unit(name: str, values: ArrayLike, n: int) -> Array:
    array = checks.finite(name, values)
    if array.shape != (n,):
        raise InputError(
            f"{name} has shape {array.shape}, but the weights have {n:,} units. "
            "Give one value for each, in their order."
        )
    return array


def deviations(sigma: Real | ArrayLike, n: int) -> float | Array:
    """One standard deviation, or one for each unit if they differ."""
    if not np.ndim(np.asarray(sigma, dtype=object)):
        if (scale := checks.number("sigma", sigma)) <= 0:
            raise InputError(f"sigma must be positive, not {sigma!r}.")
        return scale
    scales = for_each_unit("sigma", sigma, n)
    if (places := np.flatnonzero(scales <= 0)).size:
        raise InputError(
            f"sigma must be positive, but is not at position {listing(places.tolist())} (counting "
            "from 0). Give each unit's standard deviation."
        )
    return scales if np.ptp(scales) else float(scales[0])


def covariance_root(covariance: ArrayLike, n: int) -> Array:
    """Cholesky's L, with LL' the covariance."""
    given = covariance.toarray() if hasattr(covariance, "toarray") else covariance
    V = checks.finite("covariance", given)
    if V.shape != (n, n):
        raise InputError(
            f"covariance has shape {V.shape}, but the weights have {n:,} units. Give an n × n "
            "matrix, or for independent values their standard deviations as sigma=."
        )
    sizes = np.sqrt(np.abs(V.diagonal()))
    if (uneven := np.argwhere(np.abs(V - V.T) > _ASYMMETRY * np.outer(sizes, sizes))).size:
        i, j = uneven[0]
        raise InputError(
            f"covariance is not symmetric: entry ({i}, {j}) is {V[i, j]:.12g}, but ({j}, {i}) is "
            f"{V[j, i]:.12g} (counting from 0). If that is rounding, give (V + V.T) / 2."
        )
    root, failed = dpotrf((V + V.T) / 2, lower=True)
    flat = [failed - 1] if failed else np.flatnonzero(root.diagonal() ** 2 < _SINGULAR * sizes**2)
    if len(flat):
        raise InputError(
            f"covariance is not positive definite: it leaves unit {flat[0]} (counting from 0) no "
            "variance, given the units before it. Give a matrix whose eigenvalues are all positive."
        )
    return np.asarray(root)


def require_one_description(
    lam: Real | None,
    beta: ArrayLike | None,
    sigma: Real | ArrayLike,
    mean: ArrayLike | None,
    covariance: ArrayLike | None,
) -> None:
    """y is described by a model's parameters or by its own moments, never by both."""
    if mean is None and covariance is None:
        if lam is None:
            raise InputError(
                "Give the true value as lam, or the law of y as mean= and covariance=."
            )
        return
    moments = "covariance=" if mean is None else "mean="
    for name, value in {"lam": lam, "beta": beta}.items():
        if value is not None:
            raise InputError(
                f"{name} cannot go together with {moments}, which describes y itself, with no true "
                "λ or β. Leave out one of them. For errors of unequal variance, give lam with one "
                "sigma for each unit."
            )
    if covariance is not None and checks.floats("sigma", sigma).tolist() != 1:
        raise InputError("sigma cannot go together with covariance=. Scale the covariance instead.")

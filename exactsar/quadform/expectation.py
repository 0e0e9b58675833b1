"""The mean of a function of a variable, from its density."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from exactsar.base.checks import floats
from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.types import Array

Function: TypeAlias = Callable[[float], float]

# The error allowed, as a share of the mean of |f|, and the same in the total probability.
_TOLERANCE, _MASS_TOLERANCE = 1e-10, 1e-8
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_RIMS = np.array([-1, 1]) * (1 - 1e-11)
_TO_RIMS = np.linalg.solve(*(np.polynomial.legendre.legvander(x, 9).T for x in (_NODES, _RIMS)))
# Enough halvings to close in on a jump of f, and a limit on the stretches open at once.
_MOST_HALVINGS, _MOST_OPEN = 45, 2000


def values_of(f: Function, x: Array) -> Array:
    """f is called with one float at a time, so it need not broadcast."""
    values = floats("The values of f", [f(point) for point in x.tolist()])
    if values.shape != x.shape:
        raise InputError("f must give one number for each point.", advice="Ask for each in turn.")
    return values


def mean_over(f: Function, points: Array, masses: Array) -> float:
    """The share of the mean that lies on some points."""
    values = values_of(f, points[masses > 0])
    if not np.isfinite(values).all():
        raise _does_not_exist()
    return float(values @ masses[masses > 0])


def integral(
    f: Function, log_density: Callable[[Array], Array], edges: Array, centre: float, mass: float
) -> float:
    """∫ f·density between the first and the last edge, where the density holds this `mass`.

    Each stretch is halved until Gauss's rule on it agrees with the rules on its halves. All the
    open stretches share one call of the density, which costs little more than one point does.
    """
    starts, ends = edges[:-1], edges[1:]

    def rule(piece: Array, low: Array, high: Array) -> Array:
        """For each stretch: the integrals of f, of |f| and of one, and the doubt at its ends."""
        u = low[:, None] + np.outer(high - low, (1 + np.r_[_NODES, _RIMS]) / 2)
        x, stretch = _stretched(u, starts[piece, None], ends[piece, None], centre)
        x = np.clip(x, np.nextafter(edges[0], np.inf), np.nextafter(edges[-1], -np.inf))
        masses = np.exp(log_density(x[:, :-2].ravel())).reshape(len(x), -1) * stretch[:, :-2]
        # A node can round to a kink, where the density is infinite and the weight is nil.
        masses = np.where(np.isinf(masses), 0, masses) * np.outer((high - low) / 2, _WEIGHTS)
        asked = np.hstack([masses, masses[:, [0, -1]]]) > 0
        asked[:, -2] &= (low > 0) | np.isfinite(ends - starts)[piece]
        values = np.zeros_like(x)
        values[asked] = values_of(f, x[asked])
        inner = values[:, :-2]
        # No rule sees a jump beyond its outermost node, so f is compared with its extrapolation.
        jumps = np.abs(values[:, -2:] - inner @ _TO_RIMS) * asked[:, -2:] * masses[:, [0, -1]]
        parts = inner * masses, np.abs(inner) * masses, masses, jumps
        return np.array([part.sum(axis=1) for part in parts])

    piece, low, high = np.arange(len(starts)), np.zeros(len(starts)), np.ones(len(starts))
    done = np.zeros(4)
    with np.errstate(all="ignore"):
        whole = rule(piece, low, high)
        for _ in range(_MOST_HALVINGS):
            middle = (low + high) / 2
            piece, low, high = np.tile(piece, 2), np.r_[low, middle], np.r_[middle, high]
            halves = rule(piece, low, high)
            finer = halves.reshape(4, 2, -1).sum(axis=1)
            if not np.isfinite(finer).all() or len(piece) > _MOST_OPEN:
                break
            sizes = (done + finer.sum(axis=1))[[1, 1, 2], None]
            doubts = np.abs([finer[0] - whole[0], finer[3], finer[2] - whole[2]])
            is_open = np.any(doubts > _TOLERANCE / 30 * sizes, axis=0)
            done += finer[:, ~is_open].sum(axis=1)
            if not is_open.any():
                if abs(done[2] - mass) > _MASS_TOLERANCE:
                    break
                return float(done[0])
            kept = np.tile(is_open, 2)
            piece, low, high, whole = piece[kept], low[kept], high[kept], halves[:, kept]
    raise _does_not_exist()


def _stretched(u: Array, start: Array, end: Array, centre: float) -> tuple[Array, Array]:
    """x and dx/du, for a map of (0, 1) that makes half powers smooth at both ends of a piece."""
    share, slope = np.sin(np.pi * u / 2) ** 2, np.pi / 2 * np.sin(np.pi * u)
    edge = np.where(np.isinf(start), end, start)
    is_open = np.isinf(end - start)
    x = np.where(is_open, centre + (edge - centre) / share, start + (end - start) * share)
    return x, slope * np.where(is_open, np.abs(edge - centre) / share**2, end - start)


def _does_not_exist() -> PrecisionError:
    return PrecisionError(
        "The mean of f did not converge. It may not exist, or f may be undefined or very rough "
        "somewhere in the support.",
        advice="Give an f that is finite, and that grows more slowly in the tails.",
    )

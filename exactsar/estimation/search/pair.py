"""The maximum over two parameters with a determinant each: a grid, then a climb from its peaks."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from exactsar.base.types import Array
from exactsar.estimation.filter import Determinant
from exactsar.estimation.profile import SmallProfile
from exactsar.estimation.search.bounds import within
from exactsar.estimation.search.joint import Local, climb, highest
from exactsar.estimation.search.single import Maximum, no_peak
from exactsar.linalg.line import Line
from exactsar.linalg.spectrum import Spectrum

# On the line of each parameter space: how far the grid reaches, and how far a climb may go.
_GRID_REACH, _FURTHEST = 6.0, 14.0
# The points of the grid. The first parameter is maximised out, so it needs the finer one.
_POINTS = 481, 121


def maximise_pair(
    profile: SmallProfile,
    on_grid: Callable[[Array, Array], Array],
    determinants: Sequence[Determinant],
    limits: Array,
) -> Maximum:
    """`on_grid` is the profile's value, with a row for each value of the second parameter."""
    spaces = np.array([d.parameter_space for d in determinants])
    bounds = np.array([within(*pair) for pair in zip(limits, spaces.tolist(), strict=True)])
    box, axes, rough = bounds.copy(), [], []
    for d, edges, points in zip(determinants, box, _POINTS, strict=True):
        line = Line(d.parameter_space, d.radius)
        furthest = _FURTHEST if isinstance(d, Spectrum) else min(_FURTHEST, d.furthest)
        edges[:] = edges.clip(*line.to_lam(np.array([-furthest, furthest])))
        low, high = line.to_t(edges).clip(-_GRID_REACH, _GRID_REACH)
        axes.append(z := line.to_lam(np.linspace(low, high, points)).clip(*edges))
        rough.append(d.logdet(z) if isinstance(d, Spectrum) else d.sketch(z)[0])

    def logdet(lam: Array) -> float:
        return sum(float(d.logdet(z)) for d, z in zip(determinants, lam, strict=True))

    def local(lam: Array) -> Local:
        pairs = list(zip(determinants, lam, strict=True))
        g, gg = (np.array([d.trace_g(z, power) for d, z in pairs]) for power in (1, 2))
        return Local(g, np.diag(gg), lambda step: float((step / (spaces.T - lam)).max()))

    heights = on_grid(*axes) + rough[0] + rough[1][:, None]
    starts = [np.array([axes[0][j], axes[1][i]]) for i, j in _peaks(heights)]
    ends = [climb(profile, logdet, local, start, box) for start in starts]
    # An edge that is not the user's own bound stands for an end of the space.
    open_edges = np.where(box == bounds, np.nan, box)
    best = max(ends, key=lambda end: end.height).lam
    if (reached := best[:, None] == open_edges).any():
        raise no_peak(float(spaces[reached][0]))
    inner = [end for end in ends if not (end.lam[:, None] == open_edges).any()]
    return highest(inner, np.array([d.radius for d in determinants]), bounds)


def _peaks(heights: Array) -> list[tuple[int, int]]:
    """The peaks of the rows' maxima. A parabola refines each maximum, or a ridge would ripple."""
    rows, best = np.arange(len(heights)), heights.argmax(axis=1)
    inner = best.clip(1, heights.shape[1] - 2)
    left, middle, right = (heights[rows, inner + shift] for shift in (-1, 0, 1))
    bend = np.where(inner == best, 2 * middle - left - right, 0)
    tops = heights[rows, best] + (right - left) ** 2 / np.where(bend > 0, 8 * bend, np.inf)
    rising = np.r_[True, np.diff(tops) > 0, False]
    return [(int(i), int(best[i])) for i in np.flatnonzero(rising[:-1] & ~rising[1:])]

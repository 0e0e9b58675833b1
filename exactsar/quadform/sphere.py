"""A quadratic plus a linear form in a point drawn uniformly from the unit sphere.

With c_j = b_j²/4, h(v) = v + Σ c_j/(v − a_j) and f(v) = h(v)^(N/2 − 1) Π (v − a_j)^(−1/2), the
probability that Σ a_j u_j² + b_j u_j > 0 is (1/π) Im ∫ f dv. The path runs from any real point
right of the a_j to v₀, the zero of h in the closed upper half-plane (with h' > 0 if all are real).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq

from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.stored import Call, stored
from exactsar.base.types import Array
from exactsar.quadform import contour
from exactsar.quadform.chisquare import term_values
from exactsar.quadform.distribution import Result, Tail, pick_tail, tails_anywhere
from exactsar.quadform.frozen import Tails
from exactsar.quadform.paths import COARSE_AGREEMENT, MOST_TURN, fastest_turn, log1p_complex

_MOST_NODES = 200_000


class SphereForm(Tails):
    """The law of Σ quadratic_j·u_j² + linear_j·u_j, for u uniform on the unit sphere.

    It has `cdf`, `sf`, `logcdf`, `logsf` and `support`, with relative accuracy in both tails.
    On the sphere in three dimensions each coordinate is uniform on (−1, 1):

    >>> SphereForm([0, 0, 0], [1, 0, 0]).cdf([-0.5, 0.9]).round(12).tolist()
    [0.25, 0.95]
    """

    def __init__(self, quadratic: Any, linear: Any = 0) -> None:
        self._a = term_values("quadratic", quadratic, None)
        self._b = term_values("linear", linear, len(self._a))
        if len(self._a) < 2 or not (np.ptp(self._a) or self._b.any()):
            raise InputError(
                "The form must vary on a sphere in two or more dimensions. Give unequal "
                "quadratic coefficients or a non-zero linear one."
            )

    def __reduce__(self) -> Call:
        return stored("sphere", quadratic=self._a, linear=self._b)

    def _at(self, quantity: Tail, x: Result) -> Result:
        return pick_tail(quantity, tails_anywhere(x, self.support(), self._log_tails))

    def support(self) -> tuple[float, float]:
        c = self._b**2 / 4
        return -_maximum(-self._a, c), _maximum(self._a, c)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        ones = np.ones(len(self._a))
        if not self._b.any():
            return contour.log_tails(self._a - x[:, None], ones)
        lower, upper = np.array([log_tails(self._a - point, self._b, ones) for point in x]).T
        return lower, upper


def log_tails(a: Array, b: Array, df: Array) -> tuple[float, float]:
    """log Pr(form ≤ 0) and log Pr(form > 0), where each a_j stands for df_j coordinates."""
    size = max(np.abs(a).max(), np.abs(b).max())
    a, c = a / size, (b / size) ** 2 / 4
    if not c.any():
        lower, upper = contour.log_tails(a[None], df)
        return float(lower[0]), float(upper[0])
    zero = _zero(a[c > 0], c[c > 0])
    upper_first = a @ df <= 0
    for above in (upper_first, not upper_first):
        mirrored = (a, zero) if above else (-a, -zero.conjugate())
        direct = _log_upper(*mirrored, c, df)
        if direct < math.log(0.9):
            other = math.log1p(-math.exp(direct))
            return (other, direct) if above else (direct, other)
    raise PrecisionError("The two tails of the law on the sphere do not add up to one.")


def _maximum(a: Array, c: Array) -> float:
    """The largest value on the sphere, which is the least value of h right of every a_j."""
    top = a.max()
    gaps, c = top - a[c > 0], c[c > 0]
    if not c.size:
        return float(top)
    reach = math.sqrt(c.sum())
    gap = 1e-100 * reach
    if c @ (gaps + gap) ** -2 > 1:
        bracket = math.log(gap), math.log(2 * reach)
        gap = math.exp(brentq(lambda t: math.log(c @ (gaps + math.exp(t)) ** -2), *bracket))
    return float(top + gap + c @ (1 / (gaps + gap)))


def _zero(a: Array, c: Array) -> complex:
    """v₀, by Newton's method if that works and by two nested monotone searches if not."""
    reach = math.sqrt(c.sum())
    # The start is exact if the a_j are all equal.
    centre = float(c @ a / c.sum())
    start = (centre + np.sqrt(complex(centre**2 - 4 * reach**2))) / 2
    found = _newton(a, c, complex(start.real, reach) if not start.imag else complex(start))
    if found is not None:
        return found

    def height(xi: float) -> float:
        squares = (xi - a) ** 2
        # Σ c/(squares + e) falls as e rises; its reciprocal is concave, so Newton never overshoots.
        e = max(float((c - squares).max()), 0.0)
        for _ in range(200):
            shares = c / (squares + e)
            total = shares.sum()
            if total <= 1 + 1e-15:
                break
            e += (total - 1) * total / (shares @ (1 / (squares + e)))
        return math.sqrt(e)

    def real_part(xi: float) -> float:
        return float(xi + c @ ((xi - a) / ((xi - a) ** 2 + height(xi) ** 2)))

    xi = brentq(real_part, -2 * reach, 2 * reach, xtol=1e-17 * reach, maxiter=300)
    rough = complex(xi, height(xi))
    return _newton(a, c, rough) or rough


def _newton(a: Array, c: Array, v: complex) -> complex | None:
    for _ in range(25):
        inverse = 1 / (v - a)
        shares = c * inverse
        slope = 1 - complex(shares @ inverse)
        step = (v + complex(shares.sum())) / slope if slope else math.inf
        if not abs(step) < 1e3:
            return None
        v = v - step
        v = complex(v.real, abs(v.imag))
        if abs(step) <= 1e-9 * min(abs(v), 1 / np.abs(inverse).max()):
            # A zero off the axis has Σ c/|v − a|² = 1, and the right one on it has less.
            total = float(np.abs(shares) @ np.abs(inverse))
            if total > 1 + 1e-7:
                return None
            return v if total > 1 - 1e-7 else complex(v.real, 0)
    return None


def _log_upper(a: Array, zero: complex, c: Array, df: Array) -> float:
    top = float(a.max())
    gaps, end = top - a, zero - top
    if end.imag == 0 and end.real >= 0:
        return -math.inf
    offset, width = _saddle(gaps, c, df, top, end)
    # The path is the circular arc that leaves the axis upright at the saddle and ends at v₀.
    curl = (1 / (end - offset)).real
    length = abs(end - offset) ** 2 / end.imag if end.imag else math.inf
    width = min(width, length)

    def log_terms(tau: Array) -> Array:
        straight = width * np.sinh(tau)
        squeeze = 1 / np.sqrt(1 + (straight / length) ** 2)
        turn = 1 / (1 + 1j * curl * straight * squeeze)
        logs = _log_f(offset + 1j * straight * squeeze * turn, a, c, df)
        return logs + np.log(turn**2 * squeeze**3 * np.cosh(tau))

    with np.errstate(all="ignore"):
        return _trapezoid(log_terms) + math.log(width / math.pi)


def _log_f(offsets: Array, a: Array, c: Array, df: Array) -> Array:
    """log f at max a + offsets, from ratios to v − ā, so that large N loses no digits."""
    top, total = a.max(), df.sum()
    mean = min(df @ a / total, top)
    centred, distances = offsets + (top - mean), offsets + (top - a)[:, None]
    excess = mean + c @ (1 / distances)
    log_h, log_centred = log1p_complex(excess / centred), np.log(centred)
    # The branch is that of log h, not of the ratio.
    turns = (np.angle(centred + excess) - log_centred.imag - log_h.imag) / (2 * np.pi)
    # On a circle h has the power zero, and must not spoil the nodes at which it rounds to zero.
    log_power = (total / 2 - 1) * (log_h + 2j * np.pi * np.round(turns)) if total != 2 else 0
    log_ratios = log1p_complex((mean - a)[:, None] / centred, distances / centred)
    return log_power - df @ log_ratios / 2 - log_centred


def _saddle(gaps: Array, c: Array, df: Array, top: float, end: complex) -> tuple[float, float]:
    """The least point of f(v)|v − v₀|² right of the a_j, as v − max a, and the peak's width.

    The second factor is the Jacobian that makes the arcs to v₀ straight.
    """
    power = df.sum() / 2 - 1
    size = df.sum() + 2
    spread = math.sqrt((df @ (top - gaps) ** 2 / 2 + size * c.sum()) / size)
    t, below, above = math.log(spread * math.sqrt(size) + 1e-3), -math.inf, math.inf
    for _ in range(200):
        offset = math.exp(t)
        inverse = 1 / (gaps + offset)
        shares = c * inverse
        h, h1 = top + offset + shares.sum(), 1 - shares @ inverse
        if h <= 0:
            break
        pull = 1 / (offset - end)
        slope = power * h1 / h - df @ inverse / 2 + 2 * pull.real
        curvature = power * (2 * (shares * inverse) @ inverse / h - (h1 / h) ** 2)
        curvature += df @ inverse**2 / 2 - 2 * (pull * pull).real
        # Measured along the arc, a slope adds to the curvature.
        curvature += 2 * slope * pull.real
        if curvature > 0 and slope**2 < 0.01 * curvature:
            return offset, min(1 / math.sqrt(curvature), offset * 1.5)
        below, above = (t, above) if slope < 0 else (below, t)
        step = -slope / (curvature * offset) if curvature > 0 else -math.copysign(3, slope)
        t += max(-3.0, min(3.0, step))
        if not below < t < above:
            t = (below + above) / 2
    raise PrecisionError("The point lies too near the end of the support for double precision.")


def _trapezoid(log_terms: Callable[[Array], Array]) -> float:
    """The logarithm of Re ∫ exp(log_terms(τ)) dτ from zero to infinity."""
    step = 0.1
    while step > 1e-6:
        block = min(2 * round(2.5 / step), 2000)
        blocks = [log_terms(step * np.arange(block))]
        height, most = blocks[0][0].real, min(150 / step, _MOST_NODES)
        while blocks[-1][-1].real > height - 37 and (done := len(blocks) * block) < most:
            blocks.append(log_terms(step * np.arange(done, done + block)))
        logs = np.concatenate(blocks)
        # Only a node that has rounded to v₀ itself is not finite, and its weight is nil.
        values = np.where(np.isfinite(logs), np.exp(logs - height), 0)
        if abs(values[-1]) > 1e-15:
            break
        real = values.real
        fine, coarse = real.sum() - real[0] / 2, 2 * real[::2].sum() - real[0]
        turn = float(fastest_turn(logs.imag, np.abs(values), fine * step))
        if abs(fine - coarse) <= COARSE_AGREEMENT * fine and turn < MOST_TURN:
            if np.abs(real).sum() > 1e4 * fine:
                break
            return float(height + math.log(fine * step))
        step /= max(2, 1.2 * turn / MOST_TURN)
    raise PrecisionError("The integral on the sphere did not reach ten digits.")

"""A quadratic plus a linear form in a point drawn uniformly from the unit sphere.

With c_j = b_j²/4, h(v) = v + Σ c_j/(v − a_j) and f(v) = h(v)^(N/2 − 1) Π (v − a_j)^(−1/2), the
probability that Σ a_j u_j² + b_j u_j > 0 is (1/π) Im ∫ f dv. The path runs from any real point
right of the a_j to v₀, the zero of h in the closed upper half-plane (with h' > 0 if all are real).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import brentq

from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.stored import Call, stored
from exactsar.base.types import Array, ArrayLike, Real
from exactsar.quadform import contour, paths
from exactsar.quadform.chisquare import term_values
from exactsar.quadform.distribution import Result, Tail, pick_tail, tails_anywhere
from exactsar.quadform.frozen import Tails
from exactsar.quadform.sphere_zero import zero_of

if TYPE_CHECKING:
    from exactsar.quadform.precise.ball_sphere import SphereBalls

# The first step in τ, the stretch of τ taken at once, and the τ at which its powers near overflow.
_FIRST_STEP, _STRETCH, _LAST_TAU = 0.1, 5.0, 150
# Limits on the nodes of one rule, for time, and on those taken at once, for memory.
_MOST_NODES, _LARGEST_BLOCK = 200_000, 2000
# The path ends where the integrand has fallen by e to this power, below the rounding error.
_DEPTH = 37
# Halving the step squares a true error, but barely lowers rounding noise. A rule that gains less
# than this factor so many times is summing noise, and could only agree with itself by chance.
_LEAST_GAIN, _MOST_STALLS = 8, 5
# Within this share of the support for each dimension, a rounding of an end costs the tenth digit.
_BESIDE_AN_END = 5e-6
# In more dimensions than take it this far, the tail there has underflowed, and its log is sound.
_UNDERFLOWED = 1e-3
# The same share where the coefficients carry the rounding of an eigendecomposition.
_DELICATE = 1e-4
# A zero at which h has less slope than this is found to fewer than eleven digits.
_NEARLY_DOUBLE = 1e-4


class SphereForm(Tails):
    """The law of Σ quadratic_j·u_j² + linear_j·u_j, for u uniform on the unit sphere.

    It has `cdf`, `sf`, `logcdf`, `logsf` and `support`, with relative accuracy in both tails.

    Parameters
    ----------
    quadratic : array_like
        The coefficient of each coordinate's square, in two or more dimensions.
    linear : float or array_like
        The coefficient of each coordinate, or one for all.
    digits : int, optional
        With it, numbers are read exactly and results are mpmath numbers, with every digit proved.

    Examples
    --------
    On the sphere in three dimensions each coordinate is uniform on (−1, 1):

    >>> SphereForm([0, 0, 0], [1, 0, 0]).cdf([-0.5, 0.9]).round(12).tolist()
    [0.25, 0.95]
    """

    digits: int | None = None

    def __init__(
        self, quadratic: ArrayLike, linear: ArrayLike | Real = 0, *, digits: int | None = None
    ) -> None:
        self._a = term_values("quadratic", quadratic, None)
        self._b = term_values("linear", linear, len(self._a))
        if len(self._a) < 2 or not (np.ptp(self._a) or self._b.any()):
            raise InputError(
                "The form must vary on a sphere in two or more dimensions. Give unequal "
                "quadratic coefficients or a non-zero linear one."
            )
        if digits is not None:
            self._balls = _in_balls(quadratic, linear, digits)
            self.digits = self._balls.digits

    def __reduce__(self) -> Call:
        if self.digits is None:
            return stored("sphere", quadratic=self._a, linear=self._b)
        quadratic, linear = self._balls.columns
        return stored("sphere", quadratic=quadratic, linear=linear, digits=self.digits)

    def _at(self, quantity: Tail, x: Result) -> Result:
        if self.digits:
            return self._balls.at(quantity, x)
        return pick_tail(quantity, tails_anywhere(x, self.support(), self._log_tails))

    def support(self) -> tuple[Result, Result]:
        """The range of the form on the sphere.

        Returns
        -------
        low, high : float
            Its least and its greatest value.

        Examples
        --------
        >>> print("{:.6f} {:.6f}".format(*SphereForm([1, 2, 5]).support()))
        1.000000 5.000000
        """
        if self.digits:
            return self._balls.support()
        c = self._b**2 / 4
        return -_maximum(-self._a, c), _maximum(self._a, c)

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        ones = np.ones(len(self._a))
        if not self._b.any():
            return contour.log_tails(self._a - x[:, None], ones)
        ends = self.support()
        tails = [
            self._proved_tails(point)
            if self._is_fragile(point, *ends)
            else log_tails(self._a - point, self._b, ones)
            for point in x
        ]
        lower, upper = np.array(tails).T
        return lower, upper

    def _is_fragile(self, x: float, low: float, high: float) -> bool:
        """Whether rounding, which moves the form's critical values, could cost the tenth digit."""
        size, c = len(self._a), self._b**2 / 4
        # A tail goes as at most the power N/2 of the distance to its end.
        if min(x - low, high - x) < min(_BESIDE_AN_END * size, _UNDERFLOWED) * (high - low):
            return True
        if size > 2:
            return False
        # On a circle the density is unbounded at every critical value, where v₀ is a double zero.
        a, c = (self._a - x) / (high - low), c / (high - low) ** 2
        a, c = a[c > 0], c[c > 0]
        return bool(c.size and abs(1 - c @ (zero_of(a, c) - a) ** -2) < _NEARLY_DOUBLE)

    def _proved_tails(self, x: float) -> tuple[float, float]:
        """Both log tails from balls, with each float as the binary fraction that it is."""
        law = _in_balls(list(map(Fraction, self._a)), list(map(Fraction, self._b)), None)
        return law.at("logcdf", Fraction(x)), law.at("logsf", Fraction(x))


def _in_balls(quadratic: object, linear: object, digits: int | None) -> SphereBalls:
    from exactsar.quadform.precise.ball_sphere import SphereBalls

    return SphereBalls([quadratic, linear], digits)


def log_tails(a: Array, b: Array, df: Array) -> tuple[float, float]:
    """log Pr(form ≤ 0) and log Pr(form > 0), where each a_j stands for df_j coordinates."""
    size = max(np.abs(a).max(), np.abs(b).max())
    a, c = a / size, (b / size) ** 2 / 4
    if not c.any():
        lower, upper = contour.log_tails(a[None], df)
        return float(lower[0]), float(upper[0])
    zero = zero_of(a[c > 0], c[c > 0])
    upper_first = a @ df <= 0
    for above in (upper_first, not upper_first):
        mirrored = (a, zero) if above else (-a, -zero.conjugate())
        direct = _log_upper(*mirrored, c, df)
        if direct < math.log(paths.LARGEST_DIRECT):
            other = math.log1p(-math.exp(direct))
            return (other, direct) if above else (direct, other)
    raise PrecisionError("The two tails of the law on the sphere do not add up to one.")


def is_beside_an_end(a: Array, b: Array) -> bool:
    """Whether zero is so near an end of the form's range that rounding may show in its tails."""
    sizes = np.abs(b)
    near = _DELICATE * max(np.abs(a).max(), sizes.max())
    # The form's values on the axes mostly settle it, with no search.
    return any((s + sizes).max() < near and _maximum(s, b * b / 4) < near for s in (a, -a))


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
    log_h, log_centred = paths.log1p_complex(excess / centred), np.log(centred)
    # The branch is that of log h, not of the ratio.
    turns = (np.angle(centred + excess) - log_centred.imag - log_h.imag) / (2 * np.pi)
    # On a circle h has the power zero, and must not spoil the nodes at which it rounds to zero.
    log_power = (total / 2 - 1) * (log_h + 2j * np.pi * np.round(turns)) if total != 2 else 0
    inverse = 1 / centred
    log_ratios = paths.log1p_complex((mean - a)[:, None] * inverse, distances * inverse)
    return log_power - df @ log_ratios / 2 - log_centred


def _saddle(gaps: Array, c: Array, df: Array, top: float, end: complex) -> tuple[float, float]:
    """The least point of f(v)|v − v₀|² right of the a_j, as v − max a, and the peak's width.

    The second factor is the Jacobian that makes the arcs to v₀ straight. Newton's method gives the
    width too, and took two thirds of the time of scipy's brentq.
    """
    power = df.sum() / 2 - 1
    size = df.sum() + 2
    spread = math.sqrt((df @ (top - gaps) ** 2 / 2 + size * c.sum()) / size)
    t, below, above = math.log(spread * math.sqrt(size) + 1e-3), -math.inf, math.inf
    for _ in range(200):
        offset = math.exp(t)
        inverse = 1 / (gaps + offset)
        shares = c * inverse
        h, h1 = top + offset + float(c @ inverse), 1 - float(shares @ inverse)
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
    raise PrecisionError(
        "The point lies too near the end of the support for double precision.",
        advice="Give digits=15.",
    )


def _trapezoid(log_terms: Callable[[Array], Array]) -> float:
    """The logarithm of Re ∫ exp(log_terms(τ)) dτ from zero to infinity."""
    step, extent, stalls, last_gap = _FIRST_STEP, 0.0, 0, math.inf
    while extent < _MOST_NODES * step and stalls < _MOST_STALLS:
        block = min(2 * round(_STRETCH / 2 / step), _LARGEST_BLOCK)
        blocks = [log_terms(step * np.arange(block))]
        height, most = blocks[0][0].real, min(_LAST_TAU / step, _MOST_NODES)
        while blocks[-1][-1].real > height - _DEPTH and (done := len(blocks) * block) < most:
            blocks.append(log_terms(step * np.arange(done, done + block)))
        logs = np.concatenate(blocks)
        # Only a node that has rounded to v₀ itself is not finite, and its weight is nil.
        values = np.where(np.isfinite(logs), np.exp(logs - height), 0)
        real, modulus = values.real, np.abs(values)
        if modulus[-1] > paths.NEGLIGIBLE:
            break
        fine, coarse = real.sum() - real[0] / 2, 2 * real[::2].sum() - real[0]
        turn = paths.fastest_turn(np.diff(logs.imag), modulus, paths.TOLERANCE * fine * step)
        gap = abs((fine - coarse) / fine)
        if fine > 0 and gap <= paths.COARSE_AGREEMENT and turn < paths.MOST_TURN:
            if np.abs(real).sum() > paths.MOST_CANCELLATION * fine:
                break
            return float(height + math.log(fine * step))
        stalls += not _LEAST_GAIN * gap < last_gap
        extent, last_gap = step * max(1, int(np.sum(modulus > paths.NEGLIGIBLE))), gap
        step /= max(2, 1.2 * float(turn) / paths.MOST_TURN)
    raise PrecisionError(
        "The integral on the sphere did not reach ten digits.", advice="Give digits=15."
    )

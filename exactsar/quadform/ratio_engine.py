"""A ratio of quadratic forms in doubles. It is at most x where v'(A − xB)v is at most zero."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.integrate import tanhsinh

from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.types import Array, Range
from exactsar.quadform import contour
from exactsar.quadform.distribution import Engine, LogTails, moment_from
from exactsar.quadform.ratio_moments import cumulant_factor, require_moment, spherical_moment

if TYPE_CHECKING:
    from exactsar.quadform.precise.ball_ratio import RatioBalls

_BATCH_ELEMENTS = 1 << 21
# Where the eigenvalues of one sign are this small a share of the others, doubles lose ten digits.
_LOPSIDED = 1e-5
# Values of the ratio, or eigenvalues, that differ by this share differ by rounding.
_SAME = 1e-13
_MOMENT_TOLERANCE = 1e-12
# Beyond this order a factorial overflows, and nearer zero than this so does the integrand.
_MOST_ORDER, _NEAREST = 100, 1e-30


class RatioEngine(Engine):
    """For independent normal variables with unit variances and this `mean`, and B = diag(b).

    A vector `A` is a diagonal matrix, whose entries may then stand for `df` variables each.
    """

    def __init__(self, A: Array, b: Array, mean: Array, df: Array | None = None) -> None:
        self.A, self.b, self.mean = A, b, mean
        self.df = np.ones(len(b)) if df is None else df.astype(float)
        self._is_diagonal = A.ndim == 1
        low, high = self.ends()
        if not high - low > _SAME * min(abs(low), abs(high), np.finfo(float).max):
            raise InputError(
                f"A is {low:.6g} times B, so the ratio is that number whatever v is.",
                advice="Give forms that are not proportional.",
            )

    def ends(self) -> Range:
        return self._ends

    @cached_property
    def _ends(self) -> Range:
        """Where B is singular, each sign that A takes on its null space makes an end infinite."""
        A, kept = self.A, self.b > 0
        if self._is_diagonal:
            values, corner = A[kept] / self.b[kept], A[~kept]
        else:
            corner, vectors = np.linalg.eigh(A[np.ix_(~kept, ~kept)])
            if np.any(np.abs(corner) <= _SAME * np.abs(A).max()):
                return -math.inf, math.inf
            across, roots = A[np.ix_(kept, ~kept)] @ vectors, np.sqrt(self.b[kept])
            rest = A[np.ix_(kept, kept)] - across / corner @ across.T
            values = np.linalg.eigvalsh(rest / np.outer(roots, roots))
        return (
            -math.inf if np.any(corner < 0) else float(values.min()),
            math.inf if np.any(corner > 0) else float(values.max()),
        )

    def kinks(self) -> Array | None:
        if not self._is_diagonal:
            from scipy.linalg import eigvals

            values = eigvals(self.A, np.diag(self.b))
            return np.asarray(values.real[np.isfinite(values)])
        return np.asarray(self.A[self.b > 0] / self.b[self.b > 0])

    def _batches(self, x: Array) -> list[Array]:
        return np.array_split(x, min(len(x), 1 + len(x) * self.A.size // _BATCH_ELEMENTS))

    def _shifted(self, x: Array) -> Array:
        """A − xB for each x."""
        return np.asarray(self.A - np.multiply.outer(x, self._B))

    @cached_property
    def _B(self) -> Array:
        return self.b if self._is_diagonal else np.diag(self.b)

    def log_tails(self, x: Array) -> LogTails:
        lower, upper = np.hstack([self._log_tails(part) for part in self._batches(x)])
        return lower, upper

    def _log_tails(self, x: Array) -> Array:
        d, means = self._shifted(x), np.broadcast_to(self.mean, (len(x), len(self.b)))
        if not self._is_diagonal:
            if self.mean.any():
                d, vectors = np.linalg.eigh(d)
                means = self.mean @ vectors
            else:
                d = np.linalg.eigvalsh(d)
        logs, sound = np.empty((2, len(x))), self._is_sound(d)
        logs[:, sound] = contour.log_tails(d[sound], self.df, means[sound] ** 2)
        if not sound.all():
            logs[:, ~sound] = [
                self._balls.in_floats(tail, x[~sound]) for tail in ("logcdf", "logsf")
            ]
        return logs

    def _is_sound(self, d: Array) -> Array:
        least = np.minimum(-d.min(axis=1), d.max(axis=1))
        return np.asarray(self._is_diagonal | (least > _LOPSIDED * np.abs(d).max(axis=1)))

    @cached_property
    def _balls(self) -> RatioBalls:
        """The same law, with results rounded to floats from as many digits as they need."""
        from exactsar.quadform.precise.ball_ratio import RatioBalls
        from exactsar.quadform.precise.exact_ratio import ExactRatio

        return RatioBalls(self, [ExactRatio.of_floats(self.A, self._B, self.mean)], None)

    def log_density(self, x: Array) -> Array:
        return np.hstack([self._log_density(part) for part in self._batches(x)])

    def _log_density(self, x: Array) -> Array:
        """The derivative in x under the integral sign: its weight is tr RB + μ'RBRμ."""
        d, turned = self._shifted(x), None
        if self._is_diagonal:
            means, slopes = (np.broadcast_to(v, d.shape) for v in (self.mean, self.df * self.b))
        else:
            d, vectors = np.linalg.eigh(d)
            turned = vectors.transpose(0, 2, 1) * self.b @ vectors
            means, slopes = self.mean @ vectors, turned.diagonal(axis1=1, axis2=2)
        sound = self._is_sound(d)
        # At a kink that leaves two degrees of freedom, the density is unbounded.
        rows = np.flatnonzero(sound & (d.all(axis=1) | ((d != 0) @ self.df > 2)))

        def weight(place: Array, resolvent: Array) -> Array:
            total = np.einsum("bt,tbn->bn", slopes[rows[place]], resolvent)
            if self.mean.any():
                moved = resolvent.transpose(1, 0, 2) * means[rows[place], :, None]
                image = self.b[:, None] * moved if turned is None else turned[rows[place]] @ moved
                total += (moved * image).sum(axis=1)
            return np.asarray(total)

        values = np.full(len(x), np.inf)
        values[rows] = contour.log_density(d[rows], self.df, means[rows] ** 2, 0, weight)
        if not sound.all():
            values[~sound] = self._balls.in_floats("logpdf", x[~sound])
        return values

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        parts = [np.empty(0)]
        size = max(1, _BATCH_ELEMENTS // len(self.b))
        for start in range(0, count, size):
            shape = min(size, count - start), len(self.b)
            if self._is_diagonal:
                squares = rng.noncentral_chisquare(self.df, self.mean**2, shape)
                parts.append(squares @ self.A / (squares @ self.b))
            else:
                v = self.mean + rng.standard_normal(shape)
                parts.append(np.sum(v @ self.A * v, axis=1) / (v**2 @ self.b))
        return np.concatenate(parts)

    def bulk(self) -> tuple[float, float]:
        """The ratio of the forms' means, and the spread of A − xB there over the mean of B."""
        below = float(self.b @ (self.df + self.mean**2))
        centre = float(self._cumulants(self.A[None], self.mean[None], 1)[0][0]) / below
        variance = self._cumulants(self._shifted(np.array([centre])), self.mean[None], 2)[1][0]
        return centre, math.sqrt(variance) / below

    def _cumulants(self, A: Array, mean: Array, order: int) -> list[Array]:
        """Those of v'Av up to this order, for each A and mean of a batch."""
        if self._is_diagonal:
            values, squares = A, mean**2
        else:
            values, vectors = np.linalg.eigh(A)
            squares = np.einsum("bi,bij->bj", mean, vectors) ** 2
        return [
            float(cumulant_factor(j)) * np.sum(values**j * (self.df + j * squares), axis=1)
            for j in range(1, order + 1)
        ]

    def moment_about(self, centre: float, order: int) -> float:
        null, A = self.b == 0, self._shifted(np.array([centre]))[0]
        corner = A[null] if self._is_diagonal else A[np.ix_(null, null)]
        growth = 0 if not null.any() else 2 if corner.any() else 1
        require_moment(order, round(self.df @ ~null), growth)
        if order > _MOST_ORDER:
            raise InputError(
                f"In doubles the order is limited to {_MOST_ORDER}.", advice="Give digits=15."
            )
        if not (np.ptp(self.b) or self.mean.any()):
            total = self.df.sum()
            cumulants = self._cumulants(A[None] / (total * self.b[0]), self.mean[None], order)
            return float(spherical_moment(cumulants, total)[0])
        if order % 2 == 0:
            return self._magnus(A, order, growth, 0.0)
        # An odd moment may be zero, so its error is judged against the law's own size.
        middle, spread = self.bulk()
        return self._magnus(A, order, growth, math.hypot(middle - centre, spread) ** order)

    def _magnus(self, A: Array, order: int, growth: int, size: float) -> float:
        """The integral in `ratio_moments`, for B scaled to have the mean one."""
        scale, kept = float(self.b @ (self.df + self.mean**2)), self.b > 0
        shares, rank = self.b / scale, self.df @ kept

        def terms(s: Array) -> Array:
            s, rest = s[:, None], (1 - s[:, None]) * (1 + s[:, None])
            squares = np.where(kept, 1 / (s**2 + rest * shares), 1)
            # Each variable's standard deviation, with the growth of the form taken out of it.
            deviations = np.sqrt(squares) * np.where(kept, s, 1)
            sides = deviations / s ** (1 - growth / 2)
            H = A * sides**2 if self._is_diagonal else A * sides[:, None] * sides[:, :, None]
            moment = moment_from(
                self._cumulants(
                    H * (rest / (2 * scale)).reshape(-1, *[1] * A.ndim),
                    deviations * self.mean,
                    order,
                )
            )
            logs = np.log(squares) @ self.df / 2 + (deviations**2 - 1) @ self.mean**2 / 2
            logs += (rank - 1 - growth * order) * np.log(s[:, 0]) - math.lgamma(order)
            return np.asarray(2 * moment * np.exp(logs) / rest[:, 0])

        def integrand(s: Array) -> Array:
            points = np.clip(s.ravel(), _NEAREST, 1 - 1e-16)
            return np.hstack([terms(part) for part in self._batches(points)]).reshape(s.shape)

        limits = {"rtol": _MOMENT_TOLERANCE, "atol": _MOMENT_TOLERANCE * size}
        with np.errstate(all="ignore"):
            found = tanhsinh(integrand, 0, 1, minlevel=5, **limits)
        if not found.success:
            raise PrecisionError(
                "The integral for this moment did not converge.", advice="Try digits=15."
            )
        return float(found.integral)

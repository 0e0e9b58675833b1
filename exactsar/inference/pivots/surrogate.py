"""The sparse pivots at every λ₀ near the estimate, from one set of factorisations.

The cumulant function K is smooth in s and λ₀, and both stay within a few standard errors. So a
model of it through a few nodes serves them all. Nested orders estimate the error.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array
from exactsar.inference.pivots.dense import Outcome
from exactsar.laws.sparse_form import ResidualForm, score_lines
from exactsar.linalg.nearby import (
    MOST_ORDER,
    NearbyGrams,
    Node,
    Projection,
    nested_terms,
    roots_on_line,
)
from exactsar.linalg.operator import Operator
from exactsar.linalg.span import Span

# The first order whose terms show how fast they fall, and the first at which sampling can suffice.
_FIRST_ORDER, _FIRST_SAMPLED_ORDER = 3, 4
# Where K is sampled: λ₀ in spreads from the estimate, and s in widths.
_SAMPLED = ((0.0, 2.1, -2.1, 1.1, -1.1, 3.2, -3.2), (1.0, -1.0, 2.0, -2.0, 0.5, -0.5, 3.0))
# λ₀ is served within this many spreads of the estimate, which passes p = 1e-16.
_REACH = 10.0
# The terms fall by about the spread over the distance to an end. Above this, too slowly.
_SLOWEST = 0.2
# The next term is a guess from the last ones, which can be small by chance. So it counts tenfold.
_GUESS_MARGIN = 10
# Where the saddle is sought, and the path's nodes, in widths. The pole at zero is a width away.
_SEARCH, _STEP, _PATH_NODES = np.linspace(-4.05, 3.95, 33), 0.2, 48
# The path ends where the integrand has fallen to this share.
_NEGLIGIBLE = 1e-11
# A real s is outside K's domain if the imaginary part of K is more than rounding.
_REAL = 1e-6


class _Errors(NamedTuple):
    """The relative error of a tail from each source, and the rate at which orders reduce it."""

    polynomial: float
    projection: float
    series: float
    # That of the path's rule and of rounding, which no further order reduces.
    floor: float
    rate: float

    @property
    def total(self) -> float:
        return self.polynomial + self.projection + self.series + self.floor

    def can_fall_to(self, allowed: float, orders: int) -> bool:
        return (
            orders > 0 and self.polynomial * self.rate**orders + self.series + self.floor < allowed
        )


class _LowRank(NamedTuple):
    """What the regressors add to K(s), and the rounding error of that over |s|."""

    added: Callable[[Array], Array]
    rounding: float = 0.0


class _Form(NamedTuple):
    """At one λ₀: S'S and B's sparse part as coefficients, and the regressors' part."""

    identity: Array
    B: Array
    statistic: float
    low_rank: Callable[[Projection], _LowRank]


class _Cumulant(NamedTuple):
    """K at some s, with a row for each of the last terms of the polynomial and the projection."""

    value: Array
    terms: Array
    projected: Array
    # The effect of the last term of the series of log det S, and the rounding error.
    series: Array
    rounding: Array


class Surrogate(ABC):
    """A pivot near the estimate `z`, whose standard error is `spread`."""

    def __init__(self, W: Operator, z: float, spread: float) -> None:
        self._W, self._z, self._spread = W, z, spread
        self._least_rate = spread * max(abs(1 / (end - z)) for end in W.parameter_space)
        self._is_usable = self._least_rate < _SLOWEST and not W.one.determinant.line.unbounded

    @abstractmethod
    def _at(self, lam0: float) -> tuple[Callable[[Array], _Cumulant], float]:
        """K at the order reached so far, which is at least the first, and the statistic."""

    @abstractmethod
    def _refine(self, errors: _Errors, allowed: float) -> bool:
        """Spend more factorisations, unless they would not bring the errors within `allowed`."""

    def outcome(self, lam0: float, tolerance: Callable[[float], float]) -> Outcome | None:
        """None if it cannot reach the relative `tolerance`, a function of the smaller tail."""
        if not self._is_usable or abs(lam0 - self._z) > _REACH * self._spread:
            return None
        with self._W.one.determinant.lock, np.errstate(all="ignore"):
            try:
                return self._refined(lam0, tolerance)
            except (PrecisionError, np.linalg.LinAlgError):
                self._is_usable = False
                return None

    def _refined(self, lam0: float, tolerance: Callable[[float], float]) -> Outcome | None:
        while True:
            cumulant, statistic = self._at(lam0)
            if (found := self._integral(cumulant, lam0)) is None:
                return None
            log_tail, side, errors = found
            allowed = tolerance(math.exp(log_tail))
            if errors.total <= allowed:
                other = math.log1p(-math.exp(log_tail))
                less, greater = (other, log_tail) if side > 0 else (log_tail, other)
                return Outcome(less, greater, statistic)
            if not self._refine(errors, allowed):
                return None

    def _integral(
        self, cumulant: Callable[[Array], _Cumulant], lam0: float
    ) -> tuple[float, int, _Errors] | None:
        """The log of (1/2πi) ∫ exp K(s) ds/s through the saddle, its side of zero, and errors."""
        # K is that of half the score, so its saddle and width are twice those of λ.
        grid = 2 * (self._z - lam0 + self._spread * _SEARCH)
        values = cumulant(grid + 0j).value
        real = np.where(np.abs(values.imag) < _REAL, values.real, np.inf)
        side = 1 if grid[real.argmin()] > 0 else -1
        best = int(np.argmin(np.where(side * grid > 0, real - np.log(side * grid), np.inf)))
        bend = np.diff(real, 2)[best - 1] if 0 < best < len(real) - 1 else math.nan
        if not 0 < bend < math.inf:
            return None
        step = _STEP * (grid[1] - grid[0]) / math.sqrt(bend)
        path = grid[best] + 1j * step * np.arange(_PATH_NODES)
        K = cumulant(path)
        kernel = side * np.exp(K.value - real[best]) / path
        # Far out, a polynomial turns up again where K goes on falling.
        sizes = np.abs(kernel)
        falls = (np.diff(sizes) < 0) & (sizes[:-1] > _NEGLIGIBLE * sizes[0])
        end = int(np.argmin(np.append(falls, False))) + 1
        kernel = kernel[:end] * np.r_[0.5, np.ones(end - 1)]
        total, coarse = kernel.real.sum(), 2 * kernel.real[::2].sum()
        log_tail = real[best] + np.log(total * step / math.pi)
        if not log_tail < 0:
            return None
        # With absolute values, no term can look small because its parts cancel.
        weights = np.abs(kernel) / total
        terms, projected, series, rounding = (np.abs(part[..., :end]) @ weights for part in K[1:])
        least = self._least_rate * max(1, abs(self._z - lam0) / self._spread / 2)
        polynomial, rate = _next_term(terms, least)
        # Halving the step squares the rule's error.
        floor = rounding + weights[-1] / _STEP + 100 * (1 - coarse / total) ** 2
        errors = _Errors(polynomial, _next_term(projected, least**2)[0], series, floor, rate)
        return float(log_tail), side, errors


class SampledSurrogate(Surrogate):
    """For any regressors: polynomials in s and λ₀ through the values of the form's two `parts`.

    `form_at` takes λ₀ to the form and the statistic. Order D has a node for each term of lower
    degree. The polynomials hold only what is not known without a factorisation.
    """

    def __init__(
        self,
        W: Operator,
        z: float,
        spread: float,
        form_at: Callable[[float], tuple[ResidualForm, float]],
    ) -> None:
        super().__init__(W, z, spread)
        self._form_at, self._order, self._determinant = form_at, 0, W.one.determinant
        self._line = self._determinant.line
        self._t, self._width = self._line.to_t(z), spread * self._line.stretch(z)[0]
        # For each node its x, and what is left of each part.
        self._nodes: dict[Node, Array] = {}

    def _at(self, lam0: float) -> tuple[Callable[[Array], _Cumulant], float]:
        if not self._order:
            self._sample(_FIRST_SAMPLED_ORDER)
        (i, j), (x, *values) = np.array(list(self._nodes)).T, np.array(list(self._nodes.values())).T
        system = np.array(_SAMPLED[0])[i, None] ** i * x[:, None] ** j
        place = (self._line.to_t(lam0) - self._t) / self._width
        terms = np.array([nested_terms(system, part, i + j) for part in values]) * place**i
        form, statistic = self._form_at(lam0)

        def cumulant(s: Array) -> _Cumulant:
            x, known = self._if_symmetric(form, lam0, s)
            logdets, shifts = terms @ x ** j[:, None] * np.array([x, s**2])[:, None]
            radial = scipy.special.log1p(s * form.constant + shifts.sum(axis=0))
            value = (form.dimension - 2) * radial - known - logdets.sum(axis=0)
            sizes = np.abs(logdets) + form.dimension * np.abs(shifts)
            return _Cumulant(value / 2, sizes / 2, sizes[:0], 0 * s, 0 * s)

        return cumulant, statistic

    def _refine(self, errors: _Errors, allowed: float) -> bool:
        if not errors.can_fall_to(allowed, len(_SAMPLED[0]) - self._order):
            return False
        self._sample(self._order + 1)
        return True

    def _if_symmetric(self, form: ResidualForm, lam0: float, s: Array) -> tuple[Array, Array]:
        """How far s moves the sparse part on the line, and its share of the log-determinant."""
        coefficients, start = form.coefficients(s), self._line.to_t(lam0)
        t, series = roots_on_line(self._line, coefficients), self._determinant.series_at(self._z)
        each = np.log(coefficients[0]) + (series(t) - series(start)).sum(axis=0) / self._W.one.n
        return (t.mean(axis=0) - start) / self._width, form.dimension * each

    def _sample(self, order: int) -> None:
        nodes = dict(self._nodes)
        for i, place in enumerate(_SAMPLED[0][:order]):
            lam0 = float(self._line.to_lam(self._t + self._width * place))
            form = self._form_at(lam0)[0]
            for j in range(max(0, self._order - i), order - i):
                s = 2 * self._spread * _SAMPLED[1][j]
                if (parts := form.parts(s)) is None:
                    raise PrecisionError("The estimate is too near an end of the parameter space.")
                (x,), (known,) = self._if_symmetric(form, lam0, np.array([s + 0j]))
                shift = (parts[1] - s * form.constant) / s**2
                nodes[i, j] = np.array([x, (parts[0] - known) / x, shift]).real
        self._nodes, self._order = nodes, order


class _Projected(Surrogate):
    """For a few dense regressors: `NearbyGrams` has the sparse part, and its projections theirs."""

    # The sign that `NearbyGrams`' y has at the saddle.
    _sign: int

    def __init__(self, W: Operator, regressors: Span, y: Array, z: float, spread: float) -> None:
        super().__init__(W, z, spread)
        self._regressors, self._y, self._k = regressors, y, regressors.rank

    @abstractmethod
    def _prepare(self, Q: Array, y: Array) -> Array:
        """Keep what `_form` needs of the data, and give the columns to solve for."""

    @abstractmethod
    def _form(self, lam0: float) -> _Form: ...

    @cached_property
    def _grams(self) -> NearbyGrams:
        columns = self._prepare(self._regressors.basis(), self._y)
        return NearbyGrams(self._W, self._z, self._spread, columns, self._sign)

    def _at(self, lam0: float) -> tuple[Callable[[Array], _Cumulant], float]:
        grams, form = self._grams, self._form(lam0)
        while grams.order < _FIRST_ORDER:
            grams.raise_order(solving=True)
        low_ranks = [form.low_rank(part) for part in grams.projections[-3:]]
        low_ranks = low_ranks or [_LowRank(np.zeros_like)]

        def cumulant(s: Array) -> _Cumulant:
            parts = grams.logdets(form.identity[:, None] - form.B[:, None] * np.r_[0, s])
            value, terms, last = ((part[..., :1] - part[..., 1:]) / 2 for part in parts)
            added = np.array([part.added(s) for part in low_ranks])
            rounding = low_ranks[-1].rounding * s
            return _Cumulant(value + added[-1], terms, np.diff(added, axis=0), last, rounding)

        return cumulant, form.statistic

    def _refine(self, errors: _Errors, allowed: float) -> bool:
        grams = self._grams
        if errors.series > allowed / 3 and not grams.has_own_series:
            grams.take_own_series()
        elif errors.can_fall_to(allowed, MOST_ORDER - grams.order):
            grams.raise_order(solving=errors.projection > allowed / 10)
        else:
            return False
        return True


def _next_term(sizes: Array, least_rate: float) -> tuple[float, float]:
    """The likely size of the term after these, and their rate of decay.

    Every other term vanishes for a spectrum that is symmetric about zero, so rates span two.
    """
    if not sizes.size:
        return 0.0, 0.0
    span = min(2, len(sizes) - 1)
    rate = min(1.0, max(least_rate, (sizes[-1] / (sizes[-1 - span] + 1e-300)) ** (1 / span)))
    return _GUESS_MARGIN * max(sizes[-1], sizes[-2] * rate) * rate, rate


def _whitening(projection: Projection, identity: Array) -> Array:
    """The map to coordinates of t = Sx, in which S'S is the identity."""
    root = np.linalg.cholesky(np.tensordot(identity, projection.matrices, 1))
    return np.asarray(scipy.linalg.lapack.dtrtri(root, lower=True)[0])


def _in_t(projection: Projection, whitening: Array, B: Array) -> tuple[Array, Array]:
    """B's sparse part and the columns in those coordinates."""
    sparse = np.tensordot(B, projection.matrices, 1)
    return whitening @ sparse @ whitening.T, whitening @ projection.columns


def _logdet(values: Array, s: Array) -> Array:
    """log det(I − sA), from A's eigenvalues."""
    real, imaginary = 1 - np.outer(s.real, values), -np.outer(s.imag, values)
    # The complex logarithm is several times slower near 1.
    moduli, angles = np.log(real**2 + imaginary**2) / 2, np.arctan2(imaginary, real)
    return np.asarray(moduli.sum(axis=1) + 1j * angles.sum(axis=1))


class LagSurrogate(_Projected):
    """`mean_g` is the score's centring at the estimate."""

    _sign = -1

    def __init__(
        self, W: Operator, regressors: Span, y: Array, z: float, spread: float, mean_g: float
    ) -> None:
        super().__init__(W, regressors, y, z, spread)
        self._lines = score_lines(z, mean_g)

    def _prepare(self, Q: Array, y: Array) -> Array:
        both = np.column_stack([y, self._W.lag(y)])
        self._along = Q.T @ both
        self._across = np.linalg.qr(self._regressors.outside(both), mode="r")
        return np.hstack([Q, self._W.lag(Q, transposed=True)])

    def _form(self, lam0: float) -> _Form:
        (L, R, B), k, S = self._lines, self._k, np.array([1, -lam0])
        identity = np.array([1, -lam0, lam0**2])
        radius = self._W.one.determinant.radius
        fixed = self._along @ S / np.linalg.norm(self._across @ S)

        def low_rank(projection: Projection) -> _LowRank:
            whitening = _whitening(projection, identity)
            sparse, columns = _in_t(projection, whitening, B)
            Q, left, right = (a * columns[:, :k] + b * columns[:, k:] for a, b in (S, L, R))
            A, before = sparse - (left @ right.T + right @ left.T) / 2, np.linalg.eigvalsh(sparse)
            frame, triangle = np.linalg.qr(Q, mode="complete")
            m, F = frame[:, :k] @ np.linalg.solve(triangle[:k].T, fixed), frame[:, k:]
            values, vectors = np.linalg.eigh(F.T @ A @ F)
            squares, constant = (m @ A @ F @ vectors) ** 2, m @ A @ m

            def added(s: Array) -> Array:
                shift = s * constant + s**2 * (squares / (1 - s[:, None] * values)).sum(axis=1)
                # numpy's log1p loses the digits of a small complex number.
                radial = (self._W.n - k - 2) * scipy.special.log1p(shift)
                return np.asarray(radial + _logdet(before, s) - _logdet(values, s)) / 2

            # A mean of many σ cancels in x'Bx, for x = S⁻¹m.
            size = np.abs(B) @ [1, 2 * radius, radius**2]
            terms = self._W.n * size * np.sum((m @ whitening) ** 2)
            return _LowRank(added, float(np.finfo(float).eps * terms))

        return _Form(identity, B, self._z, low_rank)


class ErrorSurrogate(_Projected):
    _sign = 1

    def _prepare(self, Q: Array, y: Array) -> Array:
        W = self._W
        data = np.column_stack([Q, self._regressors.outside(y)])
        lagged = W.lag(data)
        self._data, self._lagged = np.hsplit(np.linalg.qr(np.hstack([data, lagged]), mode="r"), 2)
        WQ = lagged[:, :-1]
        return np.hstack([Q, WQ + W.lag(Q, transposed=True), W.lag(WQ, transposed=True)])

    def _form(self, lam0: float) -> _Form:
        filtered, k = self._data - lam0 * self._lagged, self._k
        mix = np.r_[-np.linalg.lstsq(filtered[:, :k], filtered[:, k])[0], 1]
        # The residuals are S times these coordinates, so G times them is W times the same.
        e = filtered @ mix
        ratio = float(e @ self._lagged @ mix / (e @ e))
        identity, B = np.array([1, -lam0, lam0**2]), score_lines(lam0, ratio)[2]

        def low_rank(projection: Projection) -> _LowRank:
            A, columns = _in_t(projection, _whitening(projection, identity), B)
            Q = identity @ columns.reshape(len(A), 3, k)
            F = np.linalg.qr(Q, mode="complete")[0][:, k:]
            before, after = np.linalg.eigvalsh(A), np.linalg.eigvalsh(F.T @ A @ F)
            return _LowRank(lambda s: (_logdet(before, s) - _logdet(after, s)) / 2)

        return _Form(identity, B, ratio, low_rank)

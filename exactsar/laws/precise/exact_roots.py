"""The eigenvalues of W as exact roots of polynomials, and as balls at any precision."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from flint import acb, arb, arb_mat, ctx, fmpq, fmpq_mat, fmpq_poly, fmpz_poly

from exactsar.base.types import Array, Exact
from exactsar.laws.error_form import Filtered, trace_of
from exactsar.laws.precise import number_field
from exactsar.laws.precise.pieces import Piece
from exactsar.laws.score_form import Matrix, Scalar
from exactsar.linalg import coefficients
from exactsar.quadform.precise.balls import Undecided, ball, fraction, precision, rational
from exactsar.weights.block_links import BlockLinks
from exactsar.weights.links import Links
from exactsar.weights.scaling import Scaling

# The coefficients of a monic irreducible polynomial, from the constant up.
# An eigenvalue: exact if it is rational, and otherwise a ball.
Value: TypeAlias = "Fraction | arb | acb"
Factor: TypeAlias = tuple[fmpq, ...]


class Root(NamedTuple):
    """`value` is a Fraction if the root is rational, else a real or a complex ball."""

    factor: Factor
    value: Value


class Eigenvalues(NamedTuple):
    """The distinct eigenvalues at one precision, divided by `divisor`."""

    roots: list[Root]
    balls: Array
    counts: Array
    divisor: Value


class ExactSpectrum:
    """`counts` are the multiplicities n_t, and `spare` those of the terms that need no matrix."""

    is_centred = False

    def __init__(self, weights: Links, pieces: Sequence[Piece]) -> None:
        self._weights, self._pieces, self._how = weights, pieces, weights.scaling.divisor
        self.counts: Counter[Factor] = Counter()
        self.spare: Counter[Factor] = Counter()
        for piece in pieces:
            found = Counter({f: power * piece.copies for f, power in _factors(piece.W).items()})
            self.counts += found
            if piece.is_diagonal:
                inside = Counter() if piece.X is None else _factors(piece.fitted(piece.W * piece.X))
                self.spare += found - Counter({f: k * piece.copies for f, k in inside.items()})
        # The eigenvalues that are poles of ḡ.
        self.poles = self.counts
        self._known: dict[int, Eigenvalues] = {}

    def eigenvalues(self) -> Eigenvalues:
        bits = -(-ctx.prec // 128) * 128
        if bits not in self._known:
            with precision(bits):
                roots = [root for factor in self.counts for root in self._roots_of(factor)]
                divisor, top = self._divisor(roots)
                roots = [Root(root.factor, _divided(root, divisor, top)) for root in roots]
                values = [v if isinstance(v, acb) else ball(v) for _, v in roots]
            counts = np.array([self.counts[root.factor] for root in roots], dtype=object)
            self._known[bits] = Eigenvalues(roots, np.array(values), counts, divisor)
        return self._known[bits]

    def parameter_space(self) -> tuple[Value, Value]:
        """Each end is a Fraction if it is rational, and otherwise a ball."""
        return self._space(self.counts)

    def search_space(self) -> tuple[Value, Value]:
        """The interval in which the estimate is sought."""
        return self._space(self.poles)

    def _space(self, counts: Counter[Factor]) -> tuple[Value, Value]:
        real = [v for f, v in self.eigenvalues().roots if counts[f] and not isinstance(v, acb)]
        least, greatest = (pick([0, *real], key=lambda v: ball(v).mid()) for pick in (min, max))
        return (
            1 / least if least < 0 else arb.neg_inf(),
            1 / greatest if greatest > 0 else arb.pos_inf(),
        )

    def undivided(self, z: Exact) -> fmpq | None:
        """The fmpq at which the undivided weights are what these are at z, if there is one."""
        divisor = self.eigenvalues().divisor
        if not isinstance(z, Fraction) or (z and not isinstance(divisor, Fraction)):
            return None
        return rational(z / divisor if z else z)

    def centring(self, z: arb) -> tuple[arb, arb]:
        """ḡ(z) and its derivative."""
        roots, omegas, _, _ = self.eigenvalues()
        counts = np.array([self.poles[root.factor] for root in roots], dtype=object)
        omegas, counts = omegas[counts > 0], counts[counts > 0]
        gs = coefficients.g(omegas, coefficients.factors(omegas, z))
        mean_g, rate = (coefficients.average(power, counts)[0].real for power in (gs, gs * gs))
        return mean_g, rate

    def mean_g(self, u: fmpq) -> fmpq:
        """ḡ(u) of the undivided weights, exactly."""
        trace, n = fmpq(0), 0
        for factor, count in self.poles.items():
            determinant = fmpq_poly(list(reversed(factor)))
            trace -= count * determinant.derivative()(u) / determinant(u)
            n += count * (len(factor) - 1)
        return trace / n

    def is_breakpoint(self, factor: Factor, z: Exact) -> bool:
        """Whether γ_t(z) is exactly zero for some root ω_t: that root is then ḡ/(1 + zḡ)."""
        if (found := self.in_field(z)) is None:
            return False
        u, g = found
        return bool(number_field.evaluated(factor, g * (u**0 + u * g).inv()) == 0 * u)

    def centre_on_spare(self) -> None:
        """Take ḡ from the terms that the regressors leave, when they fill whole pieces."""
        self.poles, self.is_centred = self.spare, True

    def is_pole(self, z: Exact) -> bool:
        """Whether z is exactly one over an eigenvalue, and so not inside the search space."""
        found = self._minimal_polynomial(z)
        return bool(found and found[0] and self.poles[_monic(fmpq_poly(list(found[::-1])))])

    def in_field(self, z: Exact) -> tuple[fmpq_mat, fmpq_mat] | None:
        """z and ḡ(z) for the undivided weights, as matrices of `number_field`, if z is known so."""
        if (u := self.undivided(z)) is not None:
            return fmpq_mat([[u]]), fmpq_mat([[self.mean_g(u)]])
        if (minimal := self._minimal_polynomial(z)) is None:
            return None
        point = number_field.companion(minimal)
        trace, n = 0 * point, 0
        for factor, count in self.poles.items():
            determinant = fmpq_poly(list(reversed(factor)))
            value, slope = (
                number_field.evaluated(f.coeffs(), point)
                for f in (determinant, determinant.derivative())
            )
            trace, n = trace - count * slope * value.inv(), n + count * (len(factor) - 1)
        return point, trace / n

    def _minimal_polynomial(self, z: Exact) -> Factor | None:
        """That of z for the undivided weights."""
        divisor, top = self._divisor([r for factor in self.counts for r in self._roots_of(factor)])
        if isinstance(divisor, Fraction):
            return number_field.minimal_polynomial(z, divisor)
        return top and number_field.minimal_polynomial(z, number_field.real_root(top, divisor))

    def is_nilpotent(self) -> bool:
        return list(self.counts) == [(0, 1)]

    def is_symmetric(self) -> bool:
        tables = (self.counts, self.spare)
        return all(table[_mirrored(f)] == count for table in tables for f, count in table.items())

    def _roots_of(self, factor: Factor) -> list[Root]:
        return _roots(factor)

    def _divisor(self, roots: list[Root]) -> tuple[Value, Factor | None]:
        """What W is divided by, and its polynomial if plus or minus it is an eigenvalue."""
        if self._how is None:
            return Fraction(1), None
        if self._how == "minmax":
            return _minmax(self._weights), None
        if self._how == "norm" and not all(p.lowered(p.W) == _adjoint(p) for p in self._pieces):
            return _square_root(_largest([r for f in self._singular for r in _roots(f)])[0]), None
        # By Perron and Frobenius, the radius of a non-negative matrix is a real eigenvalue.
        if all(entry >= 0 for piece in self._pieces for entry in piece.W.entries()):
            roots = [root for root in roots if not isinstance(root.value, acb)]
        return _largest(roots)

    @cached_property
    def _singular(self) -> set[Factor]:
        """The polynomials of the squared singular values."""
        return {f for p in self._pieces for f in _factors(_raised(p, _adjoint(p) * p.W))}


class CentredSpectrum(ExactSpectrum):
    """The same with the adjusted estimator's ḡ, which is centred on the X of one `piece`."""

    is_centred = True

    def __init__(
        self, weights: Links, pieces: Sequence[Piece], piece: Piece, *, lags_outcome: bool
    ) -> None:
        super().__init__(weights, pieces)
        self._piece, self._lags_outcome = piece, lags_outcome
        if piece.held.invariant is not None:
            self.poles = self.counts - _factors(piece.held.invariant)
        self._dimension = weights.n - piece.X.ncols()

    def centring(self, z: arb) -> tuple[arb, arb]:
        plain = super().centring(z)
        if self._piece.held.rest is None:
            return plain
        divisor = ball(self.eigenvalues().divisor)
        trace, rate = self._held(z / divisor, arb_mat)
        return self._less(plain[0], trace / divisor), self._less(plain[1], rate / divisor**2)

    def mean_g(self, u: fmpq) -> fmpq:
        plain = super().mean_g(u)
        is_invariant = self._piece.held.rest is None
        return plain if is_invariant else self._less(plain, self._held(u, fmpq_mat)[0])

    def in_field(self, z: Exact) -> tuple[fmpq_mat, fmpq_mat] | None:
        is_plain = self._piece.held.rest is None or self.undivided(z) is not None
        return super().in_field(z) if is_plain else None

    def _less(self, mean: Scalar, held: Scalar) -> Scalar:
        return mean + (self._piece.held.rest.ncols() * mean - held) / self._dimension

    def _held(self, u: Scalar, kind: type[Matrix]) -> tuple[Scalar, Scalar]:
        """The trace of G_u on what is left of X, or in the error model on S_u times that.

        It comes with its derivative, and is for the undivided weights.
        """
        piece, (_, C, W) = self._piece, self._piece.held
        unit = fmpq_mat(np.eye(piece.size, dtype=int).tolist())
        if not self._lags_outcome:
            metric = kind(piece.lowered(unit))
            return Filtered(kind(C), kind(W * C), u, lambda A: A.transpose() * metric).held()
        dual = kind((piece.adjoint(C) * C).solve(piece.adjoint(C)))
        try:
            G = (kind(unit) - kind(W) * u).solve(kind(W))
        except ZeroDivisionError:
            raise Undecided("I − zW cannot be told from a singular matrix") from None
        return trace_of(dual * G * kind(C)), trace_of(dual * G * (G * kind(C)))

    def is_nilpotent(self) -> bool:
        return list(self.poles) == [(0, 1)] and self._piece.held.rest is None


class _CycleSpectrum(ExactSpectrum):
    """The eigenvalues 2cos(2πk/n), grouped by the denominator of k/n. Value scaling halves them."""

    def __init__(self, weights: Links) -> None:
        super().__init__(weights, [])
        self._how, self._scale = None, fmpq(1, 1 if weights.scaling == Scaling() else 2)
        self._periods = {}
        for period in (d for d in range(1, weights.n + 1) if weights.n % d == 0):
            factor = _monic(
                fmpq_poly(fmpz_poly.cos_minpoly(period))(fmpq_poly([0, 1 / self._scale]))
            )
            self._periods[factor] = period
            self.counts[factor] = self.spare[factor] = 2 if period > 2 else 1

    def _roots_of(self, factor: Factor) -> list[Root]:
        if len(factor) == 2:
            return _roots(factor)
        period = self._periods[factor]
        angles = [fmpq(2 * k, period) for k in range(period // 2 + 1) if math.gcd(k, period) == 1]
        return [Root(factor, 2 * self._scale * arb.cos_pi_fmpq(angle)) for angle in angles]


def spectrum_of(weights: Links, pieces: Sequence[Piece]) -> ExactSpectrum:
    return ExactSpectrum(weights, pieces) if pieces else _CycleSpectrum(weights)


def _minmax(weights: Links) -> Fraction:
    """The smaller of the largest absolute row sum and the largest absolute column sum."""
    rows: dict[object, Fraction] = defaultdict(Fraction)
    columns: dict[object, Fraction] = defaultdict(Fraction)
    if isinstance(weights, BlockLinks):
        for number, pattern in enumerate(weights.patterns):
            for i, j in np.ndindex(len(pattern.sizes), len(pattern.sizes)):
                link, unlinked = abs(pattern.links[i][j]), pattern.cell(i) * (i == j)
                rows[number, i] += link * (pattern.sizes[j] - unlinked)
                columns[number, j] += link * (pattern.sizes[i] - unlinked)
    else:
        for (i, j), value in weights.exact_entries().items():
            rows[i] += abs(value)
            columns[j] += abs(value)
    return Fraction(min(max(rows.values()), max(columns.values())))


def _adjoint(piece: Piece) -> fmpq_mat:
    return piece.adjoint(piece.W)


def _raised(piece: Piece, matrix: fmpq_mat) -> fmpq_mat:
    return Piece(piece.W, [1 / length for length in piece.metric]).lowered(matrix)


def _factors(matrix: fmpq_mat) -> Counter[Factor]:
    found = matrix.charpoly().factor()[1]
    return Counter({_monic(f): power for f, power in found})


def _monic(polynomial: fmpq_poly) -> Factor:
    return tuple((fmpq_poly(polynomial) / polynomial.leading_coefficient()).coeffs())


def _mirrored(factor: Factor) -> Factor:
    return tuple(c * (-1) ** (len(factor) - 1 - i) for i, c in enumerate(factor))


def _roots(factor: Factor) -> list[Root]:
    if len(factor) == 2:
        return [Root(factor, fraction(-factor[0]))]
    found = fmpq_poly(list(factor)).complex_roots()
    return [Root(factor, root.real if root.imag.is_zero() else root) for root, _ in found]


def _largest(roots: list[Root]) -> tuple[Value, Factor | None]:
    sizes = [ball(abs(root.value)) for root in roots]
    top = max(range(len(roots)), key=lambda i: sizes[i].mid())
    rivals = [root for root, size in zip(roots, sizes, strict=True) if size.overlaps(sizes[top])]
    factor, value = roots[top]
    if all(not isinstance(v, acb) and f in (factor, _mirrored(factor)) for f, v in rivals):
        return abs(value), factor
    return sizes[top].union(max(size.upper() for size in sizes)), None


def _square_root(value: Value) -> Value:
    if isinstance(value, Fraction):
        top, bottom = rational(value).p, rational(value).q
        if top.is_square() and bottom.is_square():
            return Fraction(int(top.isqrt()), int(bottom.isqrt()))
    return ball(value).sqrt()


def _divided(root: Root, divisor: Value, top: Factor | None) -> Value:
    factor, value = root
    if isinstance(value, Fraction):
        return value / divisor if isinstance(divisor, Fraction) else value and ball(value) / divisor
    if (
        isinstance(value, arb)
        and top in (factor, _mirrored(factor))
        and abs(value).overlaps(divisor)
    ):
        return Fraction(1 if value > 0 else -1)
    return value / ball(divisor)

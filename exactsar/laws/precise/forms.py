"""The χ² sum that is negative exactly when λ̂ ≤ z (Theorem 1), in balls."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from flint import arb, arb_mat, ctx, fmpq, fmpq_mat

from exactsar.base.types import Exact
from exactsar.laws.error_form import Filtered
from exactsar.laws.precise import number_field
from exactsar.laws.precise.exact_normal import ExactNormal
from exactsar.laws.precise.exact_roots import ExactSpectrum
from exactsar.laws.precise.pieces import Piece
from exactsar.laws.score_form import Centring, score_matrix, score_slope
from exactsar.linalg import coefficients
from exactsar.quadform.precise import ball_eigen
from exactsar.quadform.precise.ball_matrix import slope_weights
from exactsar.quadform.precise.balls import Undecided, afford, ball, precision, total, work
from exactsar.quadform.precise.form import Form, Term, Weight


class Part(NamedTuple):
    """A term of the sum, and its share of the `Weight` that gives the derivative in z."""

    term: Term
    first: arb = arb(0)
    second: arb = arb(0)


class Forms:
    """The form at each z: closed terms for the diagonal pieces, and a matrix for each other.

    `normal` is the law of t where it is not spherical about X·`signal`.
    """

    def __init__(
        self,
        spectrum: ExactSpectrum,
        pieces: Sequence[Piece],
        lam: Exact,
        signal: Sequence[Exact],
        normal: ExactNormal | None = None,
        *,
        lags_outcome: bool = True,
    ) -> None:
        self._spectrum, self._lam = spectrum, lam
        self._matrices = [
            (_Matrix if lags_outcome or piece.is_invariant else _ErrorMatrix)(
                piece, spectrum, lam, signal, normal
            )
            for piece in pieces
            if not piece.is_diagonal
        ]

    @property
    def is_diagonal(self) -> bool:
        return not self._matrices

    def cost(self) -> float:
        """The work to set up one form."""
        diagonal = work(30 * len(self._spectrum.eigenvalues().roots))
        return diagonal + sum(ball_eigen.cost(matrix.piece.size) for matrix in self._matrices)

    def at(self, z: Exact) -> Form:
        parts = self._parts(z, with_slope=False)
        return Form(tuple(part.term for part in parts if not part.term.d.is_zero()))

    def with_weight(self, z: Exact) -> tuple[Form, Weight]:
        """The form, and the weight that makes its density at zero the density of λ̂."""
        parts = self._parts(z, with_slope=True)
        kept = [part for part in parts if not part.term.d.is_zero()]
        constant = total(part.first + part.second for part in parts if part.term.d.is_zero())
        form = Form(tuple(part.term for part in kept))
        second = [] if form.is_central else [-part.second for part in kept]
        return form, Weight(-constant, [-part.first for part in kept], second)

    def levels(self, z: Exact) -> list[arb]:
        """Continuous functions of z, among whose zeros are all the breakpoints."""
        levels = [part.term.d for part in self._diagonal(z, with_slope=False)]
        return levels + [level for matrix in self._matrices for level in matrix.levels(z)]

    def _parts(self, z: Exact, *, with_slope: bool) -> list[Part]:
        """The terms, to the current precision even where z is beside a breakpoint or an end."""
        wanted = ctx.prec
        for bits in (wanted + 32, 2 * wanted + 64, 4 * wanted + 128):
            with precision(bits), suppress(Undecided):
                afford(self.cost(), "The eigenvalues of this model", "Ask for fewer digits.")
                parts = self._diagonal(z, with_slope=with_slope)
                parts += [part for matrix in self._matrices for part in matrix.parts(z, with_slope)]
                if all(part.term.d.rel_accuracy_bits() >= wanted - 8 for part in parts):
                    return parts
        raise Undecided("a coefficient of the form cannot be told from zero")

    def _diagonal(self, z: Exact, *, with_slope: bool) -> list[Part]:
        """The terms d_t·χ²(ν_t) of Theorem 2."""
        if not self._spectrum.spare:
            return []
        roots, omegas, counts, _ = self._spectrum.eigenvalues()
        at_z, at_lam = (coefficients.factors(omegas, ball(point)) for point in (z, self._lam))
        if self._spectrum.is_centred:
            mean_g, rate = self._spectrum.centring(ball(z))
            right, scale = omegas - at_z * mean_g, 2 / (at_lam * at_lam)
            values = scale * at_z * right
            slopes = scale * (omegas * (omegas - 2 * right) - at_z * at_z * rate)
        else:
            values = coefficients.d(omegas, counts, at_z, at_lam)
            slopes = coefficients.d_slope(omegas, counts, at_z, at_lam) if with_slope else 0 * at_z
        # Of conjugate eigenvalues, exact arithmetic says only that one has a zero coefficient.
        near = [root.factor for root, d in zip(roots, values, strict=True) if d.real.contains(0)]
        parts = []
        for (factor, _), value, slope in zip(roots, values, slopes, strict=True):
            if df := self._spectrum.spare[factor]:
                is_alone = value.real.contains(0) and near.count(factor) == 1
                is_zero = is_alone and self._spectrum.is_breakpoint(factor, z)
                d = arb(0) if is_zero else value.real
                parts.append(Part(Term(d, fmpq(df, 2)), df * slope.real))
        return parts


class _Matrix:
    """A piece on which A(z, λ) has to be diagonalised anew for each z."""

    def __init__(
        self,
        piece: Piece,
        spectrum: ExactSpectrum,
        lam: Exact,
        signal: Sequence[Exact],
        normal: ExactNormal | None,
    ) -> None:
        self.piece, self._spectrum, self._lam, self._signal = piece, spectrum, lam, signal
        self._normal = normal
        self._known: dict[int, tuple[arb_mat, arb_mat, arb_mat]] = {}

    @cached_property
    def _nullity(self) -> int:
        """The dimension on which the form is zero for every z."""
        piece = self.piece
        return piece.nullity_without_trace if self._spectrum.is_nilpotent() else piece.nullity

    def levels(self, z: Exact) -> list[arb]:
        """The eigenvalues in ascending order, without those that are zero for every z."""
        spaces, _ = ball_eigen.eigenspaces(self._matrix(z, slope=False))
        levels = [space.value for space in spaces for _ in space.columns]
        zeros = [i for i, level in enumerate(levels) if level.contains(0)]
        if len(zeros) > self._nullity and self._exact_nullity(z) == len(zeros):
            levels[zeros[0] : zeros[-1] + 1] = [arb(0)] * len(zeros)
        return [level for i, level in enumerate(levels) if i not in zeros[: self._nullity]]

    def parts(self, z: Exact, with_slope: bool) -> list[Part]:
        spaces, vectors = ball_eigen.eigenspaces(self._matrix(z, slope=False))
        values = [self._settled(space, z) for space in spaces]
        mean = (vectors.transpose() * self._setting()[2]).entries()
        shapes = [fmpq(len(space.columns) * self.piece.copies, 2) for space in spaces]
        shifts = [total(mean[j] * mean[j] for j in space.columns) for space in spaces]
        parts = [Part(Term(*term)) for term in zip(values, shapes, shifts, strict=True)]
        if with_slope:
            slope = vectors.transpose() * self._matrix(z, slope=True) * vectors
            weights = slope_weights([part.term for part in parts], spaces, slope, mean)
            parts = [Part(part.term, *pair) for part, pair in zip(parts, weights, strict=True)]
        # A null space that is there for every z adds nothing to the derivative.
        return [
            part
            for part, space in zip(parts, spaces, strict=True)
            if not (part.term.d.is_zero() and len(space.columns) == self._nullity)
        ]

    def _settled(self, space: ball_eigen.Eigenspace, z: Exact) -> arb:
        """The eigenvalue, as an exact zero if it is one."""
        if not space.value.contains(0):
            return space.value
        count = len(space.columns)
        if count == self._nullity or count == self._exact_nullity(z):
            return arb(0)
        raise Undecided("an eigenvalue of the form cannot be told from zero")

    def _exact_nullity(self, z: Exact) -> int | None:
        if (found := self._spectrum.in_field(z)) is None:
            return None
        (u, g), piece = found, self.piece
        if (residuals := self._exact_residuals(u)) is None:
            return None
        # The two `sides`, each as a sum of numbers times matrices.
        of_y, of_lag = residuals
        left, right = [(u**0, of_y), (-u, of_lag)], [(u**0 + u * g, of_lag), (-g, of_y)]
        halves = [(a * b, A.transpose() * piece.lowered(B)) for a, A in left for b, B in right]
        return piece.size - number_field.rank([(c, H + H.transpose()) for c, H in halves])

    def _exact_residuals(self, u: fmpq_mat) -> tuple[fmpq_mat, fmpq_mat] | None:
        return self.piece.residual, self.piece.residual * self.piece.W

    def _matrix(self, z: Exact, *, slope: bool) -> arb_mat:
        """A(z, λ), or its derivative in z."""
        z = ball(z)
        g, rate = self._spectrum.centring(z)
        return self._form(z, (1 + z * g, g), (g + z * rate, rate) if slope else None)

    def _form(self, z: arb, centring: Centring, slopes: Centring | None) -> arb_mat:
        of_y, of_lag, _ = self._setting()
        if slopes is None:
            return score_matrix(of_y, of_lag, z, centring)
        return score_slope(of_y, of_lag, z, centring, slopes)

    def _maps(self, W: arb_mat, inverse: arb_mat) -> tuple[arb_mat, arb_mat]:
        """MS_λ⁻¹ and MWS_λ⁻¹."""
        of_y = self._orthonormal(self.piece.residual) * inverse
        return of_y, of_y * W

    def _setting(self) -> tuple[arb_mat, arb_mat, arb_mat]:
        """The two `_maps` and the mean, for independent normal variables of unit variance."""
        if ctx.prec not in self._known:
            piece, size = self.piece, self.piece.size
            W = self._orthonormal(piece.W) * self._scale()
            try:
                inverse = (ball_eigen.identity(size) - W * ball(self._lam)).inv()
            except ZeroDivisionError:
                raise Undecided("I − λW cannot be told from a singular matrix") from None
            (of_y, of_lag), mean = self._maps(W, inverse), arb_mat(size, 1)
            if self._signal and not piece.is_invariant:
                mean = self._up() * arb_mat(piece.X) * arb_mat([[ball(b)] for b in self._signal])
            if self._normal:
                root, mean = self._normal.standardised(mean)
                of_y, of_lag = of_y * root, of_lag * root
            self._known[ctx.prec] = of_y, of_lag, mean
        return self._known[ctx.prec]

    def _scale(self) -> arb:
        return 1 / ball(self._spectrum.eigenvalues().divisor)

    def _up(self, power: Callable[[arb], arb] = arb.sqrt) -> arb_mat:
        """The diagonal matrix that takes the piece's coordinates to orthonormal ones."""
        matrix = arb_mat(self.piece.size, self.piece.size)
        for i, length in enumerate(self.piece.metric):
            matrix[i, i] = power(arb(length))
        return matrix

    def _orthonormal(self, matrix: fmpq_mat) -> arb_mat:
        return self._up() * arb_mat(matrix) * self._up(arb.rsqrt)


class _ErrorMatrix(_Matrix):
    """The same in the error model, whose form is zero on all of X."""

    @cached_property
    def _nullity(self) -> int:
        return int(self.piece.X.ncols())

    def _exact_residuals(self, u: fmpq_mat) -> tuple[fmpq_mat, fmpq_mat] | None:
        """They depend on u, which must therefore be rational."""
        if u.nrows() > 1:
            return None
        piece, (_, C, W) = self.piece, self.piece.held
        filtered = Filtered(C, W * C, u[0, 0], piece.adjoint)
        return filtered.residuals(piece.residual, W * piece.residual)

    def _maps(self, W: arb_mat, inverse: arb_mat) -> tuple[arb_mat, arb_mat]:
        """MS_λ⁻¹ and its lag."""
        of_y = self._orthonormal(self.piece.residual) * inverse
        return of_y, self._orthonormal(self.piece.held.W) * self._scale() * of_y

    def _form(self, z: arb, centring: Centring, slopes: Centring | None) -> arb_mat:
        (of_y, of_lag, _), (_, C, W), up = self._setting(), self.piece.held, self._up()
        filtered = Filtered(up * arb_mat(C), up * arb_mat(W * C) * self._scale(), z)
        if slopes is None:
            return filtered.matrix(of_y, of_lag, centring)
        return filtered.slope(of_y, of_lag, centring, slopes)

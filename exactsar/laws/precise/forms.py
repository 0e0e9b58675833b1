"""The χ² sum that is negative exactly when λ̂ ≤ z (Theorem 1), in balls."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from flint import arb, arb_mat, ctx, fmpq

from exactsar.base.types import Exact
from exactsar.laws.precise.exact_roots import ExactSpectrum
from exactsar.laws.precise.pieces import Piece
from exactsar.laws.score_form import score_matrix, score_slope, sides
from exactsar.linalg import coefficients
from exactsar.quadform.precise import ball_eigen
from exactsar.quadform.precise.balls import Undecided, afford, ball, precision, total, work
from exactsar.quadform.precise.form import Form, Term, Weight


class Part(NamedTuple):
    """A term of the sum, and its share of the `Weight` that gives the derivative in z."""

    term: Term
    first: arb = arb(0)
    second: arb = arb(0)


class Forms:
    """The form at each z: closed terms for the diagonal pieces, and a matrix for each other."""

    def __init__(
        self, spectrum: ExactSpectrum, pieces: Sequence[Piece], lam: Exact, signal: Sequence[Exact]
    ) -> None:
        self._spectrum, self._lam = spectrum, lam
        self._matrices = [_Matrix(p, spectrum, lam, signal) for p in pieces if not p.is_diagonal]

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
        values = coefficients.d(omegas, counts, at_z, at_lam)
        slopes = coefficients.d_slope(omegas, counts, at_z, at_lam) if with_slope else 0 * values
        parts = []
        for (factor, _), value, slope in zip(roots, values, slopes, strict=True):
            if df := self._spectrum.spare[factor]:
                is_zero = value.real.contains(0) and self._spectrum.is_breakpoint(factor, z)
                d = arb(0) if is_zero else value.real
                parts.append(Part(Term(d, fmpq(df, 2)), df * slope.real))
        return parts


class _Matrix:
    """A piece on which A(z, λ) has to be diagonalised anew for each z."""

    def __init__(
        self, piece: Piece, spectrum: ExactSpectrum, lam: Exact, signal: Sequence[Exact]
    ) -> None:
        self.piece, self._spectrum, self._lam, self._signal = piece, spectrum, lam, signal
        self._nullity = piece.nullity_without_trace if spectrum.is_nilpotent() else piece.nullity
        self._known: dict[int, tuple[arb_mat, arb_mat, arb_mat]] = {}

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
            parts = self._with_slopes(parts, spaces, slope, mean)
        # A null space that is there for every z adds nothing to the derivative.
        return [
            part
            for part, space in zip(parts, spaces, strict=True)
            if not (part.term.d.is_zero() and len(space.columns) == self._nullity)
        ]

    def _with_slopes(
        self,
        parts: list[Part],
        spaces: list[ball_eigen.Eigenspace],
        slope: arb_mat,
        mean: list[arb],
    ) -> list[Part]:
        """tr(RA′) + μ'RA′Rμ, with R = (I − 2sA)⁻¹, in partial fractions."""
        means = arb_mat(len(mean), len(spaces))
        for i, space in enumerate(spaces):
            for j in space.columns:
                means[j, i] = mean[j]
        cross = (means.transpose() * slope * means).tolist()
        result = []
        for i, (part, space) in enumerate(zip(parts, spaces, strict=True)):
            d = part.term.d
            first = self.piece.copies * total(slope[j, j] for j in space.columns)
            if not self.piece.is_invariant:
                others = (cross[i][k] / (d - p.term.d) for k, p in enumerate(parts) if k != i)
                first += 2 * d * total(others)
            result.append(Part(part.term, first, cross[i][i]))
        return result

    def _settled(self, space: ball_eigen.Eigenspace, z: Exact) -> arb:
        """The eigenvalue, as an exact zero if it is one."""
        if not space.value.contains(0):
            return space.value
        count = len(space.columns)
        if count == self._nullity or count == self._exact_nullity(z):
            return arb(0)
        raise Undecided("an eigenvalue of the form cannot be told from zero")

    def _exact_nullity(self, z: Exact) -> int | None:
        u = self._spectrum.undivided(z)
        if u is None:
            return None
        piece, g = self.piece, self._spectrum.mean_g(u)
        left, right = sides(piece.residual, piece.residual * piece.W, u, (1 + u * g, g))
        half = left.transpose() * piece.lowered(right)
        return int(piece.size - (half + half.transpose()).rank())

    def _matrix(self, z: Exact, *, slope: bool) -> arb_mat:
        """A(z, λ), or its derivative in z."""
        _, omegas, counts, _ = self._spectrum.eigenvalues()
        z = ball(z)
        gs = coefficients.g(omegas, coefficients.factors(omegas, z))
        g = coefficients.average(gs, counts)[0].real
        of_y, of_lag, _ = self._setting()
        if not slope:
            return score_matrix(of_y, of_lag, z, (1 + z * g, g))
        rate = coefficients.average(gs * gs, counts)[0].real
        return score_slope(of_y, of_lag, z, (1 + z * g, g), (g + z * rate, rate))

    def _setting(self) -> tuple[arb_mat, arb_mat, arb_mat]:
        """MS_λ⁻¹, MWS_λ⁻¹ and the mean, in an orthonormal basis."""
        if ctx.prec not in self._known:
            piece, size = self.piece, self.piece.size
            up, down = arb_mat(size, size), arb_mat(size, size)
            for i, length in enumerate(piece.metric):
                up[i, i], down[i, i] = arb(length).sqrt(), arb(length).rsqrt()
            W = up * arb_mat(piece.W) * down * (1 / ball(self._spectrum.eigenvalues().divisor))
            try:
                inverse = (ball_eigen.identity(size) - W * ball(self._lam)).inv()
            except ZeroDivisionError:
                raise Undecided("I − λW cannot be told from a singular matrix") from None
            of_y = up * arb_mat(piece.residual) * down * inverse
            mean = arb_mat(size, 1)
            if not piece.is_invariant:
                mean = up * arb_mat(piece.X) * arb_mat([[ball(b)] for b in self._signal])
            self._known[ctx.prec] = of_y, of_y * W, mean
        return self._known[ctx.prec]

"""The matrices of a ratio of quadratic forms as fractions, and all that they decide exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np
from flint import arb, arb_mat, ctx, fmpq, fmpq_mat

from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.types import Array
from exactsar.quadform.precise import ball_eigen
from exactsar.quadform.precise.ball_law import exact_number
from exactsar.quadform.precise.balls import Undecided, precision, rational

# The exact test of a matrix's signs takes the cube of its rows, in ever longer fractions.
_MOST_ROWS = 150
# Cholesky's factor in balls loses about this many bits for each row, and a few more.
_BITS_PER_ROW, _FACTOR_BITS = 2, 64


@dataclass(frozen=True, eq=False)
class ExactRatio:
    """`copies` of v'Av and v'Bv. The covariance is definite, and no direction is null in both."""

    A: fmpq_mat
    B: fmpq_mat
    mean: fmpq_mat
    covariance: fmpq_mat
    copies: int = 1
    _known: dict[int, tuple[arb_mat, arb_mat, arb_mat]] = field(default_factory=dict)

    @classmethod
    def read(
        cls, A: Array, B: Array | None, mean: Array | None, covariance: Array | None
    ) -> ExactRatio:
        """From the caller's own numbers, which doubles have checked."""
        n = len(A)
        if n > _MOST_ROWS:
            raise PrecisionError(
                f"digits= covers matrices of {_MOST_ROWS} rows, and these have {n:,}.",
                advice="Leave out digits=, for ten digits in double precision.",
            )
        top, bottom = _symmetric("A", A, n), _symmetric("B", B, n)
        _require_semi_definite("B", bottom)
        centre = fmpq_mat(n, 1) if mean is None else _matrix("mean", mean.reshape(n, 1))
        L, variances = _require_semi_definite("covariance", _symmetric("covariance", covariance, n))
        rows = L.transpose()
        along = (rows * L).solve(rows * centre)
        if L * along != centre:
            raise InputError(f"covariance does not span the mean exactly. {_EXACTLY}")
        return cls.of(rows * top * L, rows * bottom * L, along, diagonal(variances))

    @classmethod
    def of_floats(cls, A: Array, B: Array, mean: Array) -> ExactRatio:
        """Each float as the binary fraction that it is."""
        parts = (np.vectorize(Fraction, [object])(part) for part in (A, B, mean[:, None]))
        top, bottom, centre = (_matrix("A", part) for part in parts)
        return cls(top, bottom, centre, diagonal([1] * len(mean)))

    @classmethod
    def of(
        cls, A: fmpq_mat, B: fmpq_mat, mean: fmpq_mat, covariance: fmpq_mat, copies: int = 1
    ) -> ExactRatio:
        """In the fewest combinations of the variables that the two forms depend on."""
        rows, places = _echelon(fmpq_mat(A.tolist() + B.tolist()))
        variance = rows * covariance * rows.transpose()
        return cls(_part(A, places), _part(B, places), rows * mean, variance, copies)

    @property
    def size(self) -> int:
        return int(self.A.nrows())

    @cached_property
    def is_central(self) -> bool:
        return not any(self.mean.entries())

    @cached_property
    def spherical_scale(self) -> fmpq | None:
        """The c for which v'Bv is c times a central χ², if there is one."""
        product = self.B * self.covariance
        is_scalar = self.is_central and product == diagonal([product[0, 0]] * self.size)
        return product[0, 0] if is_scalar else None

    def whitened(self) -> tuple[arb_mat, arb_mat, arb_mat]:
        """A, B and the mean, for independent variables of unit variance."""
        if (bits := ctx.prec) not in self._known:
            with precision(bits + _FACTOR_BITS + _BITS_PER_ROW * self.size):
                L = _root(self.covariance)
                A, B = (L.transpose() * arb_mat(part) * L for part in (self.A, self.B))
                mean = L.transpose() * arb_mat(self.covariance.solve(self.mean))
            self._known[bits] = A, B, mean
        return self._known[bits]

    def nullity(self, x: fmpq) -> int:
        return self.size - int((self.A - self.B * x).rank())

    @cached_property
    def _split(self) -> tuple[list[int], fmpq_mat]:
        """Coordinates on which B is definite, and columns that span its null space."""
        basis, count = self.B.numer_denom()[0].nullspace()
        entries = [v for row in basis.tolist() for v in row[:count]]
        return _echelon(self.B)[1], fmpq_mat(self.size, count, entries)

    @property
    def rank(self) -> int:
        return len(self._split[0])

    @property
    def growth(self) -> int:
        """The degree of v'Av along the null space of B."""
        null = self._split[1]
        return 1 + any((null.transpose() * self.A * null).entries()) if null.ncols() else 0

    def support(self) -> tuple[arb, arb]:
        (places, null), A = self._split, self.A
        is_bounded = [True, True]
        if null.ncols():
            corner = null.transpose() * A * null
            is_regular = corner.rank() == null.ncols()
            is_bounded = [is_regular and _factored(corner * side) is not None for side in (1, -1)]
            if not any(is_bounded):
                return arb.neg_inf(), arb.pos_inf()
            A = A - A * null * corner.solve(null.transpose() * A)
        A, B = _part(A, places), _part(self.B, places)
        spaces = ball_eigen.eigenspaces(
            ExactRatio(A, B, fmpq_mat(len(places), 1), B.inv()).whitened()[0]
        )[0]
        low, high = (
            arb(0) if value.contains(0) and len(columns) == len(places) - A.rank() else value
            for value, columns in (spaces[0], spaces[-1])
        )
        return low if is_bounded[0] else arb.neg_inf(), high if is_bounded[1] else arb.pos_inf()


_EXACTLY = (
    "With digits=, a float means the decimal that it prints as. Give whole numbers or Fractions, "
    "or leave out digits=."
)


def diagonal(values: Sequence[fmpq | int]) -> fmpq_mat:
    matrix = fmpq_mat(len(values), len(values))
    for i, value in enumerate(values):
        matrix[i, i] = value
    return matrix


def _matrix(name: str, values: Array) -> fmpq_mat:
    numbers = [exact_number(name, int(v) if isinstance(v, np.bool_) else v) for v in values.flat]
    if not all(isinstance(number, Fraction) for number in numbers):
        raise InputError(
            f"With digits=, {name} needs rational entries. Give fractions or decimals."
        )
    return fmpq_mat(*values.shape, list(map(rational, numbers)))


def _symmetric(name: str, values: Array | None, n: int) -> fmpq_mat:
    if values is None:
        return diagonal([1] * n)
    matrix = _matrix(name, values)
    return (matrix + matrix.transpose()) / 2


def _part(matrix: fmpq_mat, places: list[int]) -> fmpq_mat:
    return fmpq_mat(len(places), len(places), [matrix[i, j] for i in places for j in places])


def _echelon(matrix: fmpq_mat) -> tuple[fmpq_mat, list[int]]:
    """The rows of the reduced echelon form that are not zero, and their leading columns."""
    reduced, rank = matrix.rref()
    rows = reduced.tolist()[:rank]
    leading = [next(j for j, v in enumerate(row) if v) for row in rows]
    return fmpq_mat(rank, matrix.ncols(), [v for row in rows for v in row]), leading


def _factored(matrix: fmpq_mat) -> tuple[fmpq_mat, list[fmpq]] | None:
    """L and positive d with matrix = L·diag(d)·L', or None if it is not semi-definite."""
    n, columns, lengths = matrix.nrows(), [], []
    for i in range(n):
        row, length = fmpq_mat(1, n, [matrix[i, j] for j in range(n)]), matrix[i, i]
        if length < 0 or (length == 0 and any(row.entries())):
            return None
        if length:
            matrix = matrix - row.transpose() * (row / length)
            columns += (row / length).entries()
            lengths.append(length)
    return fmpq_mat(len(lengths), n, columns).transpose(), lengths


def _require_semi_definite(name: str, matrix: fmpq_mat) -> tuple[fmpq_mat, list[fmpq]]:
    if (found := _factored(matrix)) is None:
        raise InputError(
            f"{name} is not positive semi-definite in exact arithmetic.", advice=_EXACTLY
        )
    return found


def _root(covariance: fmpq_mat) -> arb_mat:
    """Cholesky's lower factor."""
    rest, n, columns = arb_mat(covariance), covariance.nrows(), []
    for i in range(n):
        if not rest[i, i] > 0:
            raise Undecided("the covariance cannot be told from a singular one")
        row = arb_mat(1, n, [rest[i, j] if j >= i else 0 for j in range(n)]) * rest[i, i].rsqrt()
        rest -= row.transpose() * row
        columns.append(row.entries())
    return arb_mat(columns).transpose()

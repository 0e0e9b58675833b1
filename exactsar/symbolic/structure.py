"""W as a direct sum of small exact matrices, each repeated some number of times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr, ImmutableMatrix
from sympy.polys.matrices import DomainMatrix

from exactsar.base.errors import InputError, listing
from exactsar.symbolic.algebra import polynomial_of, tidy
from exactsar.symbolic.domain import Domain
from exactsar.symbolic.real_roots import X
from exactsar.weights.block_links import BlockLinks
from exactsar.weights.lattices import LatticeLinks
from exactsar.weights.links import Links
from exactsar.weights.patterns import Pattern
from exactsar.weights.products import ProductLinks
from exactsar.weights.scaling import Scaling

# Past these sizes exact algebra takes too long, so a request is refused at once.
MOST_UNITS = 128
MOST_BLOCKS = 40
MOST_SYMBOLS = 8
MOST_SYMBOLIC_BLOCKS = 6
MOST_PATTERN_WORK = 16
MOST_DEGREE = 20


def too_large(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(
            f"Too large for exact algebra: {what} is {count:,}, and the limit is {limit}. Use the "
            "numeric route, mle_distribution(weights, lam), which also takes digits=."
        )


@dataclass(frozen=True)
class Piece:
    """W on an invariant subspace, in a basis with inner products `gram`. It occurs `copies` times.

    The contrasts within a block are a 1 × 1 piece, and the block means give the quotient matrix.
    Each vector of the basis is a dummy, times the square root of its entry in `stretch`, if any.
    A piece that `has_intercept` holds that regressor, though W does not keep it to itself.
    """

    matrix: ImmutableMatrix
    gram: ImmutableMatrix
    copies: Expr
    within: bool = False
    stretch: tuple[Expr, ...] = ()
    has_intercept: bool = False

    @classmethod
    def scalar(cls, value: Expr, copies: Expr, within: bool = False) -> Piece:
        return cls(ImmutableMatrix([[value]]), ImmutableMatrix([[1]]), copies, within)

    @property
    def size(self) -> int:
        return int(self.matrix.rows)

    @property
    def ones(self) -> ImmutableMatrix:
        """The vector of ones in this basis."""
        return ImmutableMatrix([1 / sympy.sqrt(s) for s in self.stretch] or [1] * self.size)

    def times(self, count: Expr) -> Piece:
        return replace(self, copies=tidy(self.copies * count))

    def on_dummies(self, matrix: ImmutableMatrix) -> ImmutableMatrix:
        """A matrix in this basis, as one in the basis of plain dummies."""
        scales = sympy.diag(*self.ones)
        return ImmutableMatrix(scales.inv() * matrix * scales) if self.stretch else matrix

    def made_symmetric(self, row_sums: Sequence[Expr]) -> Piece:
        """From D⁻¹A to D^(-1/2) A D^(-1/2), which is the same rational matrix in another basis."""
        stretch = tuple(sympy.sympify(total or 1) for total in row_sums)
        if self.size == 1:
            return self
        return replace(self, gram=self.gram * sympy.diag(*stretch), stretch=stretch)

    @cached_property
    def residual_gram(self) -> ImmutableMatrix:
        """The inner products of what is left of the basis, once any intercept is taken off."""
        if not self.has_intercept:
            return self.gram
        along = self.gram * self.ones
        return self.gram - along * along.T / tidy((self.ones.T * along)[0])

    @cached_property
    def characteristic(self) -> Expr:
        if self.size == 1:
            return X - self.matrix[0]
        (matrix,) = over_one_field(self.matrix)
        terms = (matrix.to_dfm() if matrix.domain.is_QQ else matrix).charpoly()
        return polynomial_of([matrix.domain.to_sympy(term) for term in terms], X)

    @cached_property
    def is_symmetric(self) -> bool:
        if self.size < 2 or self.has_intercept:
            return not self.has_intercept
        matrix, gram = over_one_field(self.matrix, self.gram)
        return bool((gram * matrix - matrix.transpose() * gram).is_zero_matrix)

    @cached_property
    def adjoint(self) -> ImmutableMatrix:
        """W′ in this basis."""
        matrix, gram = over_one_field(self.matrix, self.gram)
        return tidy_matrix(gram.inv() * matrix.transpose() * gram)

    def keeps(self, basis: ImmutableMatrix) -> bool:
        """Whether W maps the span of the columns into itself."""
        matrix, columns = over_one_field(self.matrix, basis)
        return bool(columns.hstack(matrix * columns).rank() == columns.rank())

    def modulo(self, basis: ImmutableMatrix) -> Piece:
        """F′WF, where F spans the orthogonal complement of the columns."""
        matrix, gram, columns = over_one_field(self.matrix, self.gram, basis)
        rows = (columns.transpose() * gram).nullspace()
        if not rows.shape[0]:
            return replace(self, matrix=ImmutableMatrix(), gram=ImmutableMatrix())
        inner = rows * gram * rows.transpose()
        reduced = inner.inv() * rows * gram * matrix * rows.transpose()
        return replace(self, matrix=tidy_matrix(reduced), gram=tidy_matrix(inner))

    def shared_eigenspace(self, value: Expr) -> ImmutableMatrix:
        """The eigenvectors that W and W′ have in common for this eigenvalue."""
        shift = value * sympy.eye(self.size)
        (stacked,) = over_one_field((self.matrix - shift).col_join(self.adjoint - shift))
        return tidy_matrix(stacked.nullspace().transpose())


def over_one_field(*matrices: sympy.MatrixBase) -> list[DomainMatrix]:
    """The matrices over the smallest field that holds all their entries."""
    first, *rest = (DomainMatrix.from_Matrix(m, fmt="dense", extension=True) for m in matrices)
    return [m.to_field() for m in (first.unify(*rest) if rest else [first])]


def tidy_matrix(matrix: DomainMatrix) -> ImmutableMatrix:
    return ImmutableMatrix(matrix.to_Matrix().applyfunc(tidy))


def pieces_of(weights: Links) -> list[Piece]:
    """The pieces of W before division by its divisor."""
    if weights.scaling.symmetric:
        return _symmetric_pieces(weights)
    if not isinstance(weights, BlockLinks):
        return [whole(weights)]
    require_few_blocks(weights)
    return [piece for pattern in weights.patterns for piece in pattern_pieces(pattern)]


def _symmetric_pieces(weights: Links) -> list[Piece]:
    raw, rows = (pieces_of(replace(weights, scaling=Scaling(rows))) for rows in (False, True))
    pairs = zip(rows, raw, strict=True)
    return [piece.made_symmetric(row_sums(unscaled.matrix)) for piece, unscaled in pairs]


def row_sums(matrix: ImmutableMatrix) -> tuple[Expr, ...]:
    return tuple(tidy(sum(row)) for row in matrix.tolist())


def joined(pieces: Sequence[Piece]) -> Piece:
    """One piece for all of them, whose basis is summed over the copies of each."""
    matrix = ImmutableMatrix(sympy.diag(*(piece.matrix for piece in pieces)))
    gram = ImmutableMatrix(sympy.diag(*(piece.gram * piece.copies for piece in pieces)))
    stretch = tuple(s for piece in pieces for s in piece.stretch or [sympy.S.One] * piece.size)
    return Piece(matrix, gram, sympy.S.One, stretch=stretch if set(stretch) != {1} else ())


def require_few_blocks(weights: BlockLinks) -> None:
    patterns = weights.patterns
    blocks = sum(len(p.sizes) for p in patterns)
    too_large("the number of different blocks", blocks, MOST_BLOCKS)
    if weights.symbols:
        too_large("with symbols, the number of different blocks", blocks, MOST_SYMBOLIC_BLOCKS)
        work = max(len(replace(p, copies=1).symbols()) * len(p.sizes) for p in patterns)
        too_large("in one pattern, the number of symbols times blocks", work, MOST_PATTERN_WORK)


def pattern_pieces(pattern: Pattern) -> list[Piece]:
    """The block means, then the contrasts within each block that has any."""
    quotient = ImmutableMatrix(pattern.quotient()).applyfunc(tidy)
    gram = ImmutableMatrix(sympy.diag(*pattern.sizes))
    inner = (piece for i in range(len(pattern.sizes)) for piece in contrasts(pattern, i))
    return [Piece(quotient, gram, sympy.sympify(pattern.copies)), *inner]


def contrasts(pattern: Pattern, i: int) -> list[Piece]:
    """The contrasts within block i."""
    spaces = ((tidy(value), tidy(dimension)) for value, dimension in pattern.contrasts(i))
    return [
        Piece.scalar(w, pattern.copies * count, within=True) for w, count in spaces if count != 0
    ]


def whole(weights: Links) -> Piece:
    """A matrix without stated structure, as one piece."""
    too_large("the number of units", weights.n, MOST_UNITS)
    if weights.given is None:
        require_exact("weights", weights.raw.data)
    entries = sympy.SparseMatrix(weights.n, weights.n, weights.exact_entries())
    return Piece(ImmutableMatrix(entries), ImmutableMatrix(sympy.eye(weights.n)), sympy.S.One)


def require_exact(name: str, values: ArrayLike) -> None:
    """Refuse floats that are not whole: 0.333 is not a third, and its eigenvalues differ."""
    inexact = [
        value
        for value in np.asarray(values, dtype=object).flat
        if (isinstance(value, float | np.floating) and not float(value).is_integer())
        or (isinstance(value, sympy.Basic) and any(f % 1 for f in value.atoms(sympy.Float)))
    ]
    if inexact:
        scale = ', or give whole numbers and scale with Weights(A).normalize("row")'
        raise InputError(
            f"The {name} are inexact: they hold floats such as {inexact[0]}. Exact algebra needs "
            f'integers, Fractions or strings such as "1/3"{scale if name == "weights" else ""}. '
            "For floats, use the numeric route, mle_distribution(weights, lam)."
        )


def least_sizes(weights: Links) -> list[tuple[str, Expr | int, int]]:
    """Each whole number that a family is made of: its name, itself and its least value."""
    if isinstance(weights, ProductLinks):
        # The groups of one factor need not be smaller than those of the other.
        parts = least_sizes(weights.first) + least_sizes(weights.second)
        return [(f"{name} in a product", size, least) for name, size, least in parts]
    if isinstance(weights, LatticeLinks):
        ring = 2 * max(weights.offsets) + 1
        least = {"path": 2, "lattice": 1}.get(weights.family, ring)
        return [(f"The size of a {weights.family}", size, least) for size in weights.shape]
    if not isinstance(weights, BlockLinks):
        return []
    sizes = []
    for pattern in weights.raw_patterns:
        for i, size in enumerate(pattern.sizes):
            if weights.is_groups:
                sizes.append(("A group size", size, 2))
            elif pattern.cell(i) == 0:
                sizes.append(("The size of a group", size, 2))
            elif pattern.cells:
                sizes.append(("The size of a part", pattern.cell(i), 1))
                sizes.append(
                    ("A count of parts", tidy(pattern.parts(i)), 1 + (len(pattern.sizes) == 1))
                )
            else:
                sizes.append(("A block size", size, 1))
    return sizes + [("A count", p.copies, 1) for p in weights.raw_patterns]


def domain_of(weights: Links, symbols: set[Expr], periods: Expr | None) -> Domain:
    """The values that the symbols may take. Group sizes ascend in the order given."""
    parts = [(name, sympy.sympify(size), least) for name, size, least in least_sizes(weights)]
    parts += [] if periods is None else [("The number of periods", periods, 1)]
    too_large("the number of symbols", len(symbols), MOST_SYMBOLS)
    if len({str(symbol) for symbol in symbols}) < len(symbols):
        raise InputError(
            f"Two of the symbols {listing(sorted(symbols, key=str), 12)} have one name but "
            "different assumptions. Create each symbol once."
        )
    for name, size, least in parts:
        _require_whole(name, size, least)
    sizes = set().union(*(size.free_symbols for _, size, _ in parts))
    # A divisor is the largest of several numbers, and a size listed first is taken as the lesser.
    domain = Domain(sizes, symbols - sizes, prefers_large=not weights.scaling.divisor)
    smaller: list[Expr] = []
    for name, size, least in parts:
        if name == "A group size":
            for other in reversed(smaller):
                domain.bound(other, size, strict=True)
            smaller.append(size)
        domain.bound(least, size)
    return domain


def _require_whole(name: str, size: Expr, least: int) -> None:
    if not size.free_symbols:
        return
    plain = {symbol: sympy.Dummy(integer=True, positive=True) for symbol in size.free_symbols}
    possible = size.xreplace(plain)
    if size.has(sympy.Float) or False in (size.is_integer, possible.is_integer):
        raise InputError(f"{name} must be a whole number, which {size} cannot be.")
    if (size - least).is_negative or (possible - least).is_negative:
        raise InputError(f"{name} must be at least {least}, which {size} cannot be.")
    if not size.is_polynomial():
        raise InputError(f"{name} must be a polynomial in its symbols, not {size}. Use one symbol.")

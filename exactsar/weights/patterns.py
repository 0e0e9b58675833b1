"""An arrangement of blocks whose members are alike, in exact numbers or symbols."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from exactsar.base.errors import InputError
from exactsar.base.rationals import has_symbols
from exactsar.base.stored import Stored
from exactsar.base.types import Array, Exact, Size
from exactsar.weights.scaling import geometric_mean, no_square_root

if TYPE_CHECKING:
    from sympy import Expr, Symbol

# The links of a group: one block, with everyone linked to everyone.
GROUP = ((Fraction(1),),)


@dataclass(frozen=True)
class Pattern(Stored, kind="pattern"):
    """Unconnected `copies` of one arrangement of blocks.

    `links[i][j]` is the weight from a member of block i to each other member of block j. So W is
    −links[i][i] on the contrasts within block i, and the quotient matrix on the block means.
    Sizes are ints or sympy expressions; links are Fractions or sympy expressions.

    A member is not linked to itself. `cells` changes that for each block: 0 links it to itself
    too, and m cuts the block into parts of m, one after another, with no links inside a part.
    """

    sizes: tuple[Size, ...]
    links: tuple[tuple[Fraction | Expr, ...], ...]
    copies: Size = 1
    cells: tuple[Size, ...] = ()

    @property
    def units(self) -> Size:
        return self.copies * sum(self.sizes)

    def cell(self, i: int) -> Size:
        """How many members of its own block a member of block i is not linked to."""
        return self.cells[i] if self.cells else 1

    def parts(self, i: int) -> Size:
        """How many cells block i has, or members if it has no cells."""
        size, cell = self.sizes[i], self.cell(i) or 1
        return size / cell if has_symbols(size) else size // cell

    def contrasts(self, i: int) -> list[tuple[Fraction | Expr, Size]]:
        """W's eigenvalue on each space of contrasts within block i, and its dimension in one copy.

        Those between its parts come first, then any within them.
        """
        between = (-self.links[i][i] * self.cell(i), self.parts(i) - 1)
        inside = self.sizes[i] - self.parts(i)
        return [between] if inside == 0 else [between, (Fraction(0), inside)]

    def quotient(self) -> list[list[Exact]]:
        """The total weight from one member of block i to block j."""
        return [
            [link * (self.sizes[j] - self.cell(i) * int(i == j)) for j, link in enumerate(row)]
            for i, row in enumerate(self.links)
        ]

    def row_standardised(self) -> Pattern:
        links = []
        for row, totals in zip(self.links, self.quotient(), strict=True):
            total = sum(totals)
            if total == 0 and any(part != 0 for part in totals):
                raise InputError(
                    "A row of the pattern sums to zero, so it cannot be scaled to one. "
                    'Use normalize="spectral" or "minmax".'
                )
            links.append(tuple(link / total if total != 0 else Fraction(0) for link in row))
        return replace(self, links=tuple(links))

    def symmetrically_scaled(self) -> Pattern:
        """Each link over the square roots of the row sums at both its ends."""
        quotient = self.quotient()
        sums = [sum(row) for row in quotient]

        def scaled(i: int, j: int) -> Fraction | Expr:
            if quotient[i][j] == 0:
                return Fraction(0)
            for end in (i, j):
                # A sign that symbols leave open compares as neither True nor False.
                if (sums[end] <= 0) in (True,):
                    raise no_square_root(f"block {end}, counting from 0,")
            return self.links[i][j] / geometric_mean(sums[i], sums[j])

        blocks = range(len(sums))
        return replace(self, links=tuple(tuple(scaled(i, j) for j in blocks) for i in blocks))

    def orthonormal_quotient(self) -> Array:
        """The quotient matrix in floats, acting on block indicators of unit length."""
        roots = np.sqrt(np.array(self.sizes, dtype=float))
        return roots[:, None] * np.array(self.quotient(), dtype=float) / roots

    def symbols(self) -> set[Symbol]:
        parts = [*self.sizes, self.copies, *(link for row in self.links for link in row)]
        return {symbol for part in parts if has_symbols(part) for symbol in part.free_symbols}

    def within(self) -> list[tuple[Fraction | Expr, int]]:
        """The eigenvalues on the contrasts within blocks, with their multiplicities."""
        spaces = (space for i in range(len(self.sizes)) for space in self.contrasts(i))
        return [(value, dimension * self.copies) for value, dimension in spaces if dimension]

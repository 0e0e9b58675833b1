"""The Cartesian and Kronecker products of two graphs."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Literal, TypeAlias

import scipy.sparse as sp

from exactsar.base.checks import affordable
from exactsar.weights.links import Entries, Links, require_listable

if TYPE_CHECKING:
    from sympy import Symbol

ProductKind: TypeAlias = Literal["cartesian", "kronecker"]
_BYTES_PER_LINK = 50.0


@dataclass(frozen=True, eq=False, repr=False)
class ProductLinks(Links, kind="product"):
    """The Kronecker sum or product of two unscaled matrices. Unit (i, j) has j running fastest."""

    first: Links
    second: Links
    how: ProductKind

    @property
    def n(self) -> int:
        return self.first.n * self.second.n

    def describe(self) -> str:
        first, second = self.first.describe(), self.second.describe()
        return f"{self.how.capitalize()} product of ({first}) and ({second}); {self.n} units"

    @cached_property
    def symbols(self) -> set[Symbol]:
        return self.first.symbols | self.second.symbols

    def check_scaling(self) -> None:
        """The matrix can wait, since `derive` needs only the factors."""

    @cached_property
    def raw(self) -> sp.csr_array:
        self.require_numbers()
        require_listable(self.n)
        ours, theirs = (int(f.operator.neighbour_counts.sum()) for f in (self.first, self.second))
        is_kronecker = self.how == "kronecker"
        links = ours * theirs if is_kronecker else ours * self.second.n + self.first.n * theirs
        what = f"The matrix of this product, with {links:,} links,"
        affordable(_BYTES_PER_LINK * links, what, "Use smaller factors, or pass it to derive().")
        a, b = self.first.raw, self.second.raw
        matrix = sp.csr_array(sp.kron(a, b, "csr") if is_kronecker else sp.kronsum(b, a, "csr"))
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return matrix

    @cached_property
    def given(self) -> Entries:
        first, second, width = (
            self.first.exact_entries(),
            self.second.exact_entries(),
            self.second.n,
        )
        terms = [(first, second)]
        if self.how == "cartesian":
            terms = [(first, _identity(width)), (_identity(self.first.n), second)]
        entries: Entries = defaultdict(Fraction)
        for outer, inner in terms:
            for (i, j), a in outer.items():
                for (k, m), b in inner.items():
                    entries[i * width + k, j * width + m] += a * b
        return {place: value for place, value in entries.items() if value != 0}


def _identity(n: int) -> Entries:
    return {(i, i): Fraction(1) for i in range(n)}

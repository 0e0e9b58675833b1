"""The normalisations of a weights matrix."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np
import scipy.sparse as sp

from exactsar.base.checks import choice
from exactsar.base.errors import InputError, listing
from exactsar.base.stored import Stored

if TYPE_CHECKING:
    from sympy import Expr

Normalization: TypeAlias = Literal["row", "symmetric", "spectral", "minmax", "norm"]

# A row's sum is zero if it is less than this share of its entries.
_CANCELLED = 1e-14
_DIVISORS = {
    "spectral": "divided by its spectral radius",
    "minmax": "divided by the smaller of its largest row sum and largest column sum",
    "norm": "divided by its spectral norm",
}


@dataclass(frozen=True)
class Scaling(Stored, kind="scaling"):
    """How W came from its raw values: scaled by its row sums D, then all divided by one number.

    Keeping the recipe lets exact arithmetic repeat it, so that a row of three links holds thirds.
    """

    # D⁻¹W.
    rows: bool = False
    divisor: str | None = None
    # D^(-1/2) W D^(-1/2), in place of `rows`.
    symmetric: bool = False

    def then(self, how: Normalization | None) -> Scaling:
        if how is None:
            return self
        choice("normalize", how, get_args(Normalization))
        if how in _DIVISORS:
            return replace(self, divisor=how)
        return Scaling(rows=how == "row", symmetric=how == "symmetric")

    def __str__(self) -> str:
        steps = ["row-standardised"] if self.rows else []
        if self.symmetric:
            steps.append("scaled symmetrically by the square roots of its row sums")
        if self.divisor:
            steps.append(_DIVISORS[self.divisor])
        return ", then ".join(steps) or "used as given"


def standardise_rows(matrix: sp.csr_array, ids: tuple[object, ...] | None) -> sp.csr_array:
    """Scale each row to sum to one. An island keeps its row of zeros."""
    # A full matrix may fill the memory, so only one more array of values exists at a time.
    places = (matrix.indices, matrix.indptr)
    sizes = sp.csr_array((np.abs(matrix.data), *places), shape=matrix.shape).sum(axis=1)
    sums = matrix.sum(axis=1)
    cancelled = np.flatnonzero((sizes > 0) & (np.abs(sums) <= _CANCELLED * sizes))
    if cancelled.size:
        units = cancelled if ids is None else [ids[i] for i in cancelled]
        raise InputError(
            f"The weights of unit {listing(units)} sum to zero, so the row cannot be scaled to "
            'one. Use normalize="spectral" or "minmax".'
        )
    data = np.repeat(sums, np.diff(matrix.indptr)).astype(float, copy=False)
    np.divide(matrix.data, data, out=data)
    return sp.csr_array((data, *places), shape=matrix.shape)


def scale_symmetrically(matrix: sp.csr_array, ids: tuple[object, ...] | None) -> sp.csr_array:
    """Divide each link by the square roots of the row sums at both its ends."""
    sums, links = matrix.sum(axis=1), matrix.tocoo()
    ends = np.union1d(links.row, links.col)
    if (bad := ends[(sums <= _CANCELLED * abs(matrix).sum(axis=1))[ends]]).size:
        raise no_square_root(f"unit {listing(bad if ids is None else [ids[i] for i in bad])}")
    data = matrix.data / (np.sqrt(sums[links.row]) * np.sqrt(sums[links.col]))
    return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def no_square_root(units: str) -> InputError:
    return InputError(
        f'normalize="symmetric" needs a positive row sum at both ends of each link, but that of '
        f'{units} is not. Make the links positive and mutual, or use normalize="spectral".'
    )


def geometric_mean(one: Fraction | Expr, other: Fraction | Expr) -> Fraction | Expr:
    """Of two positive row sums, exactly. It loads sympy only for a root that is not rational."""
    if one == other:
        return one
    square = one * other
    if isinstance(square, Fraction):
        root = Fraction(math.isqrt(square.numerator), math.isqrt(square.denominator))
        if root**2 == square:
            return root
    import sympy

    return sympy.sqrt(square)


def nonzero_divisor(value: float, how: str) -> float:
    if value == 0:
        cause = "All eigenvalues of W are zero" if how == "spectral" else "W has no links"
        raise InputError(f'{cause}, so normalize="{how}" would divide by zero. Use "row" or None.')
    return value

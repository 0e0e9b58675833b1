"""The normalisations of a weights matrix."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import scipy.sparse as sp

from exactsar.base.checks import choice
from exactsar.base.errors import InputError, listing
from exactsar.base.stored import Stored

Normalization: TypeAlias = Literal["row", "spectral", "minmax", "norm"]

# A row's sum is zero if it is less than this share of its entries.
_CANCELLED = 1e-14
_DIVISORS = {
    "spectral": "divided by its spectral radius",
    "minmax": "divided by the smaller of its largest row sum and largest column sum",
    "norm": "divided by its spectral norm",
}


@dataclass(frozen=True)
class Scaling(Stored, kind="scaling"):
    """How W came from its raw values: rows scaled to sum to one, then all divided by one number.

    Keeping the recipe lets exact arithmetic repeat it, so that a row of three links holds thirds.
    """

    rows: bool = False
    divisor: str | None = None

    def then(self, how: Normalization | None) -> Scaling:
        if how is None:
            return self
        choice("normalize", how, ("row", *_DIVISORS))
        return Scaling(rows=True) if how == "row" else Scaling(self.rows, how)

    def __str__(self) -> str:
        steps = ["row-standardised"] if self.rows else []
        if self.divisor:
            steps.append(_DIVISORS[self.divisor])
        return ", then ".join(steps) or "used as given"


def standardise_rows(matrix: sp.csr_array, ids: tuple[object, ...] | None) -> sp.csr_array:
    """Scale each row to sum to one. An island keeps its row of zeros."""
    sums, sizes = matrix.sum(axis=1), abs(matrix).sum(axis=1)
    cancelled = np.flatnonzero((sizes > 0) & (np.abs(sums) <= _CANCELLED * sizes))
    if cancelled.size:
        units = cancelled if ids is None else [ids[i] for i in cancelled]
        raise InputError(
            f"The weights of unit {listing(units)} sum to zero, so the row cannot be scaled to "
            'one. Use normalize="spectral" or "minmax".'
        )
    data = matrix.data / np.repeat(sums, np.diff(matrix.indptr))
    return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def nonzero_divisor(value: float, how: str) -> float:
    if value == 0:
        cause = "All eigenvalues of W are zero" if how == "spectral" else "W has no links"
        raise InputError(f'{cause}, so normalize="{how}" would divide by zero. Use "row" or None.')
    return value

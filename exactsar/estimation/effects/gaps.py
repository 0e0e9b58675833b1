"""Units that exist and were not observed, and the columns that take their values out of a fit.

Whatever stands in for the y or X of unit i moves the model's mean along e_i, and along W·e_i for
each W that lags it. With those columns absorbed, no result depends on it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from exactsar.base.types import Array
from exactsar.linalg.operator import Operator
from exactsar.weights.block_operator import BlockOperator


@dataclass(frozen=True, eq=False)
class Gaps:
    """`mask` marks the rows, and `lagging` has the matrices that carry their values to others."""

    mask: Array
    lagging: Sequence[Operator] = ()

    @property
    def effects(self) -> list[sp.csc_array]:
        """The e_i, and then what each W·e_i adds to them."""
        observed = sp.diags_array((~self.mask).astype(float))
        lags = [sp.csc_array(observed @ _reach(W, self.mask)) for W in self.lagging]
        for part in lags:
            part.eliminate_zeros()
        lags = [part[:, np.diff(part.indptr) > 0] for part in lags if part.nnz]
        own = sp.eye_array(len(self.mask), format="csc")[:, self.mask]
        return [own, sp.csc_array(sp.hstack(lags))] if lags else [own]

    def by_period(self, units: int) -> tuple[Array, sp.csc_array]:
        """In a balanced panel: each column's period, and its entries there."""
        unit = sp.eye_array(units, format="csc")
        when, who = np.divmod(np.flatnonzero(self.mask), units)
        parts = [unit, *(sp.csc_array(W.one.matrix) for W in self.lagging)]
        return np.tile(when, len(parts)), sp.csc_array(sp.hstack([A[:, who] for A in parts]))


def _reach(W: Operator, mask: Array) -> sp.sparray:
    """Columns that span the W·e_i, up to the e_i. The members of a block share one."""
    if isinstance(W, BlockOperator) and not W.has_parts:
        return W.indicators @ sp.csc_array(W.block_links)[:, np.unique(W.blocks[mask])]
    return sp.csc_array(W.matrix[:, np.flatnonzero(mask)])

"""One set of weights over the periods of a panel."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from exactsar.base.errors import listing
from exactsar.base.types import Array
from exactsar.linalg.copies import Copies
from exactsar.linalg.operator import Operator
from exactsar.weights.links import Links


@dataclass(frozen=True, eq=False, repr=False)
class PanelLinks(Links, kind="panel"):
    """A row for each cell that is `present`, period after period. No link crosses the periods.

    The `periods` are labels, in the order of time. A unit that is absent in a period leaves that
    period's weights, which are scaled again.
    """

    units: Links
    periods: tuple[Hashable, ...]
    # By period and unit.
    present: Array
    # Each period's place in time, in which a gap shows. It is None if the labels give no order.
    times: Array | None = None
    given = None

    @classmethod
    def of(
        cls, units: Links, periods: tuple[Hashable, ...], present: Array, times: Array | None = None
    ) -> PanelLinks:
        """Without the units and the periods that have no cell."""
        seen, used = present.any(axis=0), present.any(axis=1)
        if not seen.all():
            units = units.subset(np.flatnonzero(seen))
        labels = tuple(periods[place] for place in np.flatnonzero(used))
        present, times = present[used][:, seen], None if times is None else times[used]
        return cls(units, labels, present, times, scaling=units.scaling, notes=units.notes)

    @cached_property
    def n(self) -> int:
        return int(self.present.sum())

    @cached_property
    def ids(self) -> tuple[Hashable, ...]:
        cells = np.argwhere(self.present).tolist()
        return tuple(f"{self.units.ids[unit]} in {self.periods[period]}" for period, unit in cells)

    def name_units(self, mask: Array) -> str:
        return listing(self.ids[i] for i in np.flatnonzero(mask).tolist())

    @cached_property
    def by_period(self) -> list[Links]:
        return [
            self.units if cells.all() else self.units.subset(np.flatnonzero(cells))
            for cells in self.present
        ]

    @cached_property
    def raw(self) -> sp.csr_array:
        return _stacked([part.raw for part in self.by_period])

    @cached_property
    def operator(self) -> Operator:
        if self.present.all():
            return Copies(self.units.operator, len(self.periods))
        return Operator(_stacked([part.operator.matrix for part in self.by_period]), self.raw)

    def subset(self, keep: Array) -> Links:
        present = np.zeros_like(self.present)
        present.flat[np.flatnonzero(self.present)[keep]] = True
        return PanelLinks.of(self.units, self.periods, present, self.times)


def _stacked(matrices: list[sp.csr_array]) -> sp.csr_array:
    return sp.csr_array(sp.block_diag(matrices, format="csr"))

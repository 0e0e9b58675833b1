"""What every part of a `FitResult` stands on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from exactsar.results.fitted import Fitted
from exactsar.results.intervals import Intervals


@dataclass(frozen=True, eq=False, repr=False)
class Face:
    _fit: Fitted

    @cached_property
    def _intervals(self) -> Intervals:
        return Intervals(self._fit)

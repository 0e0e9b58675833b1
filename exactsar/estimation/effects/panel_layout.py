"""Effects in a balanced panel that are alike for every unit, or alike in every period."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.linalg.runs import by_copy
from exactsar.linalg.span import Effect, Span, as_columns, shared_label

# A vector lies in a span when that leaves less than this share of its length.
_WITHIN = 1e-9


@dataclass(frozen=True, eq=False)
class Layout:
    """The span of B ⊗ I and I ⊗ D, for rows that come period after period.

    B holds each unit's own paths over time, such as a level and a trend, and `contrasts` is an
    orthonormal basis of their complement. `each_period` is the span of D, such as a constant.
    """

    contrasts: Array
    each_period: Span

    @classmethod
    def of(cls, effects: Sequence[Effect], units: int, periods: int) -> Layout | None:
        """None unless the effects span just such a space."""
        if not effects:
            return cls(np.eye(periods), Span(units))
        columns, rows = as_columns(effects), np.arange(units * periods)
        unit, period = shared_label(columns, rows % units), shared_label(columns, rows // units)
        period[unit >= 0] = -1
        paths = columns[:, unit == 0].toarray()[::units]
        contrasts = scipy.linalg.null_space(paths.T, _WITHIN) if paths.size else np.eye(periods)
        shared = sp.csc_array(columns[:, period == 0][:units])
        layout = cls(contrasts, Span.of([shared] if shared.shape[1] else [], units))
        mix = columns @ probe(columns.shape[1])
        fills_it = (
            _rank(columns[:, unit >= 0]) == units * (periods - contrasts.shape[1])
            and _rank(columns[:, period >= 0]) == periods * layout.each_period.rank
        )
        is_within = np.linalg.norm(layout.project(mix)) <= _WITHIN * np.linalg.norm(mix)
        return layout if fills_it and is_within else None

    @property
    def dimension(self) -> int:
        """Of what the effects leave."""
        return self.contrasts.shape[1] * (self.each_period.n - self.each_period.rank)

    @property
    def is_by_period(self) -> bool:
        """Whether no effect reaches over several periods."""
        return bool(self.contrasts.shape[0] == self.contrasts.shape[1])

    def rotated(self, values: Array) -> Array:
        """The contrasts of a vector or a matrix, one after another."""
        return _over_time(self.contrasts.T, values, self.each_period.n)

    def unrotated(self, contrasts: Array) -> Array:
        """The values that have these contrasts, and no part along the units' own paths."""
        return _over_time(self.contrasts, contrasts, self.each_period.n)

    def project(self, values: Array) -> Array:
        units = self.each_period.n
        within = _over_time(self.contrasts @ self.contrasts.T, values, units)
        return by_copy(self.each_period.project, within, units)


def _over_time(matrix: Array, values: Array, units: int) -> Array:
    periods = matrix.shape[1]
    mixed = matrix @ values.reshape(periods, values.size // periods)
    return mixed.reshape(len(matrix) * units, *values.shape[1:])


def _rank(columns: sp.csc_array) -> int:
    overlap = np.bincount(columns.indices, minlength=1).max() > 1
    return Span.of([columns], columns.shape[0]).rank if overlap else int(columns.shape[1])

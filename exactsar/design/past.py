"""A panel that reads its own past, or has random effects: what leaves it, and what it must have."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from exactsar.base.errors import InputError, listing, quietly
from exactsar.base.types import Array, ArrayLike
from exactsar.design import arrays, columns
from exactsar.design.design import Design
from exactsar.design.formula import Terms
from exactsar.design.periods import as_text
from exactsar.design.timeline import History, Timeline, earlier_values
from exactsar.weights.panel_links import PanelLinks

_DYNAMIC, _RANDOM = "A dynamic panel", "A panel with random effects"
_WHY_WHOLE = {
    _DYNAMIC: "since each outcome enters the next period's",
    _RANDOM: "since only then can the units' means be filtered apart from their neighbours'",
}
_WITHOUT_UNITS = 'or take all the rows of those units out of the data and give missing="absent"'


@dataclass(frozen=True, eq=False)
class Past:
    """The first `depth` periods serve only as the past of the later ones."""

    cells: tuple[pd.Series, pd.Series]
    line: Timeline
    lags: Mapping[str, tuple[str, int]]
    depth: int
    # What needs every cell, if anything does.
    user: str | None

    @classmethod
    def of(
        cls,
        cells: tuple[pd.Series, pd.Series] | None,
        lags: Mapping[str, tuple[str, int]],
        *,
        dynamic: bool,
        random: Hashable | ArrayLike | None,
    ) -> Past | None:
        """None for a fit that asks nothing of the order of time. `random` names the units."""
        user = _DYNAMIC if dynamic else None if random is None else _RANDOM
        if not (user or lags):
            return None
        if cells is None:
            raise InputError(
                f"{user} needs its units and its periods. Give id= and time= (--id and --time)."
            )
        line, depth = Timeline.of(*cells), max([dynamic, *(steps for _, steps in lags.values())])
        if random is not None:
            _require_units(random, cells[0], line)
        if depth:
            line.require_even(_DYNAMIC if dynamic else "lag()")
        if len(line.periods) < (needed := depth + 1 + bool(user)):
            raise InputError(
                f"{user or 'lag()'} needs {needed} periods or more here, but {line.name!r} has "
                f"only {listing(map(as_text, line.periods))}.",
                advice="Add periods, or fit a static model with no lag() and no random effects.",
            )
        past = cls(cells, line, lags, int(depth), user)
        if user:
            first = past.depth - dynamic
            period, unit = np.nonzero(line.rows[first:, :-1] < 0)
            past._require_none(period + first, unit, "no row")
        return past

    @cached_property
    def kept(self) -> Array:
        """The rows that stay in the sample."""
        return np.flatnonzero(self.line.period >= self.depth)

    def later(self, frame: pd.DataFrame, rows: Array | None = None) -> pd.DataFrame:
        """The rows that stay, or those given, with the columns of earlier values."""
        rows = self.kept if rows is None else rows
        return frame.take(rows).assign(**earlier_values(frame, self.line, self.lags, rows))

    def require_values(self, used: Mapping[str, pd.Series], rows: Array | None = None) -> None:
        """Of columns for the rows that stay, or for those given."""
        for name, values in used.items() if self.user else ():
            gaps = (self.kept if rows is None else rows)[columns.is_missing(values)]
            self._require_none(
                self.line.period[gaps], self.line.unit[gaps], f"no value of {name!r}"
            )

    def _require_none(self, period: Array, unit: Array, what: str) -> None:
        if self.user and period.size:
            static = ", or fit with absorb= and no random=" * (self.user == _RANDOM)
            raise InputError(
                f"There is {what} for {self.line.name_cells(period, unit)}. {self.user} must be "
                f"balanced, with every cell, {_WHY_WHOLE[self.user]}.",
                advice=f"Fill those in, or keep to periods that have all the units, "
                f"{_WITHOUT_UNITS}{static}.",
            )

    def outcome_of(self, terms: Terms | None, frame: pd.DataFrame, rows: Array) -> Array:
        """On all the rows at once, so that a transform such as center() treats them alike."""
        assert terms is not None
        part = self.later(frame, rows)
        self.require_values({name: part[name] for name in terms.left}, rows)
        with quietly():
            return terms.outcomes(part)

    def outcome_in(self, read: arrays.Arrays, rows: Array) -> Array:
        y, index = read.y[rows], read.index[rows]
        self.require_values({read.outcome: pd.Series(y, index)}, rows)
        columns.require_finite((read.outcome,), y, index, "Correct them.")
        return np.asarray(y)

    def require_fixed_regressors(self, terms: Terms | None) -> None:
        """Refuse lag() of the outcome."""
        assert terms is not None
        left = tuple({self.lags.get(name, (name,))[0]: None for name in terms.left})
        lagged = [self.lags[name][0] for name in terms.right if name in self.lags]
        if set(lagged) & {
            *replace(terms, left=left, right=(*terms.right, *lagged)).outcome_on_right
        }:
            raise InputError(
                f"The formula lags the outcome {terms.outcome!r}, whose past is no fixed "
                "regressor: with unit effects the estimates would be biased.",
                advice='Take that term out, and give dynamic="time" (--dynamic time) for the '
                'period before, or dynamic="both" for its spatial lag too.',
            )

    def finished(
        self, design: Design, frame: pd.DataFrame, outcome_of: Callable[[Array], Array]
    ) -> Design:
        """The design of the rows that stay, as one of the whole `frame`."""
        panel, count = design.weights[0], len(frame)
        assert isinstance(panel, PanelLinks)
        if self.user and design.unobserved is not None:
            raise InputError(
                f"{self.user} must have every cell, {_WHY_WHOLE[self.user]}, but "
                f"{panel.name_units(design.unobserved)} are unobserved.",
                advice='Add their rows, or give missing="absent" if those units do not exist.',
            )
        if not self.depth:
            return design
        # Unobserved cells with no row are placed after the data's last.
        rows = np.r_[self.kept, count + np.arange(len(design.rows))][design.rows]
        sources = list({source: None for source, _ in self.lags.values()})
        history = frame[sources].set_axis(pd.MultiIndex.from_arrays(self.cells))
        origin = replace(
            design.origin, row_count=count, history=History(history, self.lags) if sources else None
        )
        first = listing(map(as_text, self.line.periods[: self.depth]))
        note = (
            f"The first {self.depth} period(s), {first}, serve only as the past of the later ones, "
            f"so their {count - len(self.kept):,} rows left the sample."
        )
        design = replace(design, rows=rows, origin=origin, notes=(*design.notes, note))
        if self.user != _DYNAMIC:
            return design
        units = panel.units.n
        y = outcome_of(np.r_[self.line.earlier(1)[rows[:units]], rows])
        return replace(design, initial=y[:units], y=y[units:])


def _require_units(random: Hashable | ArrayLike, units: pd.Series, line: Timeline) -> None:
    if random is True or (isinstance(random, Hashable) and random == units.name):
        return
    if np.ndim(random):  # type: ignore[arg-type]
        groups = pd.factorize(arrays.beside("random", random, units.index))[0]
        if np.array_equal(groups, pd.factorize(line.unit)[0]):
            return
    raise InputError(
        f"Only the panel's units can have random effects. Give random= (--random) the same as id=, "
        f"which is {units.name!r}. Other groups can have fixed effects, through absorb=."
    )

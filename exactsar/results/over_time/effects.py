"""The values of the absorbed effects, which the fit itself never needs."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from exactsar.base.checks import affordable
from exactsar.base.errors import InputError, listing
from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.estimation.effects.gaps import Gaps
from exactsar.linalg.span import dummies
from exactsar.results.fitted import Fitted

# With columns of length one, the normal equations cannot tell a lesser eigenvalue from zero.
_NULL = 1e-12
# A value is open if a free direction moves it by more than this share of the largest move.
_MOVED = 1e-6


def disturbances(fit: Fitted) -> Array:
    """What the errors and any random effects add to the mean, in the units' own scale."""
    errors = fit.scales * fit.estimate.errors_with_effects
    return fit.error_network.solve(errors) if fit.estimate.on_errors.any() else errors


class Effects:
    """Least squares on the effects' columns, for what the model leaves of the outcome.

    The `main` effect carries the level. Of all the values that fit, the others have the least sum
    of squares, so a period's effects add up to zero. Unobserved rows have columns too.
    """

    def __init__(self, fit: Fitted) -> None:
        self._fit, design = fit, fit.design
        n, given = len(design.y), design.effects
        labelled = {name: e for name, e in given.items() if isinstance(e, np.ndarray)}
        unit = None if design.origin.cells is None else str(design.origin.cells.names[0])
        self.main = max(labelled, key=lambda e: (e == unit, labelled[e].max()), default=None)
        columns = {name: dummies(e) if name in labelled else e for name, e in given.items()}
        self._first = sp.csc_array((n, 0)) if self.main is None else columns.pop(self.main)
        self._cuts = dict(
            zip(columns, np.cumsum([c.shape[1] for c in columns.values()]).tolist(), strict=True)
        )
        self._named = max(self._cuts.values(), default=0)
        gaps = fit.sample.gaps
        lost = Gaps(gaps.mask, fit.mean_weights if gaps.lagging else ()).effects if gaps else []
        self._rest = sp.csc_array(sp.hstack([sp.csc_array((n, 0)), *columns.values(), *lost]))
        self._precisions = fit.scales**-2
        self._means = sp.diags_array(1 / (self._precisions @ self._first)) @ (
            self._first.T * self._precisions
        )
        self._inverse, self._is_open = self._normal_equations()

    def _normal_equations(self) -> tuple[Array, Array]:
        """Their pseudo-inverse without the main effect, and which values the gaps leave open."""
        rest, width = self._rest, self._rest.shape[1]
        affordable(48.0 * width**2, f"The values of {width:,} effects", "Absorb fewer effects.")
        weighted, means = rest.T * self._precisions, self._means @ rest
        whole = weighted @ rest
        lengths = np.sqrt(np.where(whole.diagonal() > 0, whole.diagonal(), 1))
        gram = (whole - weighted @ self._first @ means).toarray() / np.outer(lengths, lengths)
        values, vectors = np.linalg.eigh(gram)
        vectors, is_null = vectors / lengths[:, None], values < _NULL
        null = np.linalg.qr(vectors[:, is_null])[0]
        vectors = vectors[:, ~is_null] - null @ (null.T @ vectors[:, ~is_null])
        free = null @ (probe(width)[self._named :] @ null[self._named :])
        moves = np.abs(np.r_[means @ free, free])
        return vectors / values[~is_null] @ vectors.T, moves > _MOVED * moves.max(initial=1)

    def fitted_to(self, left: Array) -> dict[str, Array]:
        """For each column of `left`, the values of each effect. One that is open is NaN."""
        within = left - self._first @ (self._means @ left)
        rest = self._inverse @ (self._rest.T * self._precisions @ within)
        values = np.vstack([self._means @ (left - self._rest @ rest), rest])
        values[self._is_open] = np.nan
        first, rest = np.split(values, [self._first.shape[1]])
        found = dict(zip(self._cuts, np.split(rest, list(self._cuts.values())), strict=False))
        return {name: found.get(name, first) for name in self._fit.design.effects}

    @cached_property
    def left(self) -> Array:
        """What the model leaves for the effects, at the estimate."""
        fit = self._fit
        mean = fit.estimate.filtered_outcome - fit.sample.X @ fit.estimate.beta
        return np.asarray(fit.scales * mean - disturbances(fit))

    def labels(self, name: str) -> pd.Index:
        """Those of the groups as the data gave them, or else their numbers."""
        design = self._fit.design
        effect, cells = design.effects[name], design.origin.cells
        if not isinstance(effect, np.ndarray):
            return pd.RangeIndex(effect.shape[1], name="column")
        if cells is not None and name in (names := list(map(str, cells.names))):
            return cells.get_level_values(names.index(name))[np.unique(effect, True)[1]]
        return (design.origin.groups or {}).get(name, pd.RangeIndex(effect.max() + 1, name=name))


def fixed_effects(fit: Fitted) -> dict[str, pd.Series]:
    if not fit.design.effects:
        raise InputError("This fit absorbs no effects.", advice="Give absorb= (--absorb).")
    effects, found = Effects(fit), {}
    values = effects.fitted_to(effects.left[:, None])
    for name, column in values.items():
        series = pd.Series(column[:, 0], effects.labels(name), name="effect")
        found[name] = series = series[series.index.notna()]
        series.attrs["notes"] = _notes(effects.main, list(values), is_open=series.hasnans)
    return {name: _in_order(series) for name, series in found.items()}


def _in_order(series: pd.Series) -> pd.Series:
    """Text keeps the fit's order, which for periods is that of time."""
    return series.sort_index() if series.index.dtype.kind in "iufb" else series


def _notes(main: str | None, names: list[str], *, is_open: bool) -> list[str]:
    notes = [f"The effects of {main!r} hold the intercept."] if main else []
    if others := [name for name in names if name != main]:
        notes.append(
            f"Those of {listing(others)} have the least sum of squares that fits, so those of a "
            "column of labels add up to zero."
        )
    return notes + ["An effect is NaN if the unobserved rows leave it open."] * is_open

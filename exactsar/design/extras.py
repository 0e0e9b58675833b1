"""What the user gave besides y and X: effects, variances, clusters, and a panel's cells."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp

from exactsar.base.errors import InputError
from exactsar.base.ids import by_value
from exactsar.base.types import Array, ArrayLike
from exactsar.design import absorbed, arrays, columns, panel
from exactsar.design.absorbed import ColumnsLike
from exactsar.design.periods import as_text
from exactsar.weights.links import Links

# The name of the effects that come as columns, not as labels.
ABSORBED_COLUMNS = "absorb_columns"
# Beyond this ratio, the rows with the least variance leave the others too few digits.
_WIDEST_VARIANCES = 1e16


@dataclass(frozen=True)
class Extras:
    """Each has an entry for each of the data's rows."""

    index: pd.Index
    labels: dict[str, pd.Series]
    matrix: sp.csc_array | None
    variances: pd.Series | None
    clusters: pd.Series | None
    # In a panel, the units and the periods.
    cells: tuple[pd.Series, pd.Series] | None

    @classmethod
    def of_frame(
        cls,
        frame: pd.DataFrame,
        *,
        id: Hashable | None,
        time: Hashable | None,
        absorb: Hashable | Sequence[Hashable] | None,
        matrix: ColumnsLike | None,
        variances: Hashable | ArrayLike | None,
        cluster: Hashable | ArrayLike | None,
    ) -> Extras:
        names = [] if absorb is None else absorb if isinstance(absorb, list | tuple) else [absorb]
        if time is not None and id is None:
            raise InputError("time= needs id= (--id) too: the column that holds the units' ids.")
        return cls(
            frame.index,
            {str(name): _labels(frame, name, "absorb") for name in names},
            None if matrix is None else absorbed.as_matrix(matrix, frame.index),
            _variances(variances, frame),
            _clusters(cluster, frame),
            None if time is None else (_labels(frame, id, "id"), _labels(frame, time, "time")),
        )

    @classmethod
    def of_arrays(
        cls,
        read: arrays.Arrays,
        weights: Sequence[Links],
        *,
        id: ArrayLike | None,
        time: ArrayLike | None,
        matrix: ColumnsLike | None,
        variances: ArrayLike | None,
        cluster: ArrayLike | None,
    ) -> Extras:
        def beside(name: str, values: ArrayLike | None) -> pd.Series | None:
            return None if values is None else arrays.beside(name, values, read.index)

        frame, cells = pd.DataFrame(index=read.index), None
        if (periods := beside("time", time)) is not None:
            periods, units = _one_spelling(periods), beside("id", id)
            units = panel.in_order_of_rows(periods, weights) if units is None else units
            cells = _one_spelling(units), periods
        return cls(
            read.index,
            {name: _one_spelling(labels) for name, labels in read.effects.items()},
            None if matrix is None else absorbed.as_matrix(matrix, read.index),
            _variances(beside("variances", variances), frame),
            _clusters(beside("cluster", cluster), frame),
            cells,
        )

    def take(self, rows: Array) -> Extras:
        return Extras(
            self.index[rows],
            {name: labels.take(rows) for name, labels in self.labels.items()},
            None if self.matrix is None else self.matrix[rows],
            None if self.variances is None else self.variances.take(rows),
            None if self.clusters is None else self.clusters.take(rows),
            None if self.cells is None else (self.cells[0].take(rows), self.cells[1].take(rows)),
        )

    @property
    def columns(self) -> list[Hashable]:
        """The names of those that may be columns of the data."""
        given = *self.labels.values(), self.variances, self.clusters, *(self.cells or ())
        return [values.name for values in given if values is not None]

    def others(self) -> dict[str, pd.Series]:
        """Besides the labels, the columns in which a gap is a missing value."""
        found = {f"{v.name}": v for v in (self.variances, self.clusters) if v is not None}
        if self.matrix is not None:
            gaps = np.zeros(len(self.index), bool)
            gaps[self.matrix.indices[np.isnan(self.matrix.data)]] = True
            found[ABSORBED_COLUMNS] = columns.with_gaps(gaps, self.index)
        return found


def _labels(frame: pd.DataFrame, name: object, role: str) -> pd.Series:
    """A column, or a level of the index."""
    if isinstance(name, Hashable) and name in frame.index.names and name not in frame.columns:
        return _one_spelling(pd.Series(frame.index.get_level_values(name), frame.index))
    return _one_spelling(columns.column(frame, name, f" (given as {role})"))


def _one_spelling(labels: pd.Series) -> pd.Series:
    """Two files joined together can give one label as 2001 and as "2001", or as a date and text."""
    if labels.dtype.kind != "O":
        return labels
    distinct = columns.distinct(labels)
    texts = [label for label in distinct if isinstance(label, str)]
    if len(texts) in (0, len(distinct)):
        return labels
    plain = {by_value(as_text(label)): label for label in distinct if not isinstance(label, str)}
    respelt = {text: plain[by_value(text)] for text in texts if by_value(text) in plain}
    if not respelt:
        return labels
    return labels.astype(object).map(lambda label: respelt.get(label, label))


def _clusters(given: Hashable | ArrayLike | None, frame: pd.DataFrame) -> pd.Series | None:
    if given is None:
        return None
    if isinstance(given, list | tuple) and len(given) < len(frame) and set(given) <= {*frame}:
        raise InputError(
            "cluster= takes one column. Name the one whose clusters are the widest, within which "
            "the errors may depend on each other in any way."
        )
    if np.ndim(given):  # type: ignore[arg-type]
        return _one_spelling(arrays.beside("cluster", given, frame.index))
    return _labels(frame, given, "cluster")


def _variances(given: Hashable | ArrayLike | None, frame: pd.DataFrame) -> pd.Series | None:
    if given is None:
        return None
    if np.ndim(given):  # type: ignore[arg-type]
        values = arrays.beside("variances", given, frame.index)
    else:
        values = columns.column(frame, given, " (given as variances)")
    values = columns.as_variable(values)
    if not columns.is_numeric(values):
        raise InputError(f"The variances in {values.name!r} are labels. Give positive numbers.")
    if (bad := np.asarray((values <= 0) | np.isinf(values))).any():
        raise InputError(
            f"The variances in {values.name!r} must be positive and finite, but are not in "
            f"{columns.name_rows(frame.index, bad)}. Correct them."
        )
    logs = np.log(values.astype(float))
    if logs.max() - logs.min() > np.log(_WIDEST_VARIANCES):
        gaps = (logs - logs.median()).abs()
        raise InputError(
            f"The variances in {values.name!r} differ by a factor of over {_WIDEST_VARIANCES:g}, "
            "which double precision cannot weigh. Correct the furthest from the rest, in "
            f"{columns.name_rows(frame.index, np.asarray(gaps == gaps.max()))}."
        )
    return values

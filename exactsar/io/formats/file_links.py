"""What every reader finds in a file, and the checks that turn it into Weights."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias, TypedDict

import numpy as np
import scipy.sparse as sp

from exactsar.base import ids
from exactsar.base.errors import listing
from exactsar.base.types import Array
from exactsar.io.decoding import Source, excerpt
from exactsar.io.formats import fields
from exactsar.weights.foreign import SELF_LINKS_NOTE
from exactsar.weights.link_lists import (
    ListedLinks,
    NumberedLinks,
    counts_from_zero,
    first_row_number,
)
from exactsar.weights.links import WRITTEN_ROUNDING, Links, MatrixLinks

Values: TypeAlias = Literal["weights", "inverse", "binary"]
SelfLinks: TypeAlias = Literal["keep", "drop"]


@dataclass(frozen=True)
class Options:
    """The user's answers to what a file leaves open. None means that there was no answer."""

    values: Values | None = None
    directed: bool | None = None
    self_links: SelfLinks | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None


class Listed(TypedDict, total=False):
    """For a list of links, the fields of its `ListedLinks`."""

    counted: bool
    unnamed: frozenset[Hashable]


@dataclass
class FileLinks:
    """The links in a file. Link k runs from `rows[k]` to `columns[k]`, and is on `lines[k]`."""

    source: Source
    n: int
    ids: Sequence[Hashable] | None
    rows: Array
    columns: Array
    values: Array
    lines: Array | None
    id_column: str | None = None
    may_be_distances: bool = False
    may_be_undirected: bool = False
    listed: Listed | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of_matrix(
        cls, source: Source, matrix: Array, labels: Sequence[Hashable] | None, lines: Array | None
    ) -> FileLinks:
        entries = sp.coo_array(matrix)
        places = None if lines is None else lines[entries.row]
        return cls(source, entries.shape[0], labels, entries.row, entries.col, entries.data, places)

    @classmethod
    def of_pairs(
        cls,
        source: Source,
        pairs: tuple[list[str], list[str]],
        values: Array,
        lines: Array,
        count: int | None = None,
    ) -> FileLinks:
        """Links between named units. An empty name on the right declares a unit with no link."""
        texts = [text for text in dict.fromkeys(pairs[0] + pairs[1]) if text]
        labels = dict(zip(texts, ids.typed(texts), strict=True))
        units = list(dict.fromkeys(labels.values()))
        fields.check_names(source, texts, pairs, lines)
        unnamed = [] if count is None else _stand_ins(source, units, count)
        units += unnamed
        # Row numbers go in their own order, and so does any list that no header ties to a table.
        if first_row_number(units, len(units) if count else 2**63) is not None:
            units.sort()  # type: ignore[call-arg]
        place = {unit: i for i, unit in enumerate(units)}
        codes = {text: place[label] for text, label in labels.items()} | {"": -1}
        rows, columns = (np.array([codes[text] for text in side], dtype=int) for side in pairs)
        links = cls(source, len(units), units, rows, columns, values, lines)
        links.listed = {"counted": count is not None, "unnamed": frozenset(unnamed)}
        links._keep(columns >= 0)
        return links

    def weights(self, options: Options) -> Links:
        if (bad := ~np.isfinite(self.values)).any():
            line, link = self._first(bad)
            raise self.source.error(line, f"{link} has no finite value. Write 0 for no link.")
        self._merge_repeats()
        self._read_self_links(options.self_links)
        self._read_values(options.values)
        self._read_direction(options.directed)
        matrix = sp.csr_array((self.values, (self.rows, self.columns)), shape=(self.n, self.n))
        if self.listed is not None:
            links: Links = replace(ListedLinks.read(matrix, self.ids), **self.listed)
        elif counts_from_zero(self.ids):
            links = replace(NumberedLinks.read(matrix, self.ids), in_file=True)
        else:
            links = MatrixLinks.read(matrix, self.ids)
        return replace(links, id_column=self.id_column, notes=tuple(self.notes))

    def reciprocated(self) -> Array:
        return np.isin(self._codes(self.rows, self.columns), self._codes(self.columns, self.rows))

    def _codes(self, rows: Array, columns: Array) -> Array:
        return rows.astype(np.int64) * self.n + columns

    def _first(self, mask: Array) -> tuple[int | None, str]:
        """The line of the first link in `mask`, and its name."""
        k, names = int(np.argmax(mask)), self.ids or range(self.n)
        ends = (listing([names[side[k]]]) for side in (self.rows, self.columns))
        line = None if self.lines is None else self.lines[k]
        return line, "the link from {} to {}".format(*ends)

    def _keep(self, which: Array) -> None:
        self.rows, self.columns = self.rows[which], self.columns[which]
        self.values = self.values[which]
        self.lines = None if self.lines is None else self.lines[which]

    def _merge_repeats(self, *, quietly: bool = False) -> None:
        codes = self._codes(self.rows, self.columns)
        _, firsts, twin = np.unique(codes, return_index=True, return_inverse=True)
        repeated = firsts[twin] != np.arange(len(codes))
        if not repeated.any():
            return
        if (clash := self.values != self.values[firsts[twin]]).any():
            line, link = self._first(clash)
            raise self.source.error(
                line, f"{link} is repeated with another value. Keep one of the two, or their sum."
            )
        if not quietly:
            line, link = self._first(repeated)
            self.notes.append(f"{repeated.sum():,} repeated link(s) were counted once.")
            self.source.warn(line, f"{link} is repeated. {self.notes[-1]}")
        self._keep(~repeated)

    def _read_self_links(self, how: SelfLinks | None) -> None:
        own = self.rows == self.columns
        # A self-link of zero only names a unit.
        real = own & (self.values != 0)
        if real.any():
            fate = "dropped" if how == "drop" else "kept"
            self.notes.append(f"{real.sum():,} {SELF_LINKS_NOTE} {fate}.")
            if how is None:
                line, link = self._first(real)
                self.source.warn(
                    line,
                    f"{link} makes a unit its own neighbour. {self.notes[-1]} Most models have "
                    'none: give self_links="drop" or "keep" (--self-links).',
                )
        self._keep(~own if how == "drop" else ~own | real)

    def _read_values(self, how: Values | None) -> None:
        if how == "binary":
            if not self.may_be_distances:
                self._keep(self.values != 0)
            self.values = np.ones(len(self.values))
            self.notes.append("The file's values were ignored: every link has weight one.")
        elif how == "inverse":
            if (bad := ~(self.values > np.finfo(float).tiny)).any():
                line, link = self._first(bad)
                raise self.source.error(
                    line,
                    f"{link} has a distance of zero or less, which has no inverse. Separate "
                    'coincident points, or give values="binary".',
                )
            self.values = 1 / self.values
            self.notes.append("The file's values were read as distances, and inverted.")
        elif self.may_be_distances:
            self._say_read_as_weights(warn=how is None)

    def _say_read_as_weights(self, *, warn: bool) -> None:
        sums = np.bincount(self.rows, self.values)[self.rows]
        in_doubt = len(np.unique(self.values)) > 1 and not np.allclose(
            sums, 1, atol=WRITTEN_ROUNDING
        )
        note = "The file's third column was read as weights."
        if warn and in_doubt:
            note += (
                ' If it holds distances, as GeoDa writes them, give values="inverse" or "binary" '
                "(--values), or far neighbours will count most."
            )
            self.source.warn(None, f'{note} values="weights" confirms this reading.')
        self.notes.append(note)

    def _read_direction(self, directed: bool | None) -> None:
        if directed is False:
            rows, columns, count = self.rows, self.columns, len(self.rows)
            self._keep(np.tile(np.arange(count), 2))
            self.rows, self.columns = np.r_[rows, columns], np.r_[columns, rows]
            self._merge_repeats(quietly=True)
            self.notes.append("Each link in the file was read as running both ways.")
        elif directed is None and self.may_be_undirected:
            between = self.rows != self.columns
            if between.any() and not self.reciprocated()[between].any():
                self.notes.append("No link has its reverse, and each was read as one-way.")
                self.source.warn(
                    None,
                    f"{self.notes[-1]} If the file lists each pair once, give directed=False "
                    "(--undirected). directed=True (--directed) confirms this reading.",
                )


def _stand_ins(source: Source, units: list[Hashable], count: int) -> list[Hashable]:
    """Ids for the units that the header counts and no link mentions."""
    if count < len(units):
        raise source.error(
            1, f"the header counts {count:,} units, but the links name {len(units):,}. Correct it."
        )
    fields.require_plausible(source, 1, count, len(units))
    first = first_row_number(units, count)
    if first is not None:
        return [*sorted(set(range(first, count + first)).difference(units))]
    return [f"(unnamed {i + 1})" for i in range(count - len(units))]


def of_neighbours(
    source: Source,
    units: Sequence[tuple[int | None, str]],
    lists: Sequence[tuple[int | None, list[str]]],
) -> FileLinks:
    """Binary links from each unit's line and id, and the line and ids of its neighbours."""
    texts = [text for _, text in units]
    labels = fields.unit_ids(source, texts, [line for line, _ in units])
    place = {text: i for i, text in enumerate(texts)}
    by_value = {ids.by_value(label): i for i, label in enumerate(labels)}
    if len(by_value) < len(labels):
        by_value = {}
    columns = []
    for line, names in lists:
        for name in names:
            column = place[name] if name in place else by_value.get(ids.by_value(name))
            if column is None:
                raise source.error(
                    line,
                    f"the neighbour {excerpt(name)} is not one of the file's units. Correct the "
                    "id, or add that unit.",
                )
            columns.append(column)
    counts = [len(names) for _, names in lists]
    rows = np.repeat(np.arange(len(units)), counts)
    lines = np.repeat(np.array([line for line, _ in lists]), counts)
    ones = np.ones(len(rows))
    return FileLinks(source, len(units), labels, rows, np.array(columns, dtype=int), ones, lines)

"""Which rows a comparison shows, and under what names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from exactsar.base.errors import InputError, listing
from exactsar.design.lagged import columns_named

_LAG = re.compile(r"lag\d*\.")


class RowName(NamedTuple):
    section: str
    term: str
    # "direct", "indirect" or "total", for an impact.
    kind: str = ""

    @property
    def parts(self) -> tuple[str, str]:
        """The prefix of a spatial lag, if it is one, and the regressor."""
        prefix = lag[0] if (lag := _LAG.match(self.term)) else ""
        return prefix, self.term.removeprefix(prefix)


class RowLabels:
    """`shown` has the label of each row that stays, in the rows' order."""

    def __init__(
        self, rows: Iterable[RowName], omit: str | Collection[str], rename: Mapping[str, str]
    ) -> None:
        self._rows, self._rename = list(dict.fromkeys(rows)), rename
        self.omit = [omit] if isinstance(omit, str) else list(omit)
        self._omitted = {name: self._named(name) for name in self.omit}
        gone = {row for found in self._omitted.values() for row in found}
        self.shown = {row: self._label(row) for row in self._rows if row not in gone}
        counts = Counter((row.section, label) for row, label in self.shown.items())
        if repeated := [label for (_, label), count in counts.items() if count > 1]:
            raise InputError(
                f"rename= gives several rows the name {listing(repeated)}. Use others."
            )
        if not self.shown:
            raise InputError("omit= leaves no row. Name fewer.")

    def renamed(self, name: str) -> str:
        return str(self._rename.get(name, name))

    def notes(self) -> Iterator[str]:
        regressors = [
            name
            for name, rows in self._omitted.items()
            if any(row.section == "coefficients" for row in rows)
        ]
        if regressors:
            yield f"Fitted but not shown: {', '.join(map(self.renamed, regressors))}."

    def require_known(self, others: Collection[str]) -> None:
        """Each name given must be a row's, a regressor's, or one of `others`."""
        terms = dict.fromkeys(name for row in self._rows for name in (row.term, row.parts[1]))
        unknown = [name for name, rows in self._omitted.items() if not rows]
        unknown += [name for name in self._rename if name not in terms]
        if unknown := [name for name in unknown if name not in others]:
            raise InputError(
                f"omit= or rename= names {listing(unknown)}, which is no row of the table. Choose "
                f"among {listing(terms, 20)}."
            )

    def _named(self, name: str) -> list[RowName]:
        names = [row.term for row in self._rows], [row.parts[1] for row in self._rows]
        return [self._rows[j] for among in names for j in columns_named([name], among)[name]]

    def _label(self, row: RowName) -> str:
        prefix, regressor = ("", row.term) if row.term in self._rename else row.parts
        return prefix + self.renamed(regressor) + (row.kind and f", {row.kind} impact")

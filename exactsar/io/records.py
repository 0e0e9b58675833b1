"""Results as JSON: one record at once, or a table row by row."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping

from exactsar.io.render import Format
from exactsar.io.tabular import Row, Tabular


def json_text(record: Mapping[str, object]) -> str:
    """JSON has no infinity or NaN, so an unbounded end or an absent error is null."""
    return json.dumps(_without_infinities(record), indent=2, allow_nan=False, default=str)


def _without_infinities(value: object) -> object:
    if isinstance(value, dict):
        return {key: _without_infinities(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_infinities(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class JsonRows(Format):
    """`about`, then the rows. Numbers are strings, as most readers round a number to 17 digits."""

    def __init__(self, table: Tabular, about: Mapping[str, object]) -> None:
        super().__init__(table)
        self._about, self._heads = about, [column.head for column in table.columns]
        self._comma = ""

    def head(self) -> str:
        return json.dumps({**self._about, "columns": self._heads})[:-1] + ', "rows": ['

    def row(self, cells: Row) -> str:
        text = f"{self._comma}\n  {json.dumps(dict(zip(self._heads, cells, strict=True)))}"
        self._comma = ","
        return text

    def foot(self, is_complete: bool) -> str:
        return f'\n], "complete": {json.dumps(is_complete)}}}\n'

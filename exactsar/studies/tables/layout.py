"""The columns of a table of the law, fixed before its first row so that the rows can stream."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Literal, TypeAlias, get_args

from exactsar.base.console import printed_width
from exactsar.io.records import JsonRows
from exactsar.io.render import Csv, Latex, Markdown, Text, Writer
from exactsar.io.tabular import Column, Tabular

FormatName: TypeAlias = Literal["text", "csv", "markdown", "latex", "json"]
FORMATS: tuple[FormatName, ...] = get_args(FormatName)
# The columns that say what a row is, each with its symbol in LaTeX.
KEYS = {"weights": "$W$", "lam": r"$\lambda$", "z": "$z$", "q": "$q$", "alpha": r"$\alpha$"}

_ABOUT = {"format": "exactsar-table", "version": 1}
_RENDERERS = {"text": Text, "csv": Csv, "markdown": Markdown, "latex": Latex}
# What a result takes beyond its digits: a sign, a point and an exponent such as e-100.
_SIGN_AND_EXPONENT = 7


class Layout:
    """The key columns, given with the texts that each will hold, and then those with results."""

    def __init__(
        self, keys: Mapping[str, Iterable[str]], results: tuple[str, ...], digits: int
    ) -> None:
        self.columns, self.digits = (*keys, *results), digits
        widths = {key: max(map(printed_width, texts)) for key, texts in keys.items()}
        widths |= dict.fromkeys(results, digits + _SIGN_AND_EXPONENT)
        columns = [
            Column(head, "name" if head == "weights" else "number", "left", n, KEYS.get(head, ""))
            for head, n in widths.items()
        ]
        self._table = Tabular(columns, gap=2)

    def writer(self, format: FormatName) -> Writer:
        if format == "json":
            return Writer(JsonRows(self._table, _ABOUT | {"digits": self.digits}))
        return Writer(_RENDERERS[format](self._table))

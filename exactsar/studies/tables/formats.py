"""A table as text, CSV, Markdown, LaTeX or JSON, written one row at a time.

Numbers arrive as strings and leave as strings, so no digit is lost.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TextIO

from exactsar.io.escape import latex_text

JSON_VERSION = 1

_LATEX_HEADS = {
    "weights": "$W$",
    "lam": r"$\lambda$",
    "z": "$z$",
    "q": "$q$",
    "alpha": r"$\alpha$",
}


class Layout(NamedTuple):
    """The columns that say what a row is, each with its width, and then those with results."""

    keys: Mapping[str, int]
    results: tuple[str, ...]
    digits: int

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.keys, *self.results)


class _Format:
    """Aligned text. The other formats change its parts."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    def head(self) -> str:
        return self.line(self.layout.columns)

    def row(self, cells: Sequence[str], is_first: bool) -> str:
        named = zip(self.layout.columns, cells, strict=True)
        return self.line([self.name(c) if key == "weights" else self.number(c) for key, c in named])

    def foot(self, is_complete: bool) -> str:
        return ""

    def line(self, cells: Sequence[str]) -> str:
        # The widths are fixed before the first row, and leave room for a sign and an exponent.
        widths = [*self.layout.keys.values(), *[self.layout.digits + 7] * len(self.layout.results)]
        padded = zip(cells, widths, self.layout.columns, strict=True)
        return "  ".join(c.ljust(max(width, len(key))) for c, width, key in padded).rstrip() + "\n"

    def name(self, text: str) -> str:
        return "".join(char if char.isprintable() else " " for char in text)

    def number(self, text: str) -> str:
        return text


class _Csv(_Format):
    def line(self, cells: Sequence[str]) -> str:
        return ",".join(cells) + "\n"

    def name(self, text: str) -> str:
        # A spreadsheet would run a name that starts like a formula, even in quotes.
        guard = "'" if re.match(r"\s*[=+\-@]|[\t\r]", text) else ""
        return '"' + guard + text.replace('"', '""') + '"'


class _Markdown(_Format):
    def head(self) -> str:
        return super().head() + self.line(["---"] * len(self.layout.columns))

    def line(self, cells: Sequence[str]) -> str:
        return f"| {' | '.join(cells)} |\n"

    def name(self, text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|~$&]", r"\\\g<0>", super().name(text))


class _Latex(_Format):
    def head(self) -> str:
        columns = self.layout.columns
        heads = [_LATEX_HEADS.get(column) or self.name(column) for column in columns]
        start = f"\\begin{{tabular}}{{{'l' * len(columns)}}}\n\\hline\n"
        return start + self.line(heads) + "\\hline\n"

    def foot(self, is_complete: bool) -> str:
        return "\\hline\n\\end{tabular}\n"

    def line(self, cells: Sequence[str]) -> str:
        return " & ".join(cells) + " \\\\\n"

    def name(self, text: str) -> str:
        return latex_text(super().name(text))

    def number(self, text: str) -> str:
        figures, _, power = text.replace("inf", r"\infty").partition("e")
        return f"${figures} \\times 10^{{{power.lstrip('+')}}}$" if power else f"${figures}$"


class _Json(_Format):
    """Numbers are strings, because most readers of JSON round a number to 17 digits."""

    def head(self) -> str:
        about = {"format": "exactsar-table", "version": JSON_VERSION}
        sizes = {"digits": self.layout.digits, "columns": self.layout.columns}
        return json.dumps({**about, **sizes})[:-1] + ', "rows": ['

    def row(self, cells: Sequence[str], is_first: bool) -> str:
        record = json.dumps(dict(zip(self.layout.columns, cells, strict=True)))
        return f"{'' if is_first else ','}\n  {record}"

    def foot(self, is_complete: bool) -> str:
        return f'\n], "complete": {json.dumps(is_complete)}}}\n'


FORMATS = {"text": _Format, "csv": _Csv, "markdown": _Markdown, "latex": _Latex, "json": _Json}


class Writer:
    """Writes each row as it comes, and closes the table properly even if the rows stop early."""

    def __init__(self, layout: Layout, format: str) -> None:
        self._format = FORMATS[format](layout)
        self.count = 0

    def write(self, rows: Iterable[Sequence[str]], stream: TextIO) -> None:
        is_complete = False
        try:
            for cells in rows:
                # The head waits for the first row, so that an early error leaves no output.
                head = "" if self.count else self._format.head()
                stream.write(head + self._format.row(cells, not self.count))
                self.count += 1
                stream.flush()
            is_complete = True
        finally:
            if self.count:
                stream.write(self._format.foot(is_complete))
                stream.flush()

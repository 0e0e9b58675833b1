"""A table or a document as text, Markdown, LaTeX, HTML or CSV.

A format gives a table's head, each row and its foot apart, so a long table can be streamed.
"""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Iterable
from typing import TextIO

from exactsar.base.console import printed_width
from exactsar.io import escape
from exactsar.io.tabular import Column, Document, Row, Tabular, Words

_NOTE_WIDTH = 80
_BETWEEN_FIGURES = "   "


class Format:
    """One table in one format. `str` gives the whole of it."""

    def __init__(self, table: Tabular) -> None:
        self.table, self.columns = table, table.columns

    def __str__(self) -> str:
        ruled = self.table.rules or ()
        rows = [
            self.rule() + self.row(row) if place in ruled else self.row(row)
            for place, row in enumerate(self.table.rows)
        ]
        return self.head() + "".join(rows) + self.foot(True)

    def rule(self) -> str:
        return ""

    def head(self) -> str:
        heads = [self.cell(column.head, Column()) for column in self.columns]
        return self.line(heads) if any(heads) else ""

    def row(self, cells: Row) -> str:
        return self.line([self.cell(*pair) for pair in zip(cells, self.columns, strict=True)])

    def foot(self, is_complete: bool) -> str:
        return ""

    def cell(self, text: str, column: Column) -> str:
        return escape.one_line(text)

    def line(self, cells: Row) -> str:
        raise NotImplementedError


class Text(Format):
    """Columns that line up as the console prints them."""

    def __init__(self, table: Tabular) -> None:
        super().__init__(table)
        self._widths = [
            max(column.width, *map(printed_width, [column.head, *cells]))
            for column, *cells in zip(table.columns, *table.rows, strict=True)
        ]

    def rule(self) -> str:
        return "-" * (sum(self._widths) + self.table.gap * (len(self._widths) - 1)) + "\n"

    def line(self, cells: Row) -> str:
        padded = []
        for cell, column, width in zip(cells, self.columns, self._widths, strict=True):
            spaces = " " * (width - printed_width(cell))
            before = {"left": 0, "centre": (len(spaces) + 1) // 2, "right": len(spaces)}[
                column.align
            ]
            padded.append(spaces[:before] + cell + spaces[before:])
        gap = " " * self.table.gap
        if self.table.wrap is None:
            return gap.join(padded).rstrip() + "\n"
        start = gap.join([*padded[:-1], ""])
        return _hanging(start, cells[-1], self.table.wrap, break_on_hyphens=False) + "\n"

    @classmethod
    def document(cls, document: Document) -> str:
        heading = f"{document.title}\n{_BETWEEN_FIGURES.join(document.figures)}"
        notes = "\n".join(_hanging("- ", note, _NOTE_WIDTH) for note in document.notes)
        blocks = [heading, *(str(cls(table)) for table in document.tables), notes]
        return "\n\n".join(block.removesuffix("\n") for block in blocks if block)


class Markdown(Format):
    def head(self) -> str:
        return super().head() + self.line(["---"] * len(self.columns))

    def cell(self, text: str, column: Column) -> str:
        return escape.markdown_text(text) if column.holds == "name" else escape.markdown_prose(text)

    def line(self, cells: Row) -> str:
        return f"| {' | '.join(cells)} |\n"

    @classmethod
    def document(cls, document: Document) -> str:
        prose = [
            escape.markdown_prose(" ".join(part)) for part in (document.figures, document.notes)
        ]
        tables = [str(cls(table)).rstrip() for table in document.tables]
        blocks = [f"**{escape.markdown_prose(document.title)}**", prose[0], *tables, prose[1]]
        return "\n\n".join(block for block in blocks if block)


class Latex(Format):
    def head(self) -> str:
        aligns = "".join(column.align[0] for column in self.columns)
        heads = [column.symbol or escape.latex_text(column.head) for column in self.columns]
        below = self.rule() if self.table.rules is None else ""
        return f"\\begin{{tabular}}{{{aligns}}}\n{self.rule('top')}{self.line(heads)}{below}"

    def rule(self, place: str = "mid") -> str:
        """In a journal's style the rules are those of the booktabs package."""
        return "\\hline\n" if self.table.rules is None else f"\\{place}rule\n"

    def foot(self, is_complete: bool) -> str:
        return self.rule("bottom") + "\\end{tabular}\n"

    def cell(self, text: str, column: Column) -> str:
        if column.holds == "number" and text and not isinstance(text, Words):
            text = re.sub(r"\*+$", r"^{\g<0>}", text)
            figures, _, power = text.replace("inf", r"\infty").partition("e")
            return f"${figures} \\times 10^{{{power.lstrip('+')}}}$" if power else f"${figures}$"
        return escape.latex_text(escape.one_line(text))

    def line(self, cells: Row) -> str:
        return " & ".join(cells) + " \\\\\n"

    @classmethod
    def document(cls, document: Document) -> str:
        caption = escape.latex_text(document.title)
        tables = "".join(f"{cls(table)}\\par\\medskip\n" for table in document.tables)
        figures = [", ".join(document.figures) + "."] if document.figures else []
        notes = " ".join(map(escape.latex_text, [*figures, *document.notes]))
        return (
            f"\\begin{{table}}\n\\centering\n\\caption{{{caption}}}\n{tables}"
            f"\\parbox{{\\linewidth}}{{\\footnotesize {notes}}}\n\\end{{table}}"
        )


class Html(Format):
    def head(self) -> str:
        heads = [html.escape(column.head) for column in self.columns]
        return "<table>" + (self.line(heads, "th") if any(heads) else "")

    def foot(self, is_complete: bool) -> str:
        return "</table>"

    def cell(self, text: str, column: Column) -> str:
        return html.escape(text)

    def line(self, cells: Row, tag: str = "td") -> str:
        # Notebooks set cells flush right, which does not suit sentences.
        style = ' style="text-align:left"' if self.table.wrap else ""
        return "<tr>" + "".join(f"<{tag}{style}>{cell}</{tag}>" for cell in cells) + "</tr>"

    @classmethod
    def document(cls, document: Document) -> str:
        heading = f"<b>{html.escape(document.title)}</b>"
        if document.figures:
            heading += f"<br>{html.escape(_BETWEEN_FIGURES.join(document.figures))}"
        parts = [f"<p>{heading}</p>", *(str(cls(table)) for table in document.tables)]
        if notes := "".join(f"<li>{html.escape(note)}</li>" for note in document.notes):
            parts.append(f"<ul>{notes}</ul>")
        return "\n".join(parts)


class Csv(Format):
    def cell(self, text: str, column: Column) -> str:
        if column.holds == "number":
            return text
        return escape.csv_text(text, always_quote=column.holds == "name")

    def line(self, cells: Row) -> str:
        return ",".join(cells) + "\n"


class Writer:
    """Writes each row as it comes, and closes the table properly even if the rows stop early."""

    def __init__(self, format: Format) -> None:
        self._format = format
        self.count = 0

    def write(self, rows: Iterable[Row], stream: TextIO) -> None:
        is_complete = False
        try:
            for cells in rows:
                # The head waits for the first row, so that an early error leaves no output.
                head = "" if self.count else self._format.head()
                stream.write(head + self._format.row(cells))
                self.count += 1
                stream.flush()
            is_complete = True
        finally:
            if self.count:
                stream.write(self._format.foot(is_complete))
                stream.flush()


def _hanging(start: str, text: str, width: int, *, break_on_hyphens: bool = True) -> str:
    """A paragraph whose later lines begin under the end of `start`."""
    return textwrap.fill(
        text,
        width,
        initial_indent=start,
        subsequent_indent=" " * printed_width(start),
        break_on_hyphens=break_on_hyphens,
    )

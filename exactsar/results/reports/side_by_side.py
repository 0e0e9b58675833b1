"""The table that `compare` returns, and how its numbers are set."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import pandas as pd

from exactsar.base.stored import Stored
from exactsar.io.render import Html, Latex, Markdown, Text
from exactsar.io.tabular import Column, Document, Tabular, Words, decimals_for

_STATISTICS = ("estimate", "std_error", "low", "high")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Stored, kind="comparison"):
    """The result of `compare`. It prints as text, and displays in a notebook.

    Attributes
    ----------
    title : str
        The caption.
    notes : tuple of str
        What stands under the table.
    decimals : int
        The least number of decimals.
    values : DataFrame
        By section, term and statistic, with a column for each model.
    facts : dict
        The rows of words, such as "Effects", each with a cell for each model.
    stars : tuple of float
        An estimate gets a star for each of these that its p-value is below.
    errors : dict
        For each matrix-free fit, the numerical error by section and term. No digit goes beyond it.

    Examples
    --------
    >>> import exactsar as es
    >>> es.compare(es.fit("CRIME ~ INC", *es.datasets.columbus())).title
    'Models for CRIME'
    """

    title: str
    notes: tuple[str, ...]
    decimals: int
    values: pd.DataFrame = field(repr=False)
    facts: dict[str, list[str]] = field(default_factory=dict)
    stars: tuple[float, ...] = ()
    errors: dict[str, dict[tuple[str, str], float]] = field(default_factory=dict)

    def to_frame(self) -> pd.DataFrame:
        """The unrounded numbers.

        Returns
        -------
        DataFrame
            By term and statistic, with a column for each model.

        Examples
        --------
        >>> import exactsar as es
        >>> table = es.compare({"Lag": es.fit("CRIME ~ INC", *es.datasets.columbus())})
        >>> float(table.to_frame().loc[("n", "estimate"), "Lag"])
        49.0
        """
        return self.values.droplevel("section")

    def to_latex(self) -> str:
        r"""The table for LaTeX.

        Returns
        -------
        str
            A table environment. It needs the booktabs package.

        Examples
        --------
        >>> import exactsar as es
        >>> print(es.compare(es.fit("CRIME ~ INC", *es.datasets.columbus())).to_latex()[:13])
        \begin{table}
        """
        return Latex.document(self._document())

    def to_markdown(self) -> str:
        """The table in Markdown.

        Returns
        -------
        str
            The title, the table and the notes.

        Examples
        --------
        >>> import exactsar as es
        >>> es.compare(es.fit("CRIME ~ INC", *es.datasets.columbus())).to_markdown()[:20]
        '**Models for CRIME**'
        """
        return Markdown.document(self._document())

    def __repr__(self) -> str:
        return Text.document(self._document())

    def _repr_html_(self) -> str:
        return Html.document(self._document())

    def _document(self) -> Document:
        rows: list[list[str]] = []
        rules: dict[str, int] = {}
        for (section, term), part in self.values.groupby(level=["section", "term"], sort=False):
            rules.setdefault(section, len(rows))
            by_model = part.droplevel(["section", "term"]).to_dict().items()
            lines = zip(*(self._cells(term, section, *pair) for pair in by_model), strict=True)
            for place, cells in enumerate(lines):
                if any(cells) or not place:
                    rows.append(["" if place else term, *cells])
        rows += [[head, *map(Words, cells)] for head, cells in self.facts.items()]
        columns = [Column(align="left"), *(Column(m, "number", "centre") for m in self.values)]
        return Document(self.title, (), [Tabular(columns, rows, rules=rules.values())], self.notes)

    def _cells(
        self, term: str, section: str, model: str, found: dict[str, float]
    ) -> tuple[str, str, str]:
        """The estimate, and under it the standard error and the interval."""
        values = [found.get(statistic, math.nan) for statistic in _STATISTICS]
        spread = (values[3] - values[2]) / 2 if math.isnan(values[1]) else values[1]
        decimals = 0 if (section, term) == ("fit", "n") else self.decimals
        if spread > 0 and not round(spread, decimals):
            decimals = decimals_for(spread)
        if numerical := self.errors.get(model, {}).get((section, term)):
            decimals = min(decimals, max(0, -math.floor(math.log10(numerical))))
        estimate, error, low, high = (
            "" if math.isnan(value) else f"{value:z.{decimals}f}" for value in values
        )
        estimate += "*" * sum(found.get("pvalue", math.nan) < size for size in self.stars)
        return estimate, error and f"({error})", low and f"[{low}, {high}]"

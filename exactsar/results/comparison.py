"""Fitted models side by side, as a paper's table shows them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
import pandas as pd

from exactsar.base import checks
from exactsar.base.errors import (
    ConvergenceError,
    InputError,
    InputWarning,
    PrecisionError,
    listing,
    warn,
)
from exactsar.base.stored import Stored
from exactsar.io.render import Html, Latex, Markdown, Text
from exactsar.io.tabular import Column, Document, Tabular
from exactsar.results import abilities
from exactsar.results.fitted import Fitted
from exactsar.results.intervals import BY, By, Intervals
from exactsar.results.nested import why_not_comparable
from exactsar.results.result import FitResult, fitted_of

Under: TypeAlias = Literal["std_errors", "calibrated", "guaranteed", "wald"]
_KINDS = ("direct", "indirect", "total")
_UNDER = {
    "std_errors": "Large-sample standard errors are in parentheses.",
    "calibrated": "Calibrated {level} intervals are in brackets.",
    "guaranteed": "Intervals that cover at least {level} are in brackets.",
    "wald": "Large-sample {level} intervals are in brackets.",
}
_SECTIONS = ("coefficients", "dependence", "impacts", "fit")


class _Entry(NamedTuple):
    """One number of one model."""

    section: str
    term: str
    # "estimate", "std_error", "low" or "high".
    statistic: str
    value: float


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Stored, kind="comparison"):
    """The result of `compare`. It prints as text, and displays in a notebook."""

    title: str
    notes: tuple[str, ...]
    decimals: int
    # By section, term and statistic, with a column for each model.
    values: pd.DataFrame = field(repr=False)

    def to_frame(self) -> pd.DataFrame:
        """The unrounded numbers by term and statistic, with a column for each model."""
        return self.values.droplevel("section")

    def to_latex(self) -> str:
        """A table environment. It needs the booktabs package."""
        return Latex.document(self._document())

    def to_markdown(self) -> str:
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
            by_model = part.droplevel(["section", "term"]).to_dict().values()
            lines = zip(*(self._cells(term, section, found) for found in by_model), strict=True)
            for place, cells in enumerate(lines):
                if any(cells) or not place:
                    rows.append(["" if place else term, *cells])
        columns = [Column(align="left"), *(Column(m, "number", "centre") for m in self.values)]
        return Document(self.title, (), [Tabular(columns, rows, rules=rules.values())], self.notes)

    def _cells(self, term: str, section: str, found: dict[str, float]) -> tuple[str, str, str]:
        """The estimate, and under it the standard error and the interval."""
        decimals = 0 if (section, term) == ("fit", "n") else self.decimals
        estimate, error, low, high = (
            "" if math.isnan(value) else f"{value:z.{decimals}f}"
            for value in (found.get(s, math.nan) for s in ("estimate", "std_error", "low", "high"))
        )
        return estimate, error and f"({error})", low and f"[{low}, {high}]"


def compare(
    results: Mapping[str, FitResult] | Sequence[FitResult] | FitResult,
    *,
    under: Under = "std_errors",
    impacts: bool = False,
    level: float = 0.95,
    decimals: int = 3,
    by: By = "column",
) -> Comparison:
    """One table with a column for each fit: by name, in a list, or just one.

    `under` is what stands under each estimate: "std_errors", or the intervals of that method.
    Under λ stands its exact interval. The pseudo R² is the squared correlation of the outcome with
    `predict()`, which for least squares is the usual R². `by` is as for `FitResult.impacts`. The
    notes carry each fit's cautions.

    >>> import exactsar as es
    >>> data, W = es.datasets.columbus()
    >>> fits = {m: es.fit("CRIME ~ INC + HOVAL", data, W, model=m) for m in ("lag", "error")}
    >>> compare(fits).to_frame().loc["λ"].round(3)  # doctest: +NORMALIZE_WHITESPACE
                 lag  error
    statistic
    estimate   0.404  0.521
    std_error  0.121  0.141
    low        0.186  0.146
    high       0.708  0.851
    """
    named, level = _named(results), checks.probability("level", level)
    checks.choice("under", under, get_args(Under))
    notes = [_UNDER[under].format(level=f"{100 * level:.6g}%")]
    columns = {
        name: list(
            _entries(
                name, result, under, checks.choice("by", by, BY) if impacts else None, level, notes
            )
        )
        for name, result in named.items()
    }
    entries = [entry for column in columns.values() for entry in column]
    terms = list(dict.fromkeys(entry[:2] for entry in entries))
    keys = sorted(
        dict.fromkeys(entry[:3] for entry in entries),
        key=lambda key: (_SECTIONS.index(key[0]), terms.index(key[:2])),
    )
    values = {name: {entry[:3]: entry.value for entry in part} for name, part in columns.items()}
    index = pd.MultiIndex.from_tuples(keys, names=["section", "term", "statistic"])
    frame = pd.DataFrame(
        {name: [v.get(key, np.nan) for key in keys] for name, v in values.items()}, index
    )
    fits = {name: fitted_of(result) for name, result in named.items()}
    outcomes = " and ".join(dict.fromkeys(fit.design.outcome for fit in fits.values()))
    notes += [*_on_likelihoods(fits), *_cautions(named)]
    places = checks.whole_number("decimals", decimals, 0)
    return Comparison(f"Models for {outcomes}", tuple(dict.fromkeys(notes)), places, frame)


def _named(
    results: Mapping[str, FitResult] | Sequence[FitResult] | FitResult,
) -> dict[str, FitResult]:
    if isinstance(results, Mapping):
        named = {str(name): result for name, result in results.items()}
    else:
        listed = results if isinstance(results, Sequence) else [results]
        named = {f"({number})": result for number, result in enumerate(listed, 1)}
    wrong = [name for name, result in named.items() if not isinstance(result, FitResult)]
    if wrong or not named:
        culprit = f"{listing(wrong)} is not one" if wrong else "there are none"
        raise InputError(f'compare() takes results of fit(), as in {{"Lag": lag}}, but {culprit}.')
    return named


def _entries(
    name: str, result: FitResult, under: Under, by: By | None, level: float, notes: list[str]
) -> Iterator[_Entry]:
    def rows(section: str, frame: pd.DataFrame) -> Iterator[_Entry]:
        shown = ["estimate", "std_error"] if "std_error" in frame else ["estimate", "low", "high"]
        for term, row in frame.iterrows():
            label = term if isinstance(term, str) else "{}, {} impact".format(*term)
            yield from (_Entry(section, label, statistic, row[statistic]) for statistic in shown)

    fit, usual = fitted_of(result), result.to_frame()
    method = None if under == "std_errors" else under
    if method and method not in Intervals(fit).methods:
        notes.append(f"Those of {name} are large-sample ones.")
        method = "wald"
    yield from rows("coefficients", result.intervals(level, method) if method else usual[: fit.k])
    symbols = [parameter.symbol.replace("_", " ") for parameter in fit.parameters]
    lams = usual.iloc[list(fit.places.values())].set_axis(symbols)
    if fit.maximum.on_bound:
        notes.append(f"In {name}, λ lies on a bound, so its standard errors mean nothing.")
    yield from rows("dependence", lams)
    if fit.abilities.allow(abilities.EXACT_INTERVAL):
        yield from _exact_interval(name, result, lams.index[0], level, notes)
    elif fit.order == 1:
        reason = fit.abilities.refusal(abilities.EXACT_INTERVAL, advise=False)
        notes.append(f"{name} has no exact interval. {reason}")
    if by:
        found = result.impact_intervals(level, method, by=by) if method else _impacts(result, by)
        notes += found.attrs.get("notes", [])
        yield from rows("impacts", found)
    figures = {"n": result.n, "Log-likelihood": result.loglik, "AIC": result.aic}
    for term, value in {**figures, "Pseudo R²": _pseudo_r2(fit)}.items():
        yield _Entry("fit", term, "estimate", value)


def _exact_interval(
    name: str, result: FitResult, term: str, level: float, notes: list[str]
) -> Iterator[_Entry]:
    try:
        interval = result.exact_interval(level)
    except (PrecisionError, ConvergenceError) as error:
        notes.append(f"{name} has no exact interval. {error}")
        return
    notes.append(f"Under λ is its exact {100 * level:.6g}% interval.")
    if interval.method != "exact":
        notes.append(f"That of {name} is simulated.")
    yield _Entry("dependence", term, "low", interval.low)
    yield _Entry("dependence", term, "high", interval.high)


def _impacts(result: FitResult, by: By) -> pd.DataFrame:
    wide = result.impacts(by=by)
    rows = {
        (name, kind): (row[kind], row[f"{kind}_se"])
        for name, row in wide.iterrows()
        for kind in _KINDS
    }
    frame = pd.DataFrame(rows.values(), list(rows), ["estimate", "std_error"])
    frame.attrs = wide.attrs
    return frame


def _pseudo_r2(fit: Fitted) -> float:
    """NaN where the fit implies no prediction, or one that does not vary."""
    with suppress(InputError):
        expected, y = (v[fit.design.observed] for v in (fit.prediction(None), fit.design.y))
        if np.ptp(expected) > 1e-9 * np.ptp(y):
            return float(np.corrcoef(expected, y)[0, 1] ** 2)
    return math.nan


def _cautions(results: dict[str, FitResult]) -> Iterator[str]:
    """Each once, with the fits that have it."""
    having: dict[str, list[str]] = {}
    for name, result in results.items():
        for caution in result.cautions:
            having.setdefault(caution, []).append(name)
    return (f"Caution on {', '.join(names)}: {caution}" for caution, names in having.items())


def _on_likelihoods(fits: dict[str, Fitted]) -> Iterator[str]:
    """Why the likelihoods in the table may not be comparable."""
    (first, one), *others = fits.items()
    outcome = np.sort(one.design.y)
    if odd := [name for name, fit in others if not np.array_equal(np.sort(fit.design.y), outcome)]:
        note = (
            f"{listing(odd)} and {first!r} were fitted to different outcomes or data, so their "
            "log-likelihoods, AIC and pseudo R² cannot be compared."
        )
        warn(f"{note} Fit them to the same rows and the same outcome.", InputWarning)
        yield note
    elif reasons := [r for _, fit in others if (r := why_not_comparable(one, fit))]:
        yield f"The log-likelihoods and the AIC cannot be compared, as {reasons[0]}."

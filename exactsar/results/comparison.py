"""Fitted models side by side, as a paper's table shows them."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import ndtr

from exactsar.base import checks
from exactsar.base.docstrings import documented
from exactsar.base.errors import (
    ConvergenceError,
    InputError,
    InputWarning,
    NotIdentifiedError,
    PrecisionError,
    listing,
    warn,
)
from exactsar.base.types import Array
from exactsar.inference.draws.engine import DRAW_METHODS
from exactsar.inference.exact import Interval
from exactsar.results import abilities
from exactsar.results.fitted import Fitted
from exactsar.results.intervals import BY, By, Intervals, Method
from exactsar.results.nested import why_not_comparable
from exactsar.results.reports.digits import digits_of
from exactsar.results.reports.draws_report import usual_draws
from exactsar.results.reports.row_labels import RowLabels, RowName
from exactsar.results.reports.side_by_side import Comparison
from exactsar.results.result import FitResult, fitted_of

Under: TypeAlias = Literal["std_errors"] | Method
_KINDS = ("direct", "indirect", "total")
_UNDER = {
    "std_errors": "Large-sample standard errors are in parentheses.",
    "calibrated": "Calibrated {level} intervals are in brackets.",
    "guaranteed": "Intervals that cover at least {level} are in brackets.",
    "wald": "Large-sample {level} intervals are in brackets.",
    "draws": "Approximate {level} intervals by rotation are in brackets.",
    "shuffle": "Approximate {level} intervals by shuffling are in brackets.",
    "robust": "Approximate {level} intervals by reflection are in brackets.",
}
_SECTIONS = ("coefficients", "dependence", "impacts", "fit")
_FACTS = ("Effects", "Clusters", "Inference")
_STARS = (0.1, 0.05, 0.01)


class _Entry(NamedTuple):
    """One number of one model."""

    row: RowName
    # "estimate", "std_error", "low", "high" or "pvalue".
    statistic: str
    value: float


class _Asked(NamedTuple):
    under: Under
    # None for no impacts.
    by: By | None
    level: float
    stars: bool
    draws: int | None
    seed: int

    @property
    def percent(self) -> str:
        return f"{100 * self.level:.6g}%"


@documented
def compare(
    results: Mapping[str, FitResult] | Sequence[FitResult] | FitResult,
    *,
    under: Under = "std_errors",
    impacts: bool = False,
    level: float = 0.95,
    decimals: int = 3,
    by: By = "column",
    omit: str | Collection[str] = (),
    rename: Mapping[str, str] | None = None,
    stars: bool | Sequence[float] = False,
    draws: int | None = None,
    seed: int = 0,
) -> Comparison:
    """One table with a column for each fit, and with the fits' cautions under it.

    The pseudo R² is the squared correlation of the outcome with `predict()`, which for least
    squares is the usual R².

    Parameters
    ----------
    results : dict, list or FitResult
        The fits: by name, in a list, or just one.
    under : str
        What stands under each estimate: "std_errors", or the intervals of that method of
        `FitResult.intervals`. Under λ stands an interval too: by that method if it draws, and
        otherwise the exact one, or the "robust" one where that is the fit's default.
    impacts : bool
        Whether to add each regressor's direct, indirect and total impact.
    level
    decimals : int
        A cell gets more if its uncertainty would print as zero.
    by
    omit : str or list of str
        Rows to leave out. A regressor takes its lags and impacts along, and a factor such as
        "C(region)" all its dummies. A note names them.
    rename : dict, optional
        New names for rows. A regressor's serves for its lags and impacts too.
    stars : bool or list of float
        Whether to star p-values below 0.1, 0.05 and 0.01, or below these. They are the p-values of
        the method that is shown, so for λ those of its interval.
    draws
    seed

    Returns
    -------
    Comparison
        It prints as text, and has `to_latex()`, `to_markdown()` and `to_frame()`.

    Examples
    --------
    >>> import exactsar as es
    >>> data, W = es.datasets.columbus()
    >>> fits = {m: es.fit("CRIME ~ INC + HOVAL", data, W, model=m) for m in ("lag", "error")}
    >>> es.compare(fits).to_frame().loc["λ"].round(3)  # doctest: +NORMALIZE_WHITESPACE
                 lag  error
    statistic
    estimate   0.404  0.521
    std_error  0.121  0.141
    low        0.186  0.146
    high       0.708  0.851
    """
    named, sizes = _named(results), _star_sizes(stars)
    asked = _Asked(
        checks.choice("under", under, _UNDER),
        checks.choice("by", by, BY) if impacts else None,
        checks.probability("level", level),
        bool(sizes),
        draws,
        seed,
    )
    columns = {name: _Column(name, result, asked) for name, result in named.items()}
    labels = RowLabels([e.row for c in columns.values() for e in c.entries], omit, rename or {})
    fits = {name: fitted_of(result) for name, result in named.items()}
    notes = [
        _UNDER[under].format(level=asked.percent),
        *(note for column in columns.values() for note in column.notes),
        *_on_stars(sizes),
        *labels.notes(),
        *_on_likelihoods(fits),
        *_cautions(named),
    ]
    facts = {head: [column.facts[head] for column in columns.values()] for head in _FACTS}
    outcomes = dict.fromkeys(labels.renamed(fit.design.outcome) for fit in fits.values())
    labels.require_known([*_FACTS, *(fit.design.outcome for fit in fits.values())])
    return Comparison(
        f"Models for {' and '.join(outcomes)}",
        tuple(dict.fromkeys(notes)),
        checks.whole_number("decimals", decimals, 0),
        _frame(columns, labels),
        {
            labels.renamed(head): [cell or "none" for cell in cells]
            for head, cells in facts.items()
            if any(cells) and head not in labels.omit
        },
        sizes,
        {name: errors for name, column in columns.items() if (errors := column.errors(labels))},
    )


def _star_sizes(stars: bool | Sequence[float]) -> tuple[float, ...]:
    sizes = _STARS * bool(stars) if isinstance(stars, bool | None) else np.ravel(stars).tolist()
    return tuple(sorted({checks.probability("stars", size) for size in sizes}, reverse=True))


def _on_stars(sizes: tuple[float, ...]) -> Iterator[str]:
    if sizes:
        marks = ", ".join(f"{'*' * count} p < {size:g}" for count, size in enumerate(sizes, 1))
        yield f"{marks}, by the method of the interval where one is shown, and otherwise Wald's."


def _frame(columns: dict[str, _Column], labels: RowLabels) -> pd.DataFrame:
    values = {
        name: {
            (entry.row.section, labels.shown[entry.row], entry.statistic): entry.value
            for entry in column.entries
            if entry.row in labels.shown
        }
        for name, column in columns.items()
    }
    terms = [(row.section, label) for row, label in labels.shown.items()]
    keys = sorted(
        dict.fromkeys(key for found in values.values() for key in found),
        key=lambda key: (_SECTIONS.index(key[0]), terms.index(key[:2])),
    )
    index = pd.MultiIndex.from_tuples(keys, names=["section", "term", "statistic"])
    cells = {name: [found.get(key, np.nan) for key in keys] for name, found in values.items()}
    return pd.DataFrame(cells, index)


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


class _Column:
    """What the table shows of one fit."""

    def __init__(self, name: str, result: FitResult, asked: _Asked) -> None:
        self._name, self._result, self._asked = name, result, asked
        self._fit = fit = fitted_of(result)
        self.notes: list[str] = []
        self._interval: Interval | None = None
        self._method = None if asked.under == "std_errors" else asked.under
        self._found = found = Intervals(fit).using(asked.draws, asked.seed)
        if self._method and self._method not in found.methods:
            is_drawn = self._method in DRAW_METHODS or fit.design.clusters is not None
            self._method = "robust" if is_drawn and "robust" in found.methods else "wald"
            kind = "by reflection" if self._method == "robust" else "large-sample ones"
            self.notes.append(f"Those of {name} are {kind}.")
        # A later entry replaces an earlier one, as an interval's p-value does Wald's.
        self.entries = [*self._coefficients(), *self._dependence(), *self._impacts(), *self._size()]
        self.digits = digits_of(fit, asked.level)
        if fit.numerical_error:
            self.notes += self.digits.notes(self._interval, name)
        clusters = fit.design.clusters
        self.facts = {
            "Effects": ", ".join(fit.design.effects),
            "Clusters": "" if clusters is None else self._clusters(clusters),
            "Inference": self._method if self._method not in (None, "wald") else self._covariance(),
        }

    def errors(self, labels: RowLabels) -> dict[tuple[str, str], float]:
        """For a matrix-free fit, the numerical error in each row."""
        rows: dict[tuple[str, str], dict[str, float]] = {}
        for row, statistic, value in self.entries:
            if row in labels.shown:
                rows.setdefault((row.section, labels.shown[row]), {})[statistic] = value
        found = {key: self.digits.of_row(values) for key, values in rows.items() if key[0] != "fit"}
        for term, times in (("Log-likelihood", 1), ("AIC", 2)):
            if (error := self._fit.numerical_error) and RowName("fit", term) in labels.shown:
                found["fit", labels.shown[RowName("fit", term)]] = times * error.loglik
        return {key: error for key, error in found.items() if error}

    def _clusters(self, clusters: Array) -> str:
        design = self._fit.design
        return f"{design.cluster_name} ({len(np.unique(clusters[design.observed])):,})"

    def _covariance(self) -> str:
        fit = self._fit
        if fit.design.clusters is not None:
            return "Wald, clustered"
        if abilities.Trait.ROBUST in fit.abilities.traits:
            return "Wald, robust"
        return "Wald" if fit.options.cov == "normal" else f"Wald, {fit.options.cov}"

    def _rows(self, section: str, frame: pd.DataFrame) -> Iterator[_Entry]:
        shown = ["estimate", "std_error"] if "std_error" in frame else ["estimate", "low", "high"]
        for label, values in frame.iterrows():
            row = RowName(section, *([label] if isinstance(label, str) else label))
            for statistic in shown + ["pvalue"] * self._asked.stars:
                yield _Entry(row, statistic, values[statistic])

    def _coefficients(self) -> Iterator[_Entry]:
        result, method = self._result, self._method
        if method:
            found = self._found.of_coefficients(self._asked.level, method)
            self.notes += found.attrs["notes"] if self._found.casts_shadows(method) else []
            return self._rows("coefficients", found)
        return self._rows("coefficients", result.to_frame()[: self._fit.k])

    def _dependence(self) -> Iterator[_Entry]:
        fit, name = self._fit, self._name
        symbols = [parameter.symbol.replace("_", " ") for parameter in fit.parameters]
        usual = self._result.to_frame().iloc[list(fit.places.values())]
        if fit.maximum.on_bound:
            self.notes.append(f"In {name}, λ lies on a bound, so its standard errors mean nothing.")
            usual = usual.assign(pvalue=math.nan)
        yield from self._rows("dependence", usual.set_axis(symbols))
        if fit.order and self._method in DRAW_METHODS:
            yield from self._drawn(self._method, symbols)
        elif fit.order and usual_draws(self._found) == "robust":
            yield from self._drawn("robust", symbols)
        elif fit.abilities.allow(abilities.EXACT_INTERVAL):
            yield from self._exact_interval(RowName("dependence", symbols[0]))
        elif fit.abilities.allow(abilities.REGION):
            found = self._result.lam_intervals(self._asked.level, "guaranteed")
            self.notes += [
                f"Under λ of {name} is its guaranteed {self._asked.percent} interval."
            ] * bool(symbols)
            self.notes += found.attrs["notes"]
            yield from self._rows("dependence", found.set_axis(symbols))
        elif fit.order == 1:
            reason = fit.abilities.refusal(abilities.EXACT_INTERVAL, advise=False)
            self.notes.append(f"{name} has no exact interval. {reason}")

    def _drawn(self, method: Method, symbols: list[str]) -> Iterator[_Entry]:
        try:
            frame = self._found.of_lams(self._asked.level, method)
        except NotIdentifiedError as error:
            self.notes.append(f"{self._name} has no interval for λ. {error}")
            return
        self.notes.append(
            f"Under λ in {self._name} is its {self._asked.percent} interval from confidence draws. "
            + " ".join(frame.attrs["notes"])
        )
        yield from self._rows("dependence", frame.set_axis(symbols))

    def _exact_interval(self, row: RowName) -> Iterator[_Entry]:
        try:
            interval = self._result.exact_interval(self._asked.level)
            test = self._fit.exact.pvalue_of_zero(0)[:1] if self._asked.stars else ()
        except (PrecisionError, ConvergenceError) as error:
            self.notes.append(f"{self._name} has no exact interval. {error}")
            return
        self._interval, but = interval, ""
        if self._fit.numerical_error:
            but = f", in {self._name} but for its numerical error"
        self.notes.append(f"Under λ is its exact {self._asked.percent} interval{but}.")
        if interval.method == "simulation":
            self.notes.append(f"That of {self._name} is simulated.")
        for statistic, value in zip(("low", "high", "pvalue"), (*interval, *test), strict=False):
            yield _Entry(row, statistic, value)

    def _impacts(self) -> Iterator[_Entry]:
        result, method, by = self._result, self._method, self._asked.by
        if by is None:
            return
        level = self._asked.level
        found = self._found.of_impacts(level, method, by) if method else _impacts(result, by)
        # For a fit with λ, the note on the draws themselves stands under λ.
        self.notes += found.attrs.get("notes", [])[
            bool(self._fit.order and method in DRAW_METHODS) :
        ]
        yield from self._rows("impacts", found)

    def _size(self) -> Iterator[_Entry]:
        result = self._result
        figures: dict[str, float] = {"n": result.n}
        if self._fit.abilities.allow(abilities.LIKELIHOOD):
            figures |= {"Log-likelihood": result.loglik, "AIC": result.aic}
        else:
            method = self._fit.estimator.method(self._fit.model, self._fit.design)
            self.notes.append(f"{self._name} is by {method}, so has no likelihood.")
        for term, value in {**figures, "Pseudo R²": _pseudo_r2(self._fit)}.items():
            yield _Entry(RowName("fit", term), "estimate", value)


def _impacts(result: FitResult, by: By) -> pd.DataFrame:
    wide = result.impacts(by=by)
    rows = {
        (name, kind): (row[kind], row[f"{kind}_se"])
        for name, row in wide.iterrows()
        for kind in _KINDS
    }
    frame = pd.DataFrame(rows.values(), list(rows), ["estimate", "std_error"])
    frame["pvalue"] = 2 * ndtr(-(frame["estimate"] / frame["std_error"]).abs())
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
        return
    having = [fit for fit in fits.values() if fit.abilities.allow(abilities.LIKELIHOOD)]
    if reasons := [r for fit in having[1:] if (r := why_not_comparable(having[0], fit))]:
        yield f"The log-likelihoods and the AIC cannot be compared, as {reasons[0]}."

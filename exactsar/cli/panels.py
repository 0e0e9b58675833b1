"""The flags of `exactsar fit` that add a panel's effects, test, forecast or response."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import pandas as pd

from exactsar.base.errors import InputError
from exactsar.inference.draws.engine import DRAW_METHODS
from exactsar.io.render import Text
from exactsar.io.tabular import Document, Tabular, pvalue_text
from exactsar.results.result import FitResult, fitted_of


class Addition(NamedTuple):
    """One more part of the summary, and its key and value in the JSON."""

    text: str
    key: str
    record: object


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--fixed-effects", action="store_true", help="add the values of the absorbed effects")
    add("--hausman-test", action="store_true", help="add the test of --random against --absorb")
    add("--forecast", metavar="FILE", help="add a forecast for the later periods in this file")


def check(args: argparse.Namespace) -> None:
    if args.horizon and not args.impacts:
        raise InputError("--horizon goes with --impacts.", advice="Give both, or neither.")
    for name in ("fixed_effects", "hausman_test", "forecast"):
        if getattr(args, name) and (args.latex or args.csv):
            raise InputError(
                f"--{name.replace('_', '-')} adds to the summary or to --json.",
                advice="Leave out --latex or --csv.",
            )


def additions(
    result: FitResult, args: argparse.Namespace, level: float, draws: int | None, seed: int
) -> Iterator[Addition]:
    if args.fixed_effects:
        yield _effects(result.fixed_effects())
    if args.hausman_test:
        test = result.hausman_test()
        text = (
            f"Hausman's test: χ²({test.df}) = {test.statistic:.4g}, p = {pvalue_text(test.pvalue)}"
        )
        yield Addition(text, "hausman_test", vars(test))
    if args.forecast:
        from exactsar.io.data_files import read_with_lines

        names = [name for name in (args.id, *(args.labels or [])) if name]
        later = read_with_lines(
            args.forecast, names, args.encoding, args.separator, args.decimal, None, None
        )
        found = result.forecast(later, level, draws=draws, seed=seed)
        yield _forecast(later[[args.id, args.time]], found)


def plot_responses(
    path: str, result: FitResult, level: float, method: str | None, draws: int | None, seed: int
) -> None:
    """One picture for each regressor, but for the terms lag(x) that rise with another."""
    from exactsar import plots
    from exactsar.plots.canvas import save
    from exactsar.results.over_time.response import rising_with

    fit = fitted_of(result)
    later = {name for x in fit.selectors for steps, name in rising_with(fit, x).items() if steps}
    if not (names := [name for name in fit.selectors if name not in later]):
        raise InputError(
            "--plot draws responses to regressors, and there are none.", advice="Leave it out."
        )
    chosen = method if method in DRAW_METHODS else None
    response = partial(plots.response, result, level=level, method=chosen, draws=draws, seed=seed)
    save(path, [partial(response, name) for name in names])


def _effects(found: dict[str, pd.Series]) -> Addition:
    tables = [
        Tabular.labelled([name, "effect"], [[str(k), f"{v:#.7g}"] for k, v in values.items()])
        for name, values in found.items()
    ]
    notes = list({note: None for values in found.values() for note in values.attrs["notes"]})
    record = {name: values.rename(index=str).to_dict() for name, values in found.items()}
    return Addition(
        Text.document(Document("Fixed effects", [], tables, notes)), "fixed_effects", record
    )


def _forecast(cells: pd.DataFrame, found: pd.DataFrame) -> Addition:
    labels, notes = cells.astype(str), found.attrs["notes"]
    rows = [
        [" in ".join(cell), *(f"{value:#.7g}" for value in values)]
        for cell, values in zip(labels.to_numpy(), found.to_numpy(), strict=True)
    ]
    title = f"Forecast, with {100 * found.attrs['level']:.6g}% prediction intervals"
    text = Text.document(Document(title, [], [Tabular.labelled(["", *found], rows)], notes))
    named = labels.set_axis(["unit", "period"], axis=1).join(found)
    return Addition(text, "forecast", {**found.attrs, "rows": named.to_dict("records")})

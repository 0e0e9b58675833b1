"""`exactsar fit`."""

from __future__ import annotations

import argparse

from exactsar._base import checks
from exactsar._base.errors import InputError
from exactsar._cli import inputs
from exactsar._fit import fit
from exactsar.qml.simulate import MODELS


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_options(parser, data_required=True)
    add = parser.add_argument
    add("--model", choices=MODELS, default="lag", help="(default: lag)")
    add("--lagged", metavar="NAME", action="append", help="a regressor to lag (default: all)")
    add("--absorb", metavar="COLUMN", action="append", help="eliminate this column's effects")
    add("--cov", choices=("normal", "sandwich"), default="normal", help="(default: normal)")
    add("--bounds", metavar="LOW,HIGH", help="keep the search for lambda within these")
    add("--level", default="0.95", help="of the intervals (default: 0.95)")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print one JSON object")
    form.add_argument("--latex", action="store_true", help="print a LaTeX table")
    form.add_argument("--impacts", action="store_true", help="add the impacts to the summary")


def run(args: argparse.Namespace) -> None:
    level = checks.probability("--level", args.level)
    data, weights = inputs.load(args)
    result = fit(
        args.formula,
        data,
        weights,
        model=args.model,
        id=args.id,
        absorb=args.absorb,
        cov=args.cov,
        missing=args.missing,
        bounds=None if args.bounds is None else _pair(args.bounds),
        lagged=args.lagged,
    )
    show = result.to_json if args.json else result.to_latex if args.latex else result.summary
    print(show(level))
    if args.impacts:
        print(f"\nAverage impacts\n{result.impacts().to_string()}")


def _pair(text: str) -> tuple[float, ...]:
    if text.count(",") != 1:
        raise InputError(f"--bounds takes two numbers such as -1,1, not {text!r}.")
    return tuple(checks.floats("--bounds", text.split(",")).tolist())

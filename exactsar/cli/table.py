"""`exactsar table`: the exact law of the estimator over a grid."""

from __future__ import annotations

import argparse
import sys
from contextlib import closing
from typing import get_args

from exactsar.base.checks import ALTERNATIVES
from exactsar.base.errors import InputError
from exactsar.base.parallel import workers
from exactsar.cli import inputs, named_weights
from exactsar.laws.process import LawEstimator, LawModel
from exactsar.quadform.precise.methods import METHODS
from exactsar.studies.tables.files import format_for, write_file
from exactsar.studies.tables.layout import FORMATS
from exactsar.studies.tables.plan import COLUMNS, TablePlan
from exactsar.studies.tables.row_values import LawOptions
from exactsar.studies.tables.tabulate import DEFAULT_DIGITS

MOST_FAMILIES = 10_000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "A GRID is a list such as 0.1,0.5,1/3 or a range such as -0.5:0.9:0.1, whose end is "
        "included. Example: exactsar table --groups 2,3,4 --lam 0.3 --z 0.5 --digits 30"
    )
    named_weights.add_options(parser, "Give one or more, and repeat any.")
    add = parser.add_argument_group("what to tabulate").add_argument
    add("--lam", required=True, metavar="GRID", help="the true values of lambda")
    add("--z", metavar="GRID", help="points for the cdf and the density")
    add("--quantiles", metavar="GRID", help="probabilities for the quantiles")
    add("--critical", metavar="GRID", help="sizes of one-sided tests, for their critical values")
    known = "; ".join(",".join(names) for names in COLUMNS.values())
    add("--columns", metavar="NAMES", help=f"for these three grids, and for none: {known}")
    add("--digits", default=DEFAULT_DIGITS, help="significant digits (default: %(default)s)")
    add("--method", choices=METHODS, default="auto", help="(default: the fastest)")
    add("--intercept", metavar="BETA", help="add an intercept, whose true value is BETA sigmas")
    add(
        "--model",
        choices=get_args(LawModel),
        default="lag",
        help="the error model's law assumes that the likelihood has one peak (default: lag)",
    )
    add(
        "--estimator",
        choices=get_args(LawEstimator),
        default="ml",
        help="adjusted centres the score on the intercept (default: ml)",
    )
    add(
        "--alternative",
        choices=ALTERNATIVES,
        default="greater",
        help="for the column power (default: greater)",
    )
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=FORMATS, help="(default: by the suffix of --output, or else text)")
    add("--output", metavar="FILE", help="it replaces an existing file only when it is complete")
    add("--jobs", default=1, metavar="N", help="processes to use; 0 is one per core (default: 1)")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show progress on standard error (default: on a terminal)",
    )
    inputs.add_reading_options(parser)


def run(args: argparse.Namespace) -> None:
    plan, format = _plan(args), format_for(args.output, args.format)
    # Rows on the screen are progress enough, and a bar would be written over them.
    is_watched = args.output is None and sys.stdout.isatty()
    progress = False if args.progress is None and is_watched else args.progress
    try:
        with workers(args.jobs) as executor, closing(plan.rows(executor, progress)) as rows:
            if args.output is None:
                plan.layout.writer(format).write(rows, sys.stdout)
            else:
                write_file(args.output, format, plan.layout, rows)
    except (KeyboardInterrupt, OSError) as stop:
        for note in getattr(stop, "__notes__", ()):
            print(f"exactsar: {note}", file=sys.stderr)
        raise


def _plan(args: argparse.Namespace) -> TablePlan:
    named = {}
    for name, family in named_weights.load(args):
        named[name] = family
        if len(named) > MOST_FAMILIES:
            raise InputError(f"A table is limited to {MOST_FAMILIES:,} sets of weights.")
    if not named:
        raise InputError("Say which weights to use, such as --groups 2,3,4 or --weights FILE.")
    model = LawOptions(
        args.digits,
        args.method,
        model=args.model,
        estimator=args.estimator,
        alternative=args.alternative,
    )
    if args.intercept is not None:
        model = model._replace(X="intercept", beta=[args.intercept])
    weights = named if len(named) > 1 else next(iter(named.values()))
    grids = {"z": args.z, "q": args.quantiles, "alpha": args.critical}
    return TablePlan(weights, args.lam, grids, args.columns, model)

"""`exactsar table`: the exact law of the estimator over a grid."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import closing
from itertools import product
from typing import get_args

import numpy as np

from exactsar import families
from exactsar.base.checks import affordable, whole_number
from exactsar.base.errors import InputError, listing
from exactsar.base.parallel import workers
from exactsar.base.types import Array
from exactsar.cli import inputs
from exactsar.laws.process import LawEstimator, LawModel
from exactsar.quadform.precise.methods import METHODS
from exactsar.studies.tables.files import format_for, write_file
from exactsar.studies.tables.layout import FORMATS
from exactsar.studies.tables.plan import COLUMNS, TablePlan
from exactsar.studies.tables.points import grid
from exactsar.studies.tables.row_values import LawOptions
from exactsar.studies.tables.tabulate import DEFAULT_DIGITS
from exactsar.weights.value import Weights

MOST_FAMILIES = 10_000
_BYTES_PER_EXACT_NUMBER = 100.0
# The families that one number fixes, and those that two do.
_BY_SIZE = {name: getattr(families, name) for name in ("complete", "star", "cycle", "path")}
_BY_PAIR = {"bipartite": families.complete_bipartite, "lattice": families.lattice}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "A GRID is a list such as 0.1,0.5,1/3 or a range such as -0.5:0.9:0.1, whose end is "
        "included. Example: exactsar table --groups 2,3,4 --lam 0.3 --z 0.5 --digits 30"
    )
    _add_weights_options(parser)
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


def _add_weights_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("weights", "Give one or more, and repeat any.")
    add = group.add_argument
    add("--groups", action="append", metavar="SIZES", help="groups of these sizes, such as 2,3,4")
    add("--balanced", action="append", metavar="GRID", help="groups of one size, for each size")
    add(
        "--counts",
        metavar="COUNTS",
        help="for --groups, one number of groups or one per size; for --balanced, a GRID",
    )
    for name in _BY_SIZE:
        add(f"--{name}", action="append", metavar="GRID", help=f"the {name} graph of each size")
    add("--bipartite", action="append", metavar="P,Q", help="the complete bipartite graph")
    add("--lattice", action="append", metavar="ROWS,COLS", help="a lattice with rook links")
    add("--weights", action="append", metavar="FILE", help="a weights file")
    inputs.add_normalize(group)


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
    for name, family in _families(args):
        named[name] = family
        if len(named) > MOST_FAMILIES:
            raise InputError(f"A table is limited to {MOST_FAMILIES:,} sets of weights.")
    if not named:
        raise InputError("Say which weights to use, such as --groups 2,3,4 or --weights FILE.")
    model = LawOptions(args.digits, args.method, model=args.model, estimator=args.estimator)
    if args.intercept is not None:
        model = model._replace(X=_intercept, beta=[args.intercept])
    weights = named if len(named) > 1 else next(iter(named.values()))
    grids = {"z": args.z, "q": args.quantiles, "alpha": args.critical}
    return TablePlan(weights, args.lam, grids, args.columns, model)


def _intercept(weights: Weights) -> Array:
    affordable(
        _BYTES_PER_EXACT_NUMBER * weights.n, f"An intercept for {weights.n:,} units", "Use fewer."
    )
    return np.ones(weights.n, dtype=int)


def _families(args: argparse.Namespace) -> Iterator[tuple[str, Weights]]:
    normalize = inputs.normalization(args)
    if args.counts is not None and not (args.groups or args.balanced):
        raise InputError("--counts goes with --groups or --balanced. Add one, or leave it out.")
    counts = _sizes("counts", ["1" if args.counts is None else args.counts])
    for text in args.groups or ():
        sizes = _sizes("groups", [text])
        name = f"groups {_joined(sizes)}" + ("" if args.counts is None else f" x {_joined(counts)}")
        yield name, families.groups(sizes, counts if len(counts) > 1 else counts[0], normalize)
    for size, count in product(_sizes("balanced", args.balanced), counts):
        yield f"m={size} r={count}", families.groups([size], count, normalize)
    for option, family in _BY_SIZE.items():
        for n in _sizes(option, getattr(args, option)):
            yield f"{option} {n}", family(n, normalize)
    for option, of_pair in _BY_PAIR.items():
        for text in getattr(args, option) or ():
            pair = _sizes(option, [text])
            if len(pair) != 2:
                raise InputError(f"--{option} takes two sizes, such as 2,5, not {listing(pair)}.")
            yield f"{option} {_joined(pair)}", of_pair(pair[0], pair[1], normalize)
    for path in args.weights or ():
        yield path, _read(path, args)


def _read(path: str, args: argparse.Namespace) -> Weights:
    # There is no data file, so its options can only mean the weights file.
    for option in ("separator", "decimal", "sheet"):
        vars(args)[f"weights_{option}"] = vars(args)[f"weights_{option}"] or vars(args)[option]
    weights = inputs.weights_file(path, args)
    if args.output and os.path.exists(args.output) and os.path.samefile(args.output, path):
        raise InputError(f"--output would replace the weights file {path}. Choose another name.")
    return weights


def _sizes(option: str, texts: list[str] | None) -> list[int]:
    values = (value for text in texts or () for value in grid(f"--{option}", text))
    return [whole_number(f"--{option}", str(value), 1) for value in values]


def _joined(numbers: list[int]) -> str:
    return ",".join(map(str, numbers))

"""`exactsar plan`: what the exact test can detect in a design, and how much data it takes."""

from __future__ import annotations

import argparse
from functools import partial
from itertools import islice
from typing import Any, get_args

import numpy as np

from exactsar.base import checks
from exactsar.base.errors import InputError, NotIdentifiedError
from exactsar.base.types import ArrayLike
from exactsar.cli import inputs, named_weights
from exactsar.inference.power import planning
from exactsar.inference.power.values import Figure
from exactsar.io.records import json_text
from exactsar.io.render import Text
from exactsar.io.tabular import Document, Tabular
from exactsar.laws.process import LawEstimator, LawModel
from exactsar.plots import canvas
from exactsar.plots.designs import power as power_plot
from exactsar.weights.value import Weights, as_public, links_of

_JSON_VERSION = 1
_NAMED = {"none": None, "intercept": "intercept", "fixed-effects": "fixed effects"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: exactsar plan --groups 2,5,12 --model error --lam 0.3,0.5"
    named_weights.add_options(parser, "Give one.")
    add = parser.add_argument_group("the model").add_argument
    add("--model", choices=get_args(LawModel), default="lag", help="(default: lag)")
    add("--estimator", choices=get_args(LawEstimator), default="ml", help="(default: ml)")
    add(
        "--regressors",
        metavar="TERMS",
        default="intercept",
        help='none, intercept or fixed-effects, or with --data terms such as "x1 + log(x2)" '
        "(default: intercept)",
    )
    add("--data", metavar="FILE", help="a file with a row of regressors for each unit")
    add("--id", metavar="COLUMN", help="its column that holds the weights' ids")
    add("--beta", metavar="LIST", help="the true coefficients, the intercept's first")
    add("--sigma", default="1", help="the errors' standard deviation (default: 1)")
    add = parser.add_argument_group("the test").add_argument
    add("--lam", metavar="LIST", help="true values, for the power and the copies needed at each")
    add("--power", default="0.8", help="the power wanted (default: 0.8)")
    add("--lam0", default="0", help="the null (default: 0)")
    add("--size", default="0.05", help="(default: 0.05)")
    add("--alternative", choices=checks.ALTERNATIVES, default="greater", help="(default: greater)")
    add("--draws", metavar="N", default=planning.DRAWS, help="if simulated (default: %(default)s)")
    add("--seed", metavar="N", default=0, help="of those draws (default: 0)")
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object")
    add("--plot", metavar="FILE", help="draw the power against lambda = 0: .png, .pdf or .svg")
    inputs.add_reading_options(parser)


def run(args: argparse.Namespace) -> None:
    if args.plot is not None:
        canvas.check_target(args.plot)
        if checks.number("--lam0", args.lam0) or args.estimator != "ml":
            raise InputError("--plot draws the test of --lam0 0 with --estimator ml. Leave it out.")
    found = list(islice(named_weights.load(args), 2))
    if len(found) != 1:
        raise InputError("Give one set of weights, such as --groups 2,5,12 or --weights FILE.")
    weights, X = _design(found[0][1], args)
    beta = None if args.beta is None else checks.finite("--beta", args.beta.split(","))
    design = {"X": X, "beta": beta, "sigma": args.sigma, "model": args.model}
    design |= {"size": args.size, "alternative": args.alternative}
    options = design | {key: vars(args)[key] for key in ("lam0", "estimator", "draws", "seed")}
    record = _record(weights, args, options)
    print(json_text(record) if args.json else _text(record))
    if args.plot is not None:
        canvas.save(args.plot, [partial(power_plot, weights, **design)])


def _design(weights: Weights, args: argparse.Namespace) -> tuple[Weights, ArrayLike | None]:
    if (args.data is None) != (args.regressors in _NAMED):
        raise InputError(
            '--data goes with terms, as in --regressors "x1 + x2". Without it, --regressors is '
            "none, intercept or fixed-effects."
        )
    if args.data is None:
        return weights, _NAMED[args.regressors]
    from exactsar.design.building import build_design
    from exactsar.io.data_files import read_with_lines

    labels = [name for name in (args.id, links_of(weights).id_column) if name]
    reading = args.encoding, args.separator, args.decimal, args.sheet, None
    frame = read_with_lines(args.data, labels, *reading)
    # A planned study has no outcome yet, and any will do for matching the rows.
    frame = frame.assign(planned_outcome=np.random.default_rng(0).normal(size=len(frame)))
    design = build_design(f"planned_outcome ~ {args.regressors}", frame, weights, id=args.id)
    return as_public(design.weights[0]), design.X


def _record(weights: Weights, args: argparse.Namespace, options: dict[str, Any]) -> dict[str, Any]:
    """One copy of the design may detect nothing, and is then still worth planning with."""
    wanted, notes = checks.probability("--power", args.power), []
    lams = [] if args.lam is None else checks.finite("--lam", args.lam.split(",")).tolist()
    nearest, is_identified = None, True
    try:
        nearest = planning.detectable(weights, wanted, **options)
    except planning.UnreachablePowerError as error:
        notes.append(error.reason)
    except NotIdentifiedError:
        if not lams:
            raise
        notes.append("One copy of the design does not identify λ.")
        is_identified = False
    rows = []
    for lam in lams:
        copies = planning.copies_needed(weights, lam, wanted, **options)
        power = planning.power(weights, lam, **options) if is_identified else None
        rows.append({"lam": lam, **_entries("power", power), "copies_needed": copies})
    numbers = {key: checks.number(f"--{key}", options[key]) for key in ("lam0", "size")}
    return {
        "version": _JSON_VERSION,
        "n": weights.n,
        "model": args.model,
        **numbers,
        "alternative": args.alternative,
        "power_wanted": wanted,
        **_entries("detectable", nearest),
        "rows": rows,
        "notes": notes,
    }


def _entries(name: str, figure: Figure | None) -> dict[str, float | None]:
    if figure is None:
        return dict.fromkeys((name, f"{name}_se"))
    return {name: float(figure), f"{name}_se": figure.standard_error}


def _text(record: dict[str, Any]) -> str:
    def shown(entries: dict[str, Any], name: str) -> str:
        value, error = entries[name], entries[f"{name}_se"]
        return (
            ""
            if value is None
            else f"{value:.6g}"
            if error is None
            else f"{value:.3f} ± {error:.3f}"
        )

    side = {"two-sided": "≠", "greater": ">", "less": "<"}[record["alternative"]]
    wanted, notes = f"{record['power_wanted']:g}", list(record["notes"])
    title = (
        f"The exact test for λ {side} {record['lam0']:g} at size {record['size']:g}, in the "
        f"{record['model']} model on {record['n']:,} units"
    )
    if record["detectable"] is not None:
        notes.append(f"The nearest λ with power {wanted} is {shown(record, 'detectable')}.")
    rows = [[f"{r['lam']:g}", shown(r, "power"), f"{r['copies_needed']:,}"] for r in record["rows"]]
    tables = [Tabular.labelled(["λ", "power", f"copies for power {wanted}"], rows)] * bool(rows)
    notes.append("These figures assume Gaussian errors of equal variance.")
    return Text.document(Document(title, tables=tables, notes=notes))

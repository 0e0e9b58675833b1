"""`exactsar check`."""

from __future__ import annotations

import argparse
from typing import get_args

from exactsar.base.checks import whole_number
from exactsar.base.errors import InputError, IslandWarning, quietly
from exactsar.base.parallel import workers
from exactsar.cli import inputs
from exactsar.design.building import build_design
from exactsar.design.design import Design
from exactsar.estimation.models import WITH_ONE_LAM
from exactsar.laws.process import LawEstimator
from exactsar.plots import canvas
from exactsar.plots.panels import panels
from exactsar.studies.diagnosis.examination import Examination, Request
from exactsar.studies.setting import design_without_outcome
from exactsar.weights.foreign import as_links


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 0 whatever is found. In a script, read --json."
    inputs.add_options(parser, data_required=False)
    add = parser.add_argument
    add("--model", choices=WITH_ONE_LAM, default="lag", help="(default: lag)")
    add("--estimator", choices=get_args(LawEstimator), default="ml", help="(default: ml)")
    add("--lam", help="the true lambda (default: the estimate, or half the upper end)")
    add("--level", default="0.95", help="of Wald's interval (default: 0.95)")
    add("--draws", metavar="N", help="for its coverage; 0 for none (default: up to 1000)")
    add("--seed", metavar="N", default=0, help="of those draws (default: 0)")
    add("--thorough", action="store_true", help="take every step, however long")
    add("--jobs", default=1, metavar="N", help="processes to use; 0 is one per core (default: 1)")
    add("--json", action="store_true", help="print one JSON object")
    add("--plot", metavar="FILE", help="draw the links, the law and the bias: .png, .pdf or .svg")


def run(args: argparse.Namespace) -> None:
    seed = whole_number("--seed", args.seed, 0)
    simulation = args.level, args.draws, args.thorough, seed
    request = Request(args.model, args.lam, None, None, *simulation, args.estimator)
    if len(args.weights or ()) > 1:
        raise InputError("check covers one weights matrix. Give each --weights in turn.")
    if args.plot is not None:
        canvas.check_target(args.plot)
    with workers(args.jobs) as executor:
        with quietly(IslandWarning):
            design = _design(args)
        examination = Examination(design, args.formula is not None, request)
        found = examination.run(executor, None)
    print(found.to_json() if args.json else found.summary())
    if args.plot is not None:
        with quietly():
            canvas.save(args.plot, panels(examination, found.study))


def _design(args: argparse.Namespace) -> Design:
    data, weights = inputs.load(args)
    if not args.weights and data is not None and len(data) > as_links(weights).n:
        raise InputError(
            f"The ids in {args.id!r} repeat, as in a panel, and check covers one period. Give it "
            "the rows of one."
        )
    if args.formula is not None:
        return build_design(args.formula, data, weights, id=args.id, missing=args.missing)
    if data is not None and args.weights:
        raise InputError('Say which columns of the data to use, as in --formula "y ~ x1 + x2".')
    return design_without_outcome(weights, None)

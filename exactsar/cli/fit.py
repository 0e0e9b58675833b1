"""`exactsar fit`."""

from __future__ import annotations

import argparse
import json
from functools import partial
from typing import get_args

from exactsar.base import checks
from exactsar.base.errors import InputError
from exactsar.cli import inputs, panels
from exactsar.design.islands import ISLAND_CHOICES
from exactsar.estimation.covariance.sandwich import COVARIANCES
from exactsar.estimation.effects.spaces import ELIMINATIONS
from exactsar.estimation.estimators import ESTIMATORS
from exactsar.estimation.models import MODELS
from exactsar.estimation.over_time.models import DYNAMICS
from exactsar.io.records import json_text
from exactsar.io.render import Text
from exactsar.io.tabular import Tabular
from exactsar.linalg.routes import RouteName
from exactsar.results import abilities
from exactsar.results.abilities import Abilities
from exactsar.results.fitters import fit
from exactsar.results.intervals import BY, HORIZONS, METHODS, By, Horizon
from exactsar.results.options import Options
from exactsar.results.result import FitResult


def configure(parser: argparse.ArgumentParser) -> None:
    inputs.add_options(parser, data_required=True)
    add = parser.add_argument
    add("--model", choices=MODELS, default="lag", help="(default: lag)")
    add("--lagged", metavar="NAME", action="append", help="a term to lag (default: all regressors)")
    add(
        "--error-weights", metavar="FILE", help="for --model sarar or general (default: the same W)"
    )
    add(
        "--estimator",
        choices=ESTIMATORS,
        default="ml",
        help="robust allows unequal variances; moments takes instruments (default: ml)",
    )
    add("--endogenous", metavar="NAME", action="append", help="a regressor that needs instruments")
    add("--instruments", metavar="TERMS", action="append", help='such as "z1 + log(z2)"')
    add("--time", metavar="COLUMN", help="the periods of a long panel, whose units are --id")
    add("--dynamic", choices=DYNAMICS, help="add last period's y (time), or its Wy as well (both)")
    add("--random", metavar="COLUMN", help="the same as --id, to give each unit a random effect")
    add("--absorb", metavar="COLUMN", action="append", help="give each of its groups an effect")
    add("--absorb-columns", metavar="TERMS", help='other effects, such as "C(unit):year"')
    add(
        "--elimination",
        choices=ELIMINATIONS,
        default="auto",
        help="centre the score on the effects, or project off their lags too (default: auto)",
    )
    add(
        "--route",
        choices=get_args(RouteName),
        default="auto",
        help="work by products with W alone, or never (default: auto, where factors would be slow)",
    )
    add("--variances", metavar="COLUMN", help="the errors' variances, up to one factor")
    add(
        "--islands",
        choices=ISLAND_CHOICES,
        default="keep",
        help="keep or drop units with no neighbours, or give them an intercept (default: keep)",
    )
    add("--row-sums", action="store_true", help="add W's row sums as a regressor")
    add("--cluster", metavar="COLUMN", help="errors may depend on each other within its groups")
    add("--cov", choices=COVARIANCES, default="normal", help="(default: normal)")
    add("--bounds", metavar="LOW,HIGH", help="keep the search for lambda within these")
    add("--level", default="0.95", help="of the intervals (default: 0.95)")
    add("--intervals", choices=METHODS, help="show this method (default: the fit's usual ones)")
    add("--draws", metavar="N", help="how many confidence draws to make (default: 999)")
    add("--seed", metavar="N", default="0", help="of the confidence draws (default: 0)")
    add(
        "--by",
        choices=BY,
        default="column",
        help="impacts of each column, or of each variable through all its terms, or that as an "
        "elasticity (default: column)",
    )
    add(
        "--exact-test",
        metavar="LAMBDA",
        help="add the exact test of this value, or the joint test of several, such as 0,0",
    )
    add(
        "--robust-test",
        metavar="LAMBDA",
        help="add the sign-flip test of this value and its interval",
    )
    add("--robust-seed", metavar="N", help="of the signs for --robust-test (default: 0)")
    add(
        "--plot",
        metavar="FILE",
        help="draw the p-values and the likelihood, or a dynamic response: .png, .pdf or .svg",
    )
    add("--horizon", choices=HORIZONS, help="of --impacts in a panel (default: short)")
    panels.add_options(parser)
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--short", action="store_true", help="print the report that fits a screen")
    form.add_argument("--json", action="store_true", help="print one JSON object")
    form.add_argument("--latex", action="store_true", help="print a LaTeX table")
    form.add_argument("--csv", action="store_true", help="print the intervals as CSV")
    form.add_argument("--impacts", action="store_true", help="add the impacts' standard errors")


def run(args: argparse.Namespace) -> None:
    level = checks.probability("--level", args.level)
    if args.plot is not None:
        _check_plot(args)
    panels.check(args)
    if args.robust_test is None and args.robust_seed is not None:
        raise InputError("--robust-seed goes with --robust-test. Give both, or neither.")
    for flag, value in (("--exact-test", args.exact_test), ("--robust-test", args.robust_test)):
        if value is not None and (args.latex or args.csv):
            raise InputError(
                f"{flag} adds to the summary or to --json. Leave out --latex or --csv."
            )
    draws = None if args.draws is None else checks.whole_number("--draws", args.draws, 1)
    seed = checks.whole_number("--seed", args.seed, 0)
    data, weights = inputs.load(args)
    result = fit(
        args.formula,
        data,
        weights,
        model=args.model,
        id=args.id,
        estimator=args.estimator,
        time=args.time,
        absorb=args.absorb,
        absorb_columns=args.absorb_columns,
        elimination=args.elimination,
        variances=args.variances,
        cov=args.cov,
        missing=args.missing,
        bounds=None if args.bounds is None else _pair(args.bounds),
        lagged=args.lagged,
        islands=args.islands,
        row_sums=args.row_sums,
        cluster=args.cluster,
        endogenous=args.endogenous,
        instruments=args.instruments,
        dynamic=args.dynamic,
        random=args.random,
        route=args.route,
        error_weights=args.error_weights and inputs.weights_file(args.error_weights, args),
    )
    show = result.to_json if args.json else result.to_latex if args.latex else result.summary
    show = result.to_csv if args.csv else result.report if args.short else show
    text = show(level, method=args.intervals, by=args.by, draws=draws, seed=seed).removesuffix("\n")
    for added in panels.additions(result, args, level, draws, seed):
        as_text = f"{text}\n\n{added.text.rstrip()}"
        text = _with_record(text, **{added.key: added.record}) if args.json else as_text
    if args.exact_test is not None:
        text = _with_exact_test(text, result, args)
    print(text if args.robust_test is None else _with_sign_flips(text, result, level, args))
    if args.impacts:
        table = Text(_impacts(result, args.by, args.horizon or "short"))
        print(f"\nAverage impacts{' in the long run' * (args.horizon == 'long')}\n{table}", end="")
    if args.plot is not None and args.dynamic:
        panels.plot_responses(args.plot, result, level, args.intervals, draws, seed)
    elif args.plot is not None:
        _plot(args.plot, result, level)


def _with_exact_test(text: str, result: FitResult, args: argparse.Namespace) -> str:
    null = checks.floats("--exact-test", args.exact_test.split(",")).tolist()
    test = result.exact_test(null if len(null) > 1 else null[0])
    if args.json:
        return _with_record(text, exact_test=vars(test))
    how = "matrix-free" if result.numerical_error else "simulated"
    error = "" if test.standard_error is None else f", {how} to {test.standard_error:.2g}"
    values = ", ".join(f"{lam:g}" for lam in null)
    tested = "λ and the endogenous coefficients" if args.endogenous else "λ"
    return f"{text}\n\nExact test of {tested} = {values}: p = {test.pvalue:.3g}{error}"


def _with_record(text: str, **added: object) -> str:
    return json_text(json.loads(text) | added)


def _with_sign_flips(text: str, result: FitResult, level: float, args: argparse.Namespace) -> str:
    seed = checks.whole_number("--robust-seed", args.robust_seed or 0, 0)
    test = result.robust_test(checks.number("--robust-test", args.robust_test), seed=seed)
    interval = result.robust_interval(level, seed)
    if args.json:
        record = {**vars(test), "seed": seed, "interval": vars(interval)}
        return _with_record(text, robust_test=record)
    return (
        f"{text}\n\nSign flips, with seed {seed} and simulation errors in brackets\n"
        f"λ = {test.lam0:g}: p = {test.pvalue:.3g} [{test.standard_error:.2g}]\n"
        f"{100 * level:.6g}% interval: ({interval.low:.4g}, {interval.high:.4g}) "
        f"[{interval.standard_error:.2g}]\n{interval.note}"
    )


def _impacts(result: FitResult, by: By, horizon: Horizon) -> Tabular:
    frame = result.impacts(by=by, horizon=horizon)
    # pandas rounds each column as a whole. Every cell and head then gets room for a sign.
    columns = ([head, *frame[head].to_string(index=False).split()] for head in frame)
    signed = ([text if text[0] == "-" else f" {text}" for text in texts] for texts in columns)
    heads, *rows = zip(["", *frame.index], *signed, strict=False)
    return Tabular.labelled(heads, rows, gap=1)


def _check_plot(args: argparse.Namespace) -> None:
    from exactsar.plots.canvas import check_target

    fit_to_be = Abilities(
        Options(args.model, estimator=args.estimator, random=bool(args.random)),
        len(args.weights or ()) or 1,
    )
    if not args.dynamic and (reason := fit_to_be.refusal(abilities.EXACT_INTERVAL, advise=False)):
        raise InputError(f"--plot draws the exact p-values of one λ. {reason} Leave out --plot.")
    check_target(args.plot)


def _plot(path: str, result: FitResult, level: float) -> None:
    from exactsar import plots
    from exactsar.plots.canvas import save

    curve = partial(plots.pvalue_curve, result, level=level)
    save(path, [curve, partial(plots.profile_likelihood, result)])


def _pair(text: str) -> tuple[float, ...]:
    if text.count(",") != 1:
        raise InputError(f"--bounds takes two numbers such as -1,1, not {text!r}.")
    return tuple(checks.floats("--bounds", text.split(",")).tolist())

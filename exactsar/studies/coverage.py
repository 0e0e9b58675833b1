"""Simulation studies through the fitter: the bias of λ̂, and the coverage of intervals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from exactsar.base import checks
from exactsar.base.docstrings import documented
from exactsar.base.errors import (
    ConvergenceError,
    ExactSarWarning,
    InputError,
    quietly,
    warn,
)
from exactsar.base.parallel import ordered_map
from exactsar.base.seeds import Sampler, generator
from exactsar.base.stored import Stored
from exactsar.base.types import Array, ArrayLike, Real, Seed
from exactsar.estimation.covariance.sandwich import CovarianceName
from exactsar.estimation.estimators import EstimatorName
from exactsar.estimation.models import WITH_ONE_LAM, ModelName, model_named
from exactsar.estimation.over_time.models import Dynamic
from exactsar.estimation.simulate import simulate
from exactsar.inference.draws.engine import DRAW_METHODS
from exactsar.io.render import Text
from exactsar.io.tabular import Column, Document, Tabular
from exactsar.results import abilities
from exactsar.results.drawn import draws_for
from exactsar.results.intervals import METHODS, Method
from exactsar.results.options import Options
from exactsar.studies.panel_setting import PanelSetting
from exactsar.studies.setting import design_without_outcome, one_matrix, read_draws, read_sigma
from exactsar.studies.trials import EXACT_COLUMNS, Batches, ExactChoice, Found, Trial
from exactsar.weights.foreign import WeightsLike

# The printed columns of a `Coverage`, each with room for 100.00%.
_SHARES = [
    Column(head, width=width)
    for head, width in {"covers": 7, "s.e.": 7, "too low": 9, "too high": 9}.items()
]


@dataclass(frozen=True)
class Coverage(Stored, kind="coverage"):
    """The share of draws whose interval held λ, with its simulation standard error.

    `too_low` and `too_high` are the shares whose interval lay wholly below and above λ.
    """

    rate: float
    standard_error: float
    too_low: float
    too_high: float


@dataclass(frozen=True, eq=False)
class CoverageStudy(Stored, kind="coverage study"):
    """The result of `coverage_study`.

    `estimates` has a row for each draw, with `lam`, `lam_se`, `sigma2`, Wald's ends, and the exact
    `pvalue` against a value above the true one. `params` has the coefficients. The `failed` draws,
    whose likelihood had no maximum or whose results could not be computed, are in neither.
    `exact` and `sign_flip` are None unless they were studied.

    `intervals` has a row for each (target, method) that was asked for, with the fields of a
    `Coverage`, the median `width`, and the share of intervals that were `unbounded`.
    """

    lam: float
    level: float
    draws: int
    failed: int
    bias: float
    bias_se: float
    rmse: float
    exact: Coverage | None
    wald: Coverage
    estimates: pd.DataFrame = field(repr=False)
    params: pd.DataFrame = field(repr=False)
    intervals: pd.DataFrame | None = field(default=None, repr=False)
    sign_flip: Coverage | None = None

    def to_frame(self) -> pd.DataFrame:
        """The coverage of each interval, by row."""
        rows = {"exact": self.exact, "sign-flip": self.sign_flip, "wald": self.wald}
        return pd.DataFrame({name: vars(row) for name, row in rows.items() if row}).T

    def __str__(self) -> str:
        title = f"{self.draws:,} draws at λ = {self.lam:.6g}"
        if self.failed:
            title += f", of which {self.failed:,} failed and are left out"
        bias = f"Bias of the estimate {self.bias:.4f} (s.e. {self.bias_se:.4f})"
        columns = [Column(f"{100 * self.level:.6g}% interval", align="left", width=15), *_SHARES]
        rows = [
            [name.capitalize(), *(f"{share:.2%}" for share in shares)]
            for name, *shares in self.to_frame().itertuples()
        ]
        figures = [f"{bias}, root mean square error {self.rmse:.4f}"]
        tables = [Tabular(columns, rows, gap=1)]
        if self.intervals is not None:
            columns = [Column(align="left"), Column(align="left"), *_SHARES, Column("median width")]
            rows = [
                [*labels, *(f"{share:.2%}" for share in shares), f"{width:.4g}"]
                for labels, *shares, width, _ in self.intervals.itertuples()
            ]
            tables.append(Tabular(columns, rows, gap=1))
        return Text.document(Document(title, figures, tables))


@documented
def coverage_study(
    weights: WeightsLike,
    lam: Real,
    *,
    X: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    gamma: ArrayLike | None = None,
    sigma: Real = 1,
    model: ModelName = "lag",
    estimator: EstimatorName = "ml",
    errors: Sampler | None = None,
    absorb: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    cov: CovarianceName = "normal",
    draws: int = 1000,
    level: float = 0.95,
    exact: ExactChoice = "test",
    intervals: Method | Sequence[Method] = (),
    confidence_draws: int | None = None,
    sign_flip: bool = False,
    seed: Seed = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
    periods: int | None = None,
    effects: ArrayLike | None = None,
    dynamic: Dynamic | None = None,
    lam_past: Real = 0,
    lam_past_neighbours: Real = 0,
    variance_ratio: Real | None = None,
) -> CoverageStudy:
    """Simulate a design, fit each draw, and count how often each interval holds the true λ.

    Parameters
    ----------
    weights
    lam : float
        The true λ.
    X
    beta
    gamma : array_like, optional
        The true coefficients of WX, for a model that lags the regressors.
    sigma
    model : {"lag", "error", "durbin", "durbin-error"}
        The one that makes the data and is fitted to them.
    estimator : {"ml", "adjusted", "robust"}
        As for `fit_arrays`.
    errors : callable, optional
        As for `simulate`. It is called in this process, so it can be a lambda.
    absorb, cluster : array_like, optional
        Labels, as for `fit_arrays`.
    cov : {"normal", "sandwich", "sandwich-by-unit"}
        As for `fit_arrays`.
    draws : int
        How many samples to simulate and fit.
    level
    exact : {"test", "interval", None}
        "test" counts the draws in which the exact test accepts the true λ. "interval" finds each
        interval's ends instead, at several times the cost. None leaves exact inference out.
    intervals : str or list of str
        A method of `FitResult.intervals`, or a list of them, to study those intervals for each
        coefficient and impact too. If one of them draws, the target "lam" is among those.
    confidence_draws : int, optional
        How many such a method makes for each sample. The default is 999.
    sign_flip : bool
        Study `robust_interval` too. With `estimator="robust"` it takes the exact test's place.
    seed : int or numpy.random.Generator
        A seed gives the same result with any number of workers.
    executor
    progress
    periods : int, optional
        It makes a panel, as for `simulate`. `absorb` and `cluster` may then be "id" or "time", and
        `absorb` a list of both.
    effects : array_like, optional
        As for `simulate`.
    dynamic : {"time", "both"}, optional
        As for `fit`. By default the fit has the terms of the past that are not zero. A dynamic fit
        absorbs "id" unless `absorb` is given, and its `intervals` cover the long-run impacts too.
    lam_past, lam_past_neighbours : float
        As for `simulate`.
    variance_ratio : float, optional
        As for `simulate`. If it is given, even as zero, the fit has random effects.

    Returns
    -------
    CoverageStudy
        It prints as a table. `exact`, `wald` and `sign_flip` each have a `rate` with its
        `standard_error`, or are None if not studied. `bias`, `bias_se` and `rmse` are of λ̂, and
        `estimates` has a row for each draw that did not fail.

    Examples
    --------
    >>> import exactsar as es
    >>> study = coverage_study(es.families.groups([6], 5), 0.3, draws=200)
    >>> abs(study.exact.rate - 0.95) < 3 * study.exact.standard_error
    True

    The exact mean of the estimate in this design is 0.2091385376:

    >>> abs(0.3 + study.bias - 0.2091385376) < 3 * study.bias_se
    True
    """
    model_named(model, WITH_ONE_LAM)
    checks.choice("exact", exact, tuple(EXACT_COLUMNS))
    draws = read_draws(draws)
    read_sigma(sigma)
    panel = PanelSetting(periods, dynamic, lam_past, lam_past_neighbours, variance_ratio)
    options = panel.options(Options(model, cov, estimator=estimator))
    if periods is None:
        design = design_without_outcome(weights, X, absorb=absorb, cluster=cluster)
        X = design.X
    else:
        design = panel.design(weights, X, options, absorb, cluster)
    lam = checks.inside("lam", lam, design.weights[0].operator.parameter_space)
    level, truths = checks.probability("level", level), {"lam": lam, **panel.truths}
    given: dict[str, Any] = {"X": X, "beta": beta, "gamma": gamma, "effects": effects, **truths}
    W = design.weights[0] if periods is None else one_matrix(weights)
    truth = partial(simulate, W, sigma=sigma, model=model, periods=periods, **given)
    asked = [intervals] if isinstance(intervals, str) or not np.iterable(intervals) else intervals
    chosen = {checks.choice("intervals", name, METHODS) for name in asked}
    methods = tuple(method for method in METHODS if method in chosen)
    if methods and not (design.X.size or chosen & {*DRAW_METHODS}):
        raise InputError("intervals= covers coefficients and impacts, so it needs X and beta.")
    able = abilities.Abilities(options, design=design)
    for method in sorted(chosen - {"wald", "robust"}):
        able.require(
            {"draws": abilities.ROTATION, "shuffle": abilities.SHUFFLE}.get(
                method, abilities.CALIBRATED
            )
        )
    if not able.allow(abilities.EXACT_INTERVAL):
        if exact == "interval":
            reason = able.refusal(abilities.EXACT_INTERVAL, advise=False)
            raise InputError(reason, advice='Leave out exact=, and give intervals="robust".')
        exact, sign_flip = (
            None,
            sign_flip or (exact is not None and able.allow(abilities.SIGN_FLIP)),
        )
    each = draws_for(level, confidence_draws)
    trial = Trial(design, truths, truth, options, level, exact, methods, bool(sign_flip), each)
    batches = Batches(draws, W.n * (periods or 1), int(generator(seed).integers(2**63)), errors)
    results = ordered_map(trial, batches, executor=executor, progress=progress, label="batches")
    with quietly(), closing(results):
        found = list(results)
    return _summarise(trial, draws, found)


def _summarise(trial: Trial, draws: int, found: list[Found]) -> CoverageStudy:
    rows = {draw: row for batch in found for draw, row in batch.rows.items()}
    if failed := draws - len(rows):
        cause = next(batch.failure for batch in found if batch.failure)
        message = f"{failed:,} of the {draws:,} draws failed. For one of them: {cause}"
        if len(rows) < 2:
            raise ConvergenceError(message)
        warn(f"{message} The study's figures cover the other draws only.", ExactSarWarning)
    index, lam, width = pd.Index(rows, name="draw"), trial.lam, len(trial.columns)
    values = np.array(list(rows.values()))
    frame = pd.DataFrame(values[:, :width], index, trial.columns)
    names = max((batch.names for batch in found), key=len)

    def of_ends(name: str) -> Coverage:
        return _coverage(frame[f"{name}_high"] < lam, frame[f"{name}_low"] > lam)

    exact, tail = None, (1 - trial.level) / 2
    if trial.exact == "interval":
        exact = of_ends("exact")
    elif trial.exact == "test":
        exact = _coverage(frame["pvalue"] > 1 - tail, frame["pvalue"] < tail)
    misses = frame["lam"] - lam
    return CoverageStudy(
        lam=lam,
        level=trial.level,
        draws=draws,
        failed=failed,
        bias=float(misses.mean()),
        bias_se=float(misses.sem()),
        rmse=math.sqrt((misses**2).mean()),
        exact=exact,
        wald=of_ends("wald"),
        estimates=frame,
        params=pd.DataFrame(values[:, width:], index, list(names)),
        intervals=_of_intervals(trial.methods, found) if trial.methods else None,
        sign_flip=of_ends("sign_flip") if trial.sign_flip else None,
    )


def _of_intervals(methods: tuple[Method, ...], found: list[Found]) -> pd.DataFrame:
    targets = max((batch.targets for batch in found), key=len)
    index = pd.MultiIndex.from_product([targets, methods], names=["target", "method"])
    ends = np.array([draw for batch in found for draw in batch.misses]).reshape(-1, len(index), 2)
    rows = []
    for low, high in ends.transpose(1, 2, 0):
        is_unbounded = ~(np.isfinite(low) & np.isfinite(high))
        width = np.median(np.where(is_unbounded, np.inf, high - np.where(is_unbounded, 0, low)))
        shares = vars(_coverage(high < 0, low > 0))
        rows.append({**shares, "width": width, "unbounded": is_unbounded.mean()})
    return pd.DataFrame(rows, index)


def _coverage(below: pd.Series | Array, above: pd.Series | Array) -> Coverage:
    rate, count = float(np.mean(~(below | above))), len(below)
    # Half a draw on each side keeps a perfect score from claiming certainty.
    share = (rate * count + 0.5) / (count + 1)
    error = math.sqrt(share * (1 - share) / count)
    return Coverage(rate, error, float(np.mean(below)), float(np.mean(above)))

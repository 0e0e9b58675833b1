"""The entry points that take data: the fitter and Moran's test."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from exactsar.base.cautions import listening
from exactsar.base.checks import choice
from exactsar.base.docstrings import documented, documented_with
from exactsar.base.errors import InputError, InputWarning, warn
from exactsar.base.memory import within_memory
from exactsar.base.types import ArrayLike
from exactsar.design.absorbed import ColumnsLike
from exactsar.design.arrays import Labels
from exactsar.design.building import SeveralWeights, build_design, design_from_arrays
from exactsar.design.columns import DataLike
from exactsar.design.design import Design
from exactsar.design.gaps import MISSING_CHOICES, Missing
from exactsar.design.instruments import Names
from exactsar.design.islands import ISLAND_CHOICES, Islands, spans
from exactsar.design.lagged import Lagged
from exactsar.design.unrounded import keeping_exact
from exactsar.estimation.covariance.sandwich import CovarianceName
from exactsar.estimation.effects.spaces import Elimination
from exactsar.estimation.estimators import ESTIMATORS, EstimatorName
from exactsar.estimation.models import ModelName, model_named
from exactsar.estimation.over_time.models import Dynamic, require_suited
from exactsar.estimation.search.bounds import Bounds
from exactsar.inference.tests.moran import MoranTest, moran
from exactsar.linalg.routes import RouteName
from exactsar.results import checks
from exactsar.results.checks.absent import warn_of_absent
from exactsar.results.fitted import Fitted
from exactsar.results.options import Options
from exactsar.results.result import FitResult
from exactsar.results.routing import on_its_route
from exactsar.weights.foreign import WeightsLike, is_several

_within_memory = within_memory("This fit", "Allow the process more memory.")


@_within_memory
def fit(
    formula: str,
    data: DataLike,
    weights: SeveralWeights,
    *,
    model: ModelName = "lag",
    estimator: EstimatorName = "ml",
    id: Hashable | None = None,
    time: Hashable | None = None,
    absorb: Hashable | Sequence[Hashable] | None = None,
    absorb_columns: ColumnsLike | None = None,
    elimination: Elimination = "auto",
    variances: Hashable | ArrayLike | None = None,
    cov: CovarianceName = "normal",
    missing: Missing = "raise",
    bounds: Bounds | None = None,
    lagged: Lagged = None,
    islands: Islands = "keep",
    error_weights: WeightsLike | None = None,
    row_sums: bool = False,
    cluster: Hashable | ArrayLike | None = None,
    endogenous: Names = None,
    instruments: Names | ArrayLike = None,
    dynamic: Dynamic | None = None,
    random: Hashable | None = None,
    route: RouteName = "auto",
) -> FitResult:
    """Fit a spatial model by quasi-maximum likelihood.

    Parameters
    ----------
    formula : str
        Such as "y ~ x + log(z) + C(region)"; "y ~ 0" is the pure model. A formula is code.
    data : DataFrame or dict
        The columns, with a row for each unit, or in a panel for each unit and period.
    weights : Weights, array_like or list
        `Weights`, a numpy or scipy.sparse array, a labelled frame, a libpysal `W` or `Graph`, or a
        networkx graph. A list of them fits a higher-order model.
    model : str
        "ols", "lag", "error", or "sarar" for both a lag and dependent errors. "slx", "durbin",
        "durbin-error" and "general" are those four with the regressors' spatial lags too.
    estimator : {"ml", "adjusted", "robust", "moments"}
        "adjusted" centres the score on all the regressors, which removes most bias. "robust"
        allows unknown unequal variances, in the estimate and in its standard errors.
        "moments" is two-stage least squares, with Kelejian and Prucha's estimate of the errors' λ.
    id : str, optional
        The column that holds the weights' ids. Without it, rows meet units by the frame's index
        or the column that the weights file names, and failing those by position.
    time : str, optional
        A column of periods. With `id`, the data are a long panel in any order, and the weights
        are those of one period. Absorb `id`, `time` or both for their effects.
    absorb : str or list of str, optional
        A column of group labels, or a list of them, each of whose groups gets a fixed effect.
    absorb_columns : str, list of str or array_like, optional
        Effects that are not plain dummies: terms such as "C(unit):year + C(region):C(year)", the
        names of columns, or a matrix.
    elimination : {"auto", "invariant"}
        "auto" centres the score on the effects. "invariant" projects them off with all their
        spatial lags (Olejnik and Olejnik). They differ only where W links across the effects.
    variances : str or array_like, optional
        A column or an array with the errors' variances, up to one factor. Inference stays exact.
    cov : {"normal", "sandwich", "sandwich-by-unit"}
        "sandwich" gives standard errors that allow for skewed or heavy-tailed errors, and
        "sandwich-by-unit" for skewness and kurtosis that differ by unit. The robust estimator has
        its own, and takes neither sandwich. With moments, either is White's.
    missing : {"raise", "unobserved", "absent", "drop"}
        How to read an incomplete row, or a unit or a panel's cell with no row. "unobserved": it
        exists and still moves its neighbours, so W stays whole. "absent": it does not exist, and
        leaves W. "drop" is "absent" with a warning, and so is "raise" for a cell with no row.
    bounds : tuple, optional
        (low, high) for λ. Without them the search covers the whole parameter space.
    lagged : str or list of str, optional
        The terms to lag, by default all. One that is not in the formula enters only as a lag.
    islands : {"keep", "drop", "intercept"}
        Units with no neighbours make the lag model's λ̂ depend on the origin of y. "keep" leaves
        them in, with a warning. "drop" takes them out of the data and out of W. "intercept" gives
        them one of their own: the coefficient "island", or with `absorb` one more effect.
    error_weights : Weights or array_like, optional
        For "sarar" and "general", the errors' matrix, by default W. It meets the rows as W does.
    row_sums : bool
        Whether to add W's row sums as the regressor "row_sum". Where they differ, λ̂ depends on
        the origin of y without it.
    cluster : str or array_like, optional
        A column of labels, within which the errors may depend on each other in any way. Standard
        errors allow for it, and exact results are refused.
    endogenous : str or list of str, optional
        With estimator="moments", the regressors that depend on the errors. A variable stands for
        every column that it enters. Wy is always endogenous.
    instruments : str, list of str or array_like, optional
        Terms such as "z1 + log(z2)". In a model with Wy, the first and second spatial lags of
        everything exogenous join them.
    dynamic : {"time", "both"}, optional
        In a balanced panel, for the lag and Durbin models: "time" adds the outcome of the period
        before, and "both" its spatial lag too. The first period serves only as that past.
    random : str, optional
        The same column as `id`, to give each unit of a balanced panel a random effect.
    route : {"auto", "matrix-free", "factorised"}
        "matrix-free" works by products with W alone, and reports its numerical error.
        "factorised" has none. "auto" takes the first where the second would need minutes.

    Returns
    -------
    FitResult
        The estimates, with methods for intervals, tests, impacts and reports.

    Examples
    --------
    >>> import exactsar as es
    >>> data, W = es.datasets.columbus()
    >>> result = fit("CRIME ~ INC + HOVAL", data, W)
    >>> [round(value, 7) for value in (result.lam, *result.exact_interval())]
    [0.4038897, 0.1861414, 0.708027]
    """
    options = Options(
        model, cov, bounds, lagged, estimator, elimination, dynamic, random is not None, route
    )
    _check_weights(model, weights, error_weights)
    build = partial(
        build_design,
        formula,
        data,
        weights,
        id=id,
        time=time,
        absorb=absorb,
        absorb_columns=absorb_columns,
        variances=variances,
        islands=choice("islands", islands, ISLAND_CHOICES),
        error_weights=error_weights,
        row_sums=row_sums,
        cluster=cluster,
        endogenous=endogenous,
        instruments=instruments,
        dynamic=dynamic is not None,
        random=random,
        lagged=lagged,
    )
    return _result(lambda reading: build(missing=reading), missing, options)


@documented_with(fit.__doc__)
@_within_memory
def fit_arrays(
    y: ArrayLike,
    X: ArrayLike | None,
    weights: SeveralWeights,
    *,
    model: ModelName = "lag",
    estimator: EstimatorName = "ml",
    id: ArrayLike | None = None,
    time: ArrayLike | None = None,
    absorb: Labels = None,
    absorb_columns: ColumnsLike | None = None,
    elimination: Elimination = "auto",
    variances: ArrayLike | None = None,
    cov: CovarianceName = "normal",
    missing: Missing = "raise",
    bounds: Bounds | None = None,
    lagged: Lagged = None,
    islands: Islands = "keep",
    error_weights: WeightsLike | None = None,
    row_sums: bool = False,
    cluster: ArrayLike | None = None,
    endogenous: Names | ArrayLike = None,
    instruments: ArrayLike | None = None,
    dynamic: Dynamic | None = None,
    random: ArrayLike | None = None,
    route: RouteName = "auto",
) -> FitResult:
    """`fit` for arrays. Where `fit` takes the name of a column, this takes its values.

    Parameters
    ----------
    y : array_like
        The outcome, with a value for each row.
    X : array_like or None
        The regressors, used as given, with no intercept added. None is the pure model.
    weights
    model
    estimator
    id : array_like, optional
        Each row's id among those of the weights.
    time : array_like, optional
        Each row's period. With no `id`, each period lists all the units in order.
    absorb : array_like or list, optional
        An array of labels, or a list of such arrays, each of whose groups gets a fixed effect.
    absorb_columns : array_like, optional
        A matrix of effects that are not plain dummies.
    elimination
    variances : array_like, optional
        The errors' variances, up to one factor. Inference stays exact.
    cov
    missing
    bounds
    lagged : str or list of str, optional
        The names of the columns of X to lag, by default all.
    islands
    error_weights
    row_sums
    cluster
    endogenous : str, list or array_like, optional
        The names, the positions or the values of X's endogenous columns. Values that X lacks are
        added to it.
    instruments : array_like, optional
        A column for each instrument.
    dynamic
    random : array_like, optional
        The same values as `id`, to give each unit of a balanced panel a random effect.
    route

    Returns
    -------
    FitResult
        As from `fit`.

    Examples
    --------
    For pairs, (1 + λ̂)/(1 − λ̂) is the length of the pairs' sums over that of their differences:

    >>> import exactsar as es
    >>> round(fit_arrays([2, 1, 3, 1, 5, 7], None, es.families.groups([2], 3)).lam, 10)
    0.625
    """
    options = Options(
        model, cov, bounds, lagged, estimator, elimination, dynamic, random is not None, route
    )
    _check_weights(model, weights, error_weights)
    build = partial(
        design_from_arrays,
        y,
        X,
        weights,
        id=id,
        time=time,
        absorb=absorb,
        absorb_columns=absorb_columns,
        variances=variances,
        islands=choice("islands", islands, ISLAND_CHOICES),
        error_weights=error_weights,
        row_sums=row_sums,
        cluster=cluster,
        endogenous=endogenous,
        instruments=instruments,
        dynamic=dynamic is not None,
        random=random,
    )
    return _result(lambda reading: keeping_exact(build(missing=reading), y, X), missing, options)


def _check_weights(model: str, weights: SeveralWeights, error_weights: WeightsLike | None) -> None:
    several = is_several(weights) or is_several(error_weights)
    model_named(model).check_weights(several=several, for_errors=error_weights is not None)


def _result(
    design_for: Callable[[Missing], Design], missing: Missing, options: Options
) -> FitResult:
    """The fit, which keeps every warning that it gave."""
    with listening() as heard:
        design = design_for(choice("missing", missing, MISSING_CHOICES))
        fit = on_its_route(design, _suited(options, design), Fitted)
        if design.absent and missing != "absent":
            warn_of_absent(fit, partial(design_for, "unobserved"))
        checks.warn_of(fit)
    fit.warned = tuple(heard)
    return FitResult(fit)


def _suited(options: Options, design: Design) -> Options:
    is_instrumented = design.endogenous or design.instrument_names
    if is_instrumented and ESTIMATORS[options.estimator].has_likelihood:
        raise InputError(
            f'estimator="{options.estimator}" rests on a likelihood, which takes every regressor '
            "as exogenous, so it has no use for endogenous= or instruments=.",
            advice='Give estimator="moments" (--estimator moments), or leave those out.',
        )
    if options.spans_periods:
        require_suited(design, random=options.random)
    if options.elimination != "auto" and not design.effects:
        raise InputError(
            "elimination= says how effects are absorbed, but there are none. Give absorb= "
            "(--absorb), or leave it out."
        )
    # The islands' dummy has no spatial lag, unless some unit counts an island as its neighbour.
    unlagged = [
        design.names[j]
        for j in range(len(design.given_names), len(design.names))
        if not any(W.operator.lag(design.X[:, j]).any() for W in design.weights)
    ]
    if unlagged and options.lagged is True:
        return replace(options, lagged=[name for name in design.names if name not in unlagged])
    return options


@documented
def moran_test(
    y: ArrayLike,
    X: ArrayLike | None,
    weights: WeightsLike,
    alternative: str = "greater",
    *,
    digits: int | None = None,
) -> MoranTest:
    """Moran's test on the least-squares residuals of y on X, with its exact p-value.

    Parameters
    ----------
    y : array_like
        A value for each unit.
    X : array_like or None
        It is used as given, so include a column of ones to test a variable about its mean. Without
        a constant there is a warning.
    weights
    alternative : {"greater", "less", "two-sided"}
        "greater" is that neighbours are alike.
    digits

    Returns
    -------
    MoranTest
        Moran's I, its moments, and the exact and the normal p-value.

    Examples
    --------
    >>> import exactsar as es
    >>> data, W = es.datasets.columbus()
    >>> test = moran_test(data["CRIME"], data[["INC", "HOVAL"]].assign(one=1), W)
    >>> print(f"{test.statistic:.7f} {test.pvalue:.9f}")
    0.2123742 0.007200851
    """
    design = design_from_arrays(y, X, weights)
    if len(design.weights) > 1:
        raise InputError("Moran's test covers one weights matrix. Test each in turn.")
    if digits is None:
        test = moran(design.y, design.X, design.names, design.weights[0], alternative)
    else:
        from exactsar.results.with_digits import moran_for

        test = moran_for(keeping_exact(design, y, X), alternative, digits)
    if not spans(design.X, np.ones(len(design.y))):
        warn(
            "No constant was removed, since X has none. The test takes the errors' mean to be "
            "zero, and any other mean passes for spatial dependence. For the usual Moran's I, "
            "give X a column of ones.",
            InputWarning,
        )
    return test

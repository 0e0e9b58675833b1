"""Outcomes drawn from any of the models."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from exactsar.base import checks
from exactsar.base.docstrings import documented
from exactsar.base.errors import InputError, listing
from exactsar.base.seeds import Sampler, generator, sample
from exactsar.base.types import Array, ArrayLike, Real, Seed
from exactsar.estimation.effects.spaces import Space
from exactsar.estimation.filter import JointFilter
from exactsar.estimation.models import ModelName, model_named, with_lagged_regressors
from exactsar.estimation.models.model import Model
from exactsar.estimation.over_time.simulated import Panel
from exactsar.estimation.search.joint import require_in_region
from exactsar.linalg.copies import Copies
from exactsar.linalg.matrix_free import matrix_free
from exactsar.linalg.operator import Operator, inverse_of
from exactsar.weights.foreign import WeightsLike, all_links, as_links, is_several, warn_of_position
from exactsar.weights.link_lists import rearranged
from exactsar.weights.links import Links, require_listable


@documented
def simulate(
    weights: WeightsLike | Sequence[WeightsLike],
    lam: ArrayLike,
    *,
    X: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    gamma: ArrayLike | None = None,
    sigma: Real = 1,
    model: ModelName = "lag",
    error_weights: WeightsLike | None = None,
    errors: Sampler | None = None,
    size: int | None = None,
    seed: Seed = None,
    periods: int | None = None,
    effects: ArrayLike | None = None,
    lam_past: Real = 0,
    lam_past_neighbours: Real = 0,
    initial: ArrayLike | None = None,
    variance_ratio: Real = 0,
) -> Array:
    """Draw the outcome y from any of the models.

    Parameters
    ----------
    weights : Weights, array_like or list
        The matrix W, or a list of them for a higher-order model.
    lam : float or array_like
        The true λ. With a list of weights it has one value for each. For "sarar" and "general" it
        is the pair (lam, lam_error).
    X
    beta
    gamma : array_like, optional
        For models that lag the regressors, the coefficients of WX: one for each column of X, and a
        row of them for each matrix.
    sigma : float
        It multiplies the errors.
    model : str
        Any of those of `fit`.
    error_weights : Weights or array_like, optional
        For "sarar" and "general", a matrix of the errors' own.
    errors : callable, optional
        `errors(rng, shape)` draws errors, with a row for each draw. By default they are standard
        normal.
    size : int, optional
        How many vectors to draw.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same draws.
    periods : int, optional
        It makes a panel, in which X and y have their rows period after period.
    effects : array_like, optional
        A value for each unit, or for each row, that joins Xβ.
    lam_past, lam_past_neighbours : float
        The coefficients of y and of Wy in the period before, which make a panel dynamic.
    initial : array_like, optional
        A dynamic panel's first period. By default it comes from a long past with normal errors and
        that period's mean.
    variance_ratio : float
        It adds a normal effect to each unit's errors in a panel, with this variance over σ².

    Returns
    -------
    ndarray
        y in the order of the weights' units: one vector, or `size` of them by row.

    Examples
    --------
    >>> import exactsar as es
    >>> W = es.families.cycle(4)
    >>> simulate(W, 0.5, X=np.ones(4), beta=[1], sigma=0).round(12).tolist()
    [2.0, 2.0, 2.0, 2.0]
    >>> simulate(W, 0.5, size=100, seed=1).shape
    (100, 4)
    >>> simulate(W, 0, periods=3, lam_past=0.5, initial=[8] * 4, sigma=0)[::4].tolist()
    [8.0, 4.0, 2.0]
    """
    chosen = model_named(model)
    several = is_several(weights) or is_several(error_weights)
    chosen.check_weights(several=several, for_errors=error_weights is not None)
    listed = all_links(weights) + ([] if error_weights is None else [as_links(error_weights)])
    matrices, n = [_in_order(W, listed[0]).operator for W in listed], listed[0].n
    matrices = [_quickest(matrices[0], lam)] if len(matrices) == 1 else matrices
    lams = _read_lam(lam, matrices, chosen)
    panel = Panel.read(n, periods, lam_past, lam_past_neighbours, initial, variance_ratio)
    panel.require_model(chosen, len(matrices))
    if periods is not None:
        matrices, n = [Copies(W, panel.periods) for W in matrices], n * panel.periods
    require_listable(n)
    warn_of_position(X, listed[0])
    mean = _mean(checks.regressors(X, n), beta, gamma, chosen.mean_weights(matrices), chosen)
    mean = mean if effects is None else mean + panel.by_row(effects)
    if checks.number("sigma", sigma) < 0:
        raise InputError(f"sigma must not be negative, but is {sigma!r}.")
    count = 1 if size is None else checks.whole_number("size", size, 1)
    checks.affordable(24.0 * count * n, f"{count:,} draws of {n:,} units", "Draw them in batches.")
    rng, scale = generator(seed), checks.number("sigma", sigma)
    noise = scale * panel.with_effects(sample(errors, rng, (count, n)), rng)
    on_outcome, on_errors = chosen.parameters(len(matrices)).filters(lams)
    shocks = inverse_of(matrices, on_errors)(noise.T).T if on_errors.any() else noise
    y = mean + shocks
    if panel.is_dynamic:
        y = panel.outcomes(matrices[0].one, lams[0], mean, y.T, scale, rng).T
    elif on_outcome.any():
        y = inverse_of(matrices, on_outcome)(y.T).T
    return np.asarray(y[0] if size is None else y)


def _quickest(W: Operator, lam: ArrayLike) -> Operator:
    """Solves by products have no random error, so they serve wherever they know λ to be inside."""
    if not W.is_slow_to_factorise:
        return W
    lams, (low, high) = checks.finite("lam", lam), W.reach.space
    return matrix_free(W) if W.defies_factorising or np.all((low < lams) & (lams < high)) else W


def _in_order(W: Links, first: Links) -> Links:
    """A matrix with its units in the order of the first one's, if both have ids."""
    if W.n != first.n:
        raise InputError("The weights differ in their numbers of units. Give matrices of one size.")
    if W is first or W.labels is None or first.labels is None or W.ids == first.ids:
        return W
    places = {unit: place for place, unit in enumerate(first.ids)}
    if strangers := [unit for unit in W.ids if unit not in places]:
        raise InputError(
            f"The ids {listing(strangers)} are not in the first weights. Give every matrix the "
            "same units."
        )
    return rearranged(W, np.array([places[unit] for unit in W.ids]), first.ids)


def _read_lam(lam: ArrayLike, matrices: list[Operator], model: Model) -> Array:
    lams = np.atleast_1d(checks.finite("lam", lam))
    if not model.stated:
        if lams.any():
            raise InputError(f"The {model.title} has no λ. Give lam=0, or choose a model with one.")
        return np.empty(0)
    if model.takes_error_weights:
        if lams.shape != (2,):
            raise InputError(f"For the {model.title}, give lam as a pair: (lam, lam_error).")
        model.parameters(len(matrices)).require_each_inside(lams, matrices)
        return lams
    if lams.shape != (len(matrices),):
        raise InputError(f"lam must hold {len(matrices)} value(s), one for each weights matrix.")
    if len(matrices) == 1:
        checks.inside("lam", lams[0], matrices[0].parameter_space)
        return lams
    reach = np.abs(lams) @ [abs(W.matrix).sum(axis=1) for W in matrices]
    if reach.max() >= 1:
        filter_ = Space(matrices).working(np.empty((matrices[0].n, 0)))[0]
        if isinstance(filter_, JointFilter):
            require_in_region(filter_, lams)
    return lams


def _mean(
    X: Array,
    beta: ArrayLike | None,
    gamma: ArrayLike | None,
    matrices: Sequence[Operator],
    model: Model,
) -> Array:
    k = X.shape[1]
    mean = X @ checks.coefficients("beta", [] if beta is None else beta, k)
    if (gamma is None) == model.lags_regressors:
        raise InputError(f"gamma= goes with {with_lagged_regressors()}, and they need it.")
    if gamma is not None:
        slopes = checks.coefficients("gamma", np.ravel(gamma), k * len(matrices)).reshape(-1, k)
        mean = mean + sum(W.lag(X @ row) for W, row in zip(matrices, slopes, strict=True))
    return np.asarray(mean)

"""Hypothesis strategies for weights, regressors and whole models, to test conjectures with.

They need the `hypothesis` package. Examples shrink towards few units, few links and λ = 0.

>>> from hypothesis import find
>>> find(group_sizes(), lambda design: len(design[0]) == 2)
([2, 3], [1, 1])
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from types import ModuleType
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
from scipy.linalg import null_space

from exactsar import families as family
from exactsar.base.checks import choice, number, whole_number
from exactsar.base.docstrings import documented
from exactsar.base.errors import InputError, NotIdentifiedError, import_extra
from exactsar.base.types import Array, Real, Seed
from exactsar.estimation.simulate import simulate
from exactsar.laws.factory import mle_distribution
from exactsar.laws.law import EstimatorLaw
from exactsar.linalg.identification import require_identified
from exactsar.weights.foreign import WeightsLike, as_links
from exactsar.weights.scaling import Normalization
from exactsar.weights.value import Weights, as_public

if TYPE_CHECKING:
    from hypothesis.strategies import DrawFn, SearchStrategy

__all__ = [
    "Model",
    "families",
    "graphs",
    "group_sizes",
    "lambdas",
    "models",
    "random_graphs",
    "regressors",
]

# λ is drawn from this many steps on each side of zero, so that counterexamples print short.
_STEPS = 1000
# An infinite end of the parameter space is cut at this many times one over the size of W.
_REACH = 5
# Singular values below these shares of the largest are zero: for an eigenspace, and for X.
_NULL, _COLLINEAR = 1e-13, 1e-6


# For n units, a score of each other unit. A unit names those with the least.
_Scores = Callable[[int, np.random.Generator], Array]
# The share of a small world's links that leave the ring.
_REWIRED = 0.2


def _uniform(n: int, rng: np.random.Generator) -> Array:
    return rng.random((n, n))


def _small_world(n: int, rng: np.random.Generator) -> Array:
    ahead = (np.arange(n) - np.arange(n)[:, None]) % n
    return np.where(rng.random((n, n)) < _REWIRED, n * rng.random((n, n)), ahead)


def _preferential(n: int, rng: np.random.Generator) -> Array:
    """Units choose among earlier ones, whose degrees fall as the root of their arrival."""
    scores = rng.exponential(size=(n, n)) * np.sqrt(np.arange(1, n + 1))
    return np.where(np.tri(n, dtype=bool), scores, scores + scores.max())


def _nearest(n: int, rng: np.random.Generator) -> Array:
    points = rng.random((n, 2))
    return np.asarray(np.linalg.norm(points[:, None] - points, axis=-1))


_RANDOM_LINKS = {
    "erdos-renyi": _uniform,
    "small-world": _small_world,
    "preferential": _preferential,
    "nearest": _nearest,
}


@dataclass(frozen=True, eq=False)
class Model:
    """y = λWy + Xβ + σε, as `models` draws it.

    Attributes
    ----------
    weights : Weights
        The matrix W.
    lam : float
        The true λ.
    X, beta : ndarray or None
        The regressors and their coefficients. They are None in the pure model.
    sigma : float
        The errors' standard deviation.

    Examples
    --------
    >>> Model(family.cycle(5), 0.5).X is None
    True
    """

    weights: Weights
    lam: float
    X: Array | None = None
    beta: Array | None = None
    sigma: float = 1.0

    def law(self, **options: Any) -> EstimatorLaw:
        """The law of λ̂.

        Parameters
        ----------
        **options
            Those of `mle_distribution`, such as `digits`.

        Returns
        -------
        EstimatorLaw
            At this model's true values.

        Examples
        --------
        >>> print(f"{Model(family.groups([6], 5), 0.3).law().cdf(0.1):.10f}")
        0.2705985325
        """
        return mle_distribution(
            self.weights, self.lam, X=self.X, beta=self.beta, sigma=self.sigma, **options
        )

    def simulate(self, seed: Seed = None, **options: Any) -> Array:
        """A draw of y.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draw.
        **options
            Those of `exactsar.simulate`, such as `size` and `errors`.

        Returns
        -------
        ndarray
            One vector, or `size` of them by row.

        Examples
        --------
        >>> Model(family.cycle(5), 0.5).simulate(seed=1, size=2).shape
        (2, 5)
        """
        return simulate(
            self.weights, self.lam, X=self.X, beta=self.beta, sigma=self.sigma, seed=seed, **options
        )


def group_sizes(
    *, min_distinct: int = 1, max_distinct: int = 4, max_size: int = 12, max_count: int = 3
) -> SearchStrategy[tuple[list[int], list[int]]]:
    """(sizes, counts) for `exactsar.families.groups`, with distinct sizes in ascending order.

    Parameters
    ----------
    min_distinct, max_distinct : int
        The range of the number of distinct sizes.
    max_size : int
        The most people in a group. The fewest is two.
    max_count : int
        The most groups of one size.

    Returns
    -------
    SearchStrategy
        Of pairs of lists, with a count for each size.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(group_sizes(min_distinct=3), lambda design: True)
    ([2, 3, 4], [1, 1, 1])
    """
    st = _strategies()
    least = whole_number("min_distinct", min_distinct, 1)
    most = whole_number("max_distinct", max_distinct, least)
    size = st.integers(2, whole_number("max_size", max_size, least + 1))
    count = st.integers(1, whole_number("max_count", max_count, 1))
    pairs = st.lists(st.tuples(size, count), min_size=least, max_size=most, unique_by=itemgetter(0))
    return pairs.map(sorted).map(lambda found: ([m for m, _ in found], [r for _, r in found]))


def families(*, symmetric: bool = False, max_size: int = 6) -> SearchStrategy[Weights]:
    """Groups, complete multipartite graphs, stars, cycles, paths and lattices.

    Parameters
    ----------
    symmetric : bool
        Whether to leave out row scaling where that would make W asymmetric.
    max_size : int
        It bounds each group, part or side.

    Returns
    -------
    SearchStrategy
        Of `Weights` with real eigenvalues, the largest being one.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(families(), lambda W: W.parameter_space[0] < -1).n
    3
    """
    st = _strategies()
    most = whole_number("max_size", max_size, 3)
    scaling = st.just("spectral") if symmetric else st.sampled_from(["row", "spectral"])
    size, part = st.integers(3, most), st.integers(1, most)
    designs = group_sizes(max_distinct=3, max_size=most, max_count=2)
    return st.one_of(
        designs.flatmap(lambda design: st.builds(family.groups, *map(st.just, design))),
        st.builds(family.complete_multipartite, st.lists(part, min_size=2, max_size=3), scaling),
        st.builds(family.star, size, scaling),
        st.builds(family.cycle, size),
        st.builds(family.path, size, scaling),
        st.builds(family.lattice, st.integers(2, 3), st.integers(2, most), scaling),
    ).filter(lambda W: W.n > 2)


def graphs(
    *,
    min_units: int = 3,
    max_units: int = 8,
    directed: bool = False,
    islands: bool = False,
    self_links: bool = False,
    values: SearchStrategy[Real] | None = None,
    normalize: Normalization | None = "row",
) -> SearchStrategy[Weights]:
    """Any graph with a link between two of its units. It may have several components.

    Parameters
    ----------
    min_units, max_units : int
        The range of sizes.
    directed : bool
        Whether a link may run one way. Undirected graphs are symmetric unless scaled by "row".
    islands : bool
        Whether a unit may have no neighbour.
    self_links : bool
        Whether a unit may be linked to itself.
    values : SearchStrategy, optional
        It draws the weight of each link, which is otherwise one. Zero means no link.
    normalize : str or None
        As in `Weights.normalize`. Graphs that cannot be scaled so are left out.

    Returns
    -------
    SearchStrategy
        Of `Weights`.

    Examples
    --------
    >>> from hypothesis import find
    >>> W = find(graphs(directed=True), lambda W: W.eigenvalues().imag.any())
    >>> W.n
    3
    """
    st = _strategies()
    least = whole_number("min_units", min_units, 2)
    sizes = st.integers(least, whole_number("max_units", max_units, least))
    choice("normalize", normalize, (*get_args(Normalization), None))
    value = st.just(1) if values is None else values
    if not isinstance(value, st.SearchStrategy):
        raise InputError(f"values must be a strategy, such as st.integers(1, 5), not {value!r}.")

    @st.composite
    def rows(draw: DrawFn) -> list[list[Real]]:
        n = draw(sizes)
        matrix: list[list[Real]] = [[0] * n for _ in range(n)]

        def link(i: int, j: int, weight: Real) -> None:
            matrix[i][j] = weight
            if not directed:
                matrix[j][i] = weight

        sparsity = draw(st.integers(1, n))
        for i, j in itertools.product(range(n), repeat=2):
            allowed = self_links if i == j else directed or i < j
            if allowed and draw(st.integers(0, sparsity)) == sparsity:
                link(i, j, draw(value))
        for i in range(1 if islands else n):
            if not any(matrix[i][:i] + matrix[i][i + 1 :]):
                link(i, (i + draw(st.integers(1, n - 1))) % n, draw(value.filter(bool)))
        return matrix

    raw = st.builds(Weights, rows())
    if normalize is None:
        return raw
    scalable = raw.filter(lambda W: _can_scale(W, normalize))
    return st.builds(Weights.normalize, scalable, st.just(normalize))


def random_graphs(
    *,
    min_units: int = 6,
    max_units: int = 30,
    kinds: Sequence[str] = tuple(_RANDOM_LINKS),
    directed: bool = False,
    normalize: Normalization | None = "row",
) -> SearchStrategy[Weights]:
    """Graphs from the usual random models, each made from a drawn size, degree and seed.

    They are larger and more lifelike than those of `graphs`, which shrink link by link.

    Parameters
    ----------
    min_units, max_units : int
        The range of sizes.
    kinds : sequence of str
        Any of "erdos-renyi", "small-world", "preferential" and "nearest".
    directed : bool
        Keep each link one way. Otherwise it runs both ways.
    normalize : str or None
        As in `Weights.normalize`. Graphs that cannot be scaled so are left out.

    Returns
    -------
    SearchStrategy
        Of `Weights` in which every unit names a neighbour.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(random_graphs(kinds=["nearest"]), lambda W: W.n > 10).n
    11
    """
    st = _strategies()
    least = whole_number("min_units", min_units, 3)
    sizes = st.integers(least, whole_number("max_units", max_units, least))
    names = [kinds] if isinstance(kinds, str) else list(kinds)
    makers = [_RANDOM_LINKS[choice("kinds", name, _RANDOM_LINKS)] for name in names or [""]]
    choice("normalize", normalize, (*get_args(Normalization), None))

    def made(scores: _Scores, n: int, degree: int, seed: int) -> Weights:
        rng = np.random.default_rng(seed)
        ranked = np.argsort(np.where(np.eye(n), np.inf, scores(n, rng)), axis=1)
        counts = np.full(n, degree)
        if scores is _uniform:
            counts = rng.binomial(n - 1, min(1, degree / (n - 1)), n)
        links = np.argsort(ranked, axis=1) < np.clip(counts, 1, n - 1)[:, None]
        return Weights((links if directed else links | links.T).astype(int))

    raw = st.builds(made, st.sampled_from(makers), sizes, st.integers(1, 4), st.integers(0, 9999))
    if normalize is None:
        return raw
    return raw.filter(lambda W: _can_scale(W, normalize)).map(lambda W: W.normalize(normalize))


@documented
def lambdas(weights: WeightsLike, *, margin: float = 0.02) -> SearchStrategy[float]:
    """Values inside the parameter space, for the true λ or for a point z of the law.

    An infinite end is cut at five over the largest absolute row sum.

    Parameters
    ----------
    weights
    margin : float
        The values stay this share of the way from each end to zero. To come nearer an end than a
        thousandth, use `st.floats`.

    Returns
    -------
    SearchStrategy
        Of floats with up to six significant digits.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(lambdas(family.complete(4)), lambda lam: lam < -2)
    -2.001
    """
    st = _strategies()
    last = _last_step(margin)
    W = _as_weights(weights)
    low, high = (
        end if math.isfinite(end) else math.copysign(_REACH / _row_norm(W), end)
        for end in W.parameter_space
    )
    steps = st.integers(-last, last)
    return steps.map(lambda step: float(f"{step * (high if step > 0 else -low) / _STEPS:.6g}"))


@documented
def regressors(
    weights: WeightsLike, *, max_columns: int = 3, invariant: bool = False
) -> SearchStrategy[Array]:
    """X of full rank, with n > k + 1, for which the estimator exists and depends on the data.

    Its entries are small whole numbers, and its first column may be an intercept.

    Parameters
    ----------
    weights
    max_columns : int
        The most that X may have.
    invariant : bool
        With it the columns are combinations of eigenvectors instead, so that W maps their span
        into itself.

    Returns
    -------
    SearchStrategy
        Of arrays with a row for each unit.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(regressors(family.cycle(5)), lambda X: X.shape[1] == 3).shape
    (5, 3)
    """
    st = _strategies()
    W = _as_weights(weights)
    most = min(whole_number("max_columns", max_columns, 1), W.n - 2)
    if most < 1:
        raise InputError(f"{W.n} units leave no room for a regressor. Use at least three.")
    if invariant:
        vectors = _real_eigenvectors(W)
        if not vectors:
            return st.nothing()
        places = st.lists(st.integers(0, len(vectors) - 1), min_size=1, max_size=most, unique=True)
        found = places.map(lambda chosen: np.cumsum([vectors[i] for i in chosen], axis=0).T)
    else:
        column = st.lists(st.integers(-4, 4), min_size=W.n, max_size=W.n).filter(any)
        others = st.lists(column, max_size=most - 1, unique_by=tuple)
        columns = st.tuples(st.just([1] * W.n) | column, others)
        found = columns.map(lambda drawn: np.array([drawn[0], *drawn[1]], dtype=float).T)
    return found.filter(lambda X: _is_usable(W, X))


def models(
    weights: WeightsLike | SearchStrategy[Weights] | None = None,
    *,
    max_columns: int = 2,
    invariant: bool = False,
    margin: float = 0.02,
) -> SearchStrategy[Model]:
    """Lag models, with and without regressors.

    Parameters
    ----------
    weights : SearchStrategy or Weights, optional
        A strategy or fixed weights. The default is `families() | graphs()`.
    max_columns : int
        The most regressors. Zero gives pure models only.
    invariant : bool
        As for `regressors`.
    margin : float
        As for `lambdas`.

    Returns
    -------
    SearchStrategy
        Of `Model`.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(models(family.cycle(5), max_columns=0), lambda model: model.lam > 0.5).lam
    0.501
    """
    st = _strategies()
    most = whole_number("max_columns", max_columns, 0)
    _last_step(margin)
    if weights is None:
        weights = families() | graphs()
    elif not isinstance(weights, st.SearchStrategy):
        weights = st.just(_as_weights(weights))

    def on(W: Weights) -> SearchStrategy[Model]:
        known = st.just(W), lambdas(W, margin=margin)

        def with_slopes(X: Array) -> SearchStrategy[Model]:
            beta = st.tuples(*[st.integers(-3, 3).map(float)] * X.shape[1]).map(np.array)
            return st.builds(Model, *known, st.just(X), beta, st.sampled_from([1.0, 0.5, 2.0]))

        pure = st.builds(Model, *known)
        if most == 0 or W.n < 3:
            return pure
        return pure | regressors(W, max_columns=most, invariant=invariant).flatmap(with_slopes)

    return weights.map(_as_weights).flatmap(on)


def _strategies() -> ModuleType:
    advice = "exactsar.strategies needs Hypothesis. Install it with: pip install hypothesis"
    return import_extra("hypothesis.strategies", advice)


def _last_step(margin: float) -> int:
    if not 0 < number("margin", margin) < 1:
        raise InputError(f"margin must lie strictly between 0 and 1, such as 0.02; got {margin!r}.")
    return min(math.floor((1 - float(margin)) * _STEPS), _STEPS - 1)


def _row_norm(W: Weights) -> float:
    return float(abs(W.to_sparse()).sum(axis=1).max()) or 1.0


def _can_scale(W: Weights, how: Normalization) -> bool:
    try:
        W.normalize(how)
    except InputError:
        return False
    return True


def _real_eigenvectors(W: Weights) -> list[Array]:
    """A basis of each real eigenspace, from the largest eigenvalue down."""
    dense, values = W.to_dense(), W.eigenvalues()
    real = np.unique(values.real[values.imag == 0])[::-1]
    return [v for omega in real for v in null_space(dense - omega * np.eye(W.n), _NULL).T]


def _is_usable(W: Weights, X: Array) -> bool:
    basis, lengths, _ = np.linalg.svd(X, full_matrices=False)
    if lengths[-1] <= _COLLINEAR * lengths[0]:
        return False
    try:
        require_identified(W.lag, basis)
    except NotIdentifiedError:
        return False
    return True


def _as_weights(weights: WeightsLike) -> Weights:
    return as_public(as_links(weights))

"""A fit by moments: two-stage least squares, then the errors' λ, then the same on filtered data.

The steps are those of Kelejian and Prucha, "A generalized spatial two-stage least squares
procedure for estimating a spatial autoregressive model with autoregressive disturbances".
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from exactsar.base import checks
from exactsar.base.errors import InputError, NotIdentifiedError, listing
from exactsar.base.types import Array
from exactsar.estimation.covariance.clustered import Clusters
from exactsar.estimation.covariance.sandwich import Covariance
from exactsar.estimation.moments import instruments
from exactsar.estimation.moments.equation import Equation
from exactsar.estimation.moments.error_filter import ErrorMoments
from exactsar.estimation.parameters import Role
from exactsar.estimation.point import Point
from exactsar.estimation.problem import Problem
from exactsar.linalg.operator import inverse_of

# A column is fitted perfectly when the others leave less than this share of its length.
_PERFECT = 1e-11
_NOTES = {
    "plain": "Standard errors assume independent errors of equal variance.",
    "rows": "Standard errors are White's, which allow each row's error its own variance.",
    "clusters": "Standard errors allow any dependence within each of {:,} clusters (CR1).",
}


def _require_suited(problem: Problem) -> None:
    design, model = problem.design, problem.model
    if problem.bounds is not None:
        raise InputError("A fit by moments has no search to bound.", advice="Leave out bounds=.")
    if problem.cov != "normal" and design.clusters is not None:
        raise InputError(
            f'cov="{problem.cov}" assumes independent errors, which cluster= does not.',
            advice="Leave out cov= (--cov).",
        )
    if design.instrument_names and not (design.endogenous or model.lags_outcome):
        raise InputError(
            "There are instruments, but nothing is endogenous.",
            advice="Name the regressors that they are for as endogenous= (--endogenous).",
        )


class MomentEstimate(Point):
    """`equation` is the model after the errors' filter, with the lags of y last among its Y.

    `places` says where each of its coefficients stands in (β, λ), and `endogenous` names its Y.
    """

    def __init__(self, problem: Problem) -> None:
        _require_suited(problem)
        design, sample, sources = problem.design, problem.sample, problem.regressors.sources
        parameters = problem.model.parameters(len(sample.weights))
        super().__init__(sample, parameters, [0.0] * len(parameters))
        self._problem, k = problem, len(sources)
        self._of_errors = np.flatnonzero(parameters.having(Role.ERROR))
        of_y = np.flatnonzero(parameters.having(Role.LAG))
        named = [place for place, (j, _) in enumerate(sources) if j in design.endogenous]
        others = [place for place in range(k) if place not in named]
        self.places = np.array([*others, *named, *(k + of_y)], dtype=int)
        lagging = [parameters.listed[p].matrix for p in of_y]
        self.endogenous = [sample.names[place] for place in named] + [
            f"lag{r + 1 if len(lagging) > 1 else ''}.{design.outcome}" for r in lagging
        ]
        checks.enough_units(sample.space.n, k)
        X, lags = sample.X[:, others], [sample.weights[r].lag(sample.y) for r in lagging]
        Y = np.column_stack([sample.X[:, named], *lags])
        self._require_residual(np.column_stack([X, Y, sample.y]), len(lags))
        self.instruments = instruments.Instruments(X[:, :0], (), ())
        if self.endogenous:
            self.instruments = instruments.choose(problem, X)
            instruments.require_enough(self.instruments, self.endogenous, len(lags))
        self._data = X, self.instruments.Z, Y, sample.y
        self.equation = self._last = self._equation(sample.space.project)
        self._require_imperfect_instruments()
        values = np.zeros(k + len(parameters))
        if self._of_errors.size:
            values[k + self._of_errors] = self._filter_errors()
        values[self.places] = self._last.coefficients
        self.beta, self.lam = values[:k], values[k:]
        self.on_outcome, self.on_errors = parameters.filters(self.lam)
        self.sigma2 = float(np.sum(self._last.small_residuals**2) / sample.space.n)

    def _equation(self, prepared: Callable[[Array], Array]) -> Equation:
        X, Z, Y, y = map(prepared, self._data)
        return Equation(X, Z, Y, y, self.sample.space.n)

    def _require_residual(self, columns: Array, lags: int) -> None:
        """`columns` are the regressors, the `lags` of y, and y."""
        sample, k = self.sample, self.sample.X.shape[1]
        small = np.asarray(np.linalg.qr(sample.space.project(columns), mode="r"))
        checks.column_basis(small[:, :k], [sample.names[place] for place in self.places[:k]])
        left = np.zeros(columns.shape[1])
        left[: len(small)] = np.abs(small.diagonal())
        is_idle = left <= _PERFECT * np.linalg.norm(columns, axis=0)
        if np.linalg.norm(small[k:, -1]) <= _PERFECT * np.linalg.norm(sample.y):
            raise InputError(
                "The regressors fit the outcome perfectly, so there are no errors to estimate.",
                advice="Check that the outcome is not among them, or made of them.",
            )
        if lags and is_idle[k:].any():
            raise NotIdentifiedError(
                "λ is not identified: a spatial lag of y is a combination of y, its other lags, "
                "the regressors and any effects. W² then adds nothing to W, as in equal groups "
                "with their effects.",
                advice="Absorb fewer effects, or use weights with more variety.",
            )

    def _require_imperfect_instruments(self) -> None:
        found = self.equation
        if found.df <= found.p:
            raise InputError(
                f"The {found.k + found.q} exogenous regressors and instruments leave {found.df} of "
                f"the data's {found.n} dimensions, and over {found.p} are needed.",
                advice="Use fewer of them, or more units.",
            )
        columns = found.R[:, found.k + found.q :]
        left, whole = (np.linalg.norm(part, axis=0) for part in (columns[found.left], columns))
        names = np.array([*self.endogenous, self._problem.design.outcome])
        if fitted := names[left <= _PERFECT * whole].tolist():
            raise InputError(
                f"The instruments fit {listing(fitted)} perfectly, so they depend on the errors as "
                "much as it does.",
                advice="Take what is made of it out of instruments=.",
            )

    def _filter_errors(self) -> Array:
        """Estimate the errors' λ from the first fit, and fit again on the filtered data."""
        sample, (X, Z, Y, y), first = self.sample, self._data, self.equation
        regressors, clusters = np.hstack([X, Y]), self._clusters
        self._error_weights = [
            sample.weights[self.parameters.listed[p].matrix] for p in self._of_errors
        ]
        moments = self._moments = ErrorMoments(
            sample.space.project(y - regressors @ first.coefficients),
            self._error_weights,
            sample.space,
            None if clusters is None else clusters.labels,
        )
        lam, self._mixes = moments.solve()
        effects = moments.effects(lam)

        def whitened(values: Array) -> Array:
            return effects.project(moments.filtered(lam, values))

        self._first, self.equation = first, self._equation(whitened)
        self._last = self.equation
        if first.p:
            # The published procedure keeps the first instruments, unfiltered.
            given = effects.project(sample.space.project(np.hstack([X, Z])))
            self._last = Equation(X[:, :0], given, whitened(regressors), whitened(y), first.n)
        return lam

    @cached_property
    def _clusters(self) -> Clusters | None:
        """Sets of rows whose errors are independent, or None if each has the same variance too."""
        design = self._problem.design
        if design.clusters is not None:
            return Clusters.of(design)
        return (
            None if self._problem.cov == "normal" else Clusters(np.arange(len(design.y)), (), None)
        )

    @cached_property
    def _correction(self) -> float:
        """White's variance is corrected for the absorbed effects alone, as σ̂² is."""
        design = self._problem.design
        if self._clusters and design.clusters is not None:
            return self._clusters.correction(self)
        return float(design.observed.sum() / self.sample.space.n)

    @property
    def totals(self) -> Callable[[Array], Array] | None:
        """From each row's share of some sums to the S for which S'S is their covariance."""
        if (clusters := self._clusters) is None:
            return None
        return lambda shares: np.sqrt(self._correction) * np.asarray(clusters.dummies.T @ shares)

    def covariance(self) -> Covariance:
        """Each estimate's error is linear in ε, plus a quadratic form for σ² and the errors' λ."""
        sample, design, e = self.sample, self._problem.design, self.residuals
        k, n, exogenous = len(self.beta), sample.space.n, self.equation.k
        of_errors, endogenous = k + self._of_errors, self.places[exogenous:]
        linear = np.zeros((len(e), k + len(self.lam) + 1), order="F")
        linear[:, self.places] = self._last.weights
        quadratic, back = np.zeros((linear.shape[1],) * 2), np.eye(linear.shape[1])
        # σ̂² moves with the estimates whose columns are correlated with the errors.
        Y = self.whitened(self._data[2])
        back[-1, endogenous] = -2 * (e @ Y) / n
        if of_errors.size:
            lam, u = self.lam[self._of_errors], self._unfiltered_errors()
            found = self._mixes @ self._moments.covariance(lam, e) @ self._mixes.T
            quadratic[np.ix_(of_errors, of_errors)] = found * (
                self._correction if self.totals else 1
            )
            back[-1, of_errors] = [-2 * (e @ W.lag(u)) / n for W in self._error_weights]
            # The errors' λ moves with the first fit's endogenous coefficients too.
            slopes = -self._mixes @ (self._moments.gradients(e) @ Y)
            for place, slope in zip(of_errors, slopes if Y.size else (), strict=False):
                through = self._first.weights[:, exogenous:] @ slope
                linear[:, place] = self._moments.effects(lam).project(self._solved(lam, through))
        if self.totals is None:
            quadratic[-1, -1] = 2 * self.sigma2**2 / n
            matrix, note = self.sigma2 * (linear.T @ linear), _NOTES["plain"]
        else:
            linear *= e[:, None]
            linear[:, -1] = (e**2 - design.observed * (e @ e) / design.observed.sum()) / n
            shares = self.totals(linear)
            matrix, note = shares.T @ shares, _NOTES["rows"]
            if self._clusters and design.clusters is not None:
                note = _NOTES["clusters"].format(self._clusters.count)
        return Covariance(back @ (matrix + quadratic) @ back.T, (note,))

    def _unfiltered_errors(self) -> Array:
        return self.sample.space.project(self.filtered_outcome - self.sample.X @ self.beta)

    def _solved(self, lam: Array, values: Array) -> Array:
        """Δ_e⁻ᵀ times a vector, by iteration unless that stalls, so that nothing is factorised."""
        transposed = partial(self._moments.filtered, lam, transposed=True)
        delta = LinearOperator((len(values),) * 2, transposed, dtype=float)
        found, stalled = gmres(delta, values, rtol=1e-12, maxiter=50)
        if stalled:
            return inverse_of(self._error_weights, lam)(values, transposed=True)
        return np.asarray(found)

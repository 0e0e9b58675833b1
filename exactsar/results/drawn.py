"""A fit's confidence draws, and the tables that they give."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from exactsar.base import checks
from exactsar.base.errors import listing
from exactsar.base.parallel import showing_progress
from exactsar.base.types import Array
from exactsar.estimation.estimate import Estimate
from exactsar.estimation.parameters import Role
from exactsar.inference.draws import ends, smooth
from exactsar.inference.draws.engine import DRAWS, DrawMethod, Draws, draw
from exactsar.inference.draws.over_time import draw_over_time
from exactsar.results.fitted import Fitted

_CHANGES = {"draws": "rotation", "shuffle": "shuffling", "robust": "reflection"}
_ALLOWED = {
    "draws": "Gaussian errors of one variance",
    "shuffle": "independent errors of one law, whatever its tails",
    "robust": "independent errors of unequal variances",
}


def draws_for(level: float | None, draws: int | None) -> int:
    """The count that was asked for, or else enough for the level."""
    if draws is None:
        return DRAWS if level is None else max(DRAWS, ends.fewest_draws(level))
    count = checks.whole_number("draws", draws, 1)
    if level is not None:
        ends.beyond(level, count)
    return count


def row_name(label: str | tuple[str, str]) -> str:
    return label if isinstance(label, str) else ", ".join(label)


class Drawn:
    """Each set of draws has a row for each draw, and a column for each quantity."""

    def __init__(self, fit: Fitted, method: DrawMethod, count: int, seed: int) -> None:
        self.fit, self.method, self.count, self.seed = fit, method, count, seed
        size = 64.0 * count * len(fit.values)
        checks.affordable(size, f"{count:,} confidence draws", "Use fewer draws.")

    @cached_property
    @showing_progress("Confidence draws")
    def _found(self) -> Draws:
        fit, at = self.fit, self.fit.estimate
        if fit.options.spans_periods:
            return draw_over_time(at, self.method, fit.design.clusters, self.count, self.seed)
        # The statistic is the likelihood's, wherever the estimator or the bounds have gone.
        if fit.order == 1 and fit.maximum.peaks:
            peak, (low, high) = fit.maximum.peaks[0], fit.weights[0].parameter_space
            at = Estimate(fit.likelihood, [peak]) if low < peak < high else at
        covariance = fit.lams_of(fit.lams_of(fit.estimate.information.covariance()).T)
        return draw(at, covariance, self.method, fit.design.clusters, self.count, self.seed)

    @property
    def lams(self) -> Array:
        return self._found.theta

    @cached_property
    def coefficients(self) -> Array:
        return self._with_limits(lambda _, beta: beta)

    @property
    def off_the_edge(self) -> tuple[Array, Array]:
        """θ and β, with the draws on an edge of the space moved a little way in."""
        fit, found = self.fit, self._found
        theta, beta = found.theta.copy(), found.beta.copy()
        if found.on_edge.any():
            theta[found.on_edge], beta[found.on_edge] = found.approach[0]
        return np.where(np.isnan(theta), fit.estimate.lam, theta), beta

    def combined(
        self,
        combination: Callable[[Array], Array],
        moved: Callable[[Array], tuple[Array, Array]] | None = None,
    ) -> Array:
        """c(θ)·β, for a matrix c that only the lags of y in space enter.

        `moved` takes the draws of θ to others at which c is taken, and to a factor for each.
        """
        lam, spreads = self.fit.estimate.lam, self.fit.parameters.having(Role.LAG)

        def c(point: Array) -> Array:
            theta = lam.copy()
            theta[spreads] = point
            return combination(theta)

        # The entries that the model sets to zero are those that are so at two unrelated θ.
        pattern = np.where(
            (at_estimate := c(lam[spreads])) != 0, at_estimate, c(self._a_draw[spreads])
        )
        rows, columns = pattern.nonzero()
        sums = sp.csr_array(
            (np.ones(len(rows)), (rows, range(len(rows)))), (len(pattern), len(rows))
        )

        def values(theta: Array, beta: Array) -> Array:
            if moved:
                theta, factors = moved(theta)
                beta = beta * factors[:, None]
            entries = np.tile(pattern[rows, columns], (len(theta), 1))
            if spreads.any():
                is_known = ~np.isnan(theta[:, spreads]).any(axis=1)
                entries[~is_known] = np.nan
                if is_known.any():
                    points = theta[is_known][:, spreads]
                    entries[is_known] = smooth.at_each(lambda x: c(x)[rows, columns], points)
            return np.asarray(sums @ (entries * beta[:, columns]).T).T

        return self._with_limits(values)

    @property
    def _a_draw(self) -> Array:
        """Halfway to the first that is finite, so within the parameter space."""
        return np.asarray(
            np.nan_to_num(
                self.lams[np.isfinite(self.lams).all(axis=1).argmax()], posinf=0, neginf=0
            )
            / 2
        )

    def _with_limits(self, values: Callable[[Array, Array], Array]) -> Array:
        """A function of θ and β at each draw, or its limit at those on an edge."""
        found, edge = self._found, self._found.on_edge
        inside = values(found.theta[~edge], found.beta[~edge])
        every = np.empty((self.count, inside.shape[1]))
        every[~edge] = inside
        if edge.any():
            every[edge] = ends.limits([values(*near) for near in found.approach])
        return every

    def frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(np.hstack([self.coefficients, self.lams]), None, self.fit.labels[:-1])
        frame.attrs = {**self.facts, "notes": [self.note]}
        return frame.rename_axis("draw")

    def table(
        self, estimate: Array, draws: Array, index: pd.Index | Sequence[str], level: float
    ) -> pd.DataFrame:
        low, high, errors = ends.ends(draws, level)
        # What the model sets to zero is known, and has no p-value.
        pvalue = np.where(draws.any(axis=0), ends.pvalues(draws), np.nan)
        columns = {"estimate": estimate, "low": low + 0.0, "high": high + 0.0, "pvalue": pvalue}
        frame = pd.DataFrame(columns | {"median": ends.medians(draws)}, index)
        frame.attrs = {
            **self.facts,
            "level": level,
            "standard_error": dict(zip(frame.index, errors.tolist(), strict=True)),
            "notes": [self.note, *self._on_unbounded(frame, draws, level)],
        }
        return frame

    @property
    def no_root(self) -> float:
        return float(np.mean(~self._found.has_root))

    @property
    def facts(self) -> dict[str, object]:
        facts = {"method": self.method, "approximate": True, "draws": self.count, "seed": self.seed}
        return facts | {"no_root": self.no_root}

    @property
    def note(self) -> str:
        change, allowed, clusters = (
            _CHANGES[self.method],
            _ALLOWED[self.method],
            self.fit.design.clusters,
        )
        if clusters is not None:
            change += f" of {clusters.max() + 1:,} clusters"
            allowed = "errors that are independent between clusters"
        elif self.method == "robust" and self.fit.options.spans_periods:
            change += " of the units"
        note = (
            f"Results by {change} are approximate, and are for {allowed}. They rest on "
            f"{self.count:,} draws with seed {self.seed}"
        )
        if not self.fit.order:
            return f"{note}."
        return f"{note}, of which {self.no_root:.1%} have no root and stay at their closest point."

    def _on_unbounded(self, frame: pd.DataFrame, draws: Array, level: float) -> Iterator[str]:
        is_open = np.isnan(draws).sum(axis=0) >= ends.beyond(level, self.count)
        is_unbounded = np.isinf(frame[["low", "high"]].to_numpy()).any(axis=1)
        parts = "clusters" if self.fit.design.clusters is not None else "rows"
        if self.fit.options.random and self.method == "robust":
            is_held = np.isnan(draws).all(axis=0)
            is_open, is_unbounded = is_open & ~is_held, is_unbounded & ~is_held
            if is_held.any():
                yield "Reflection holds variance_ratio at its estimate, and gives it no interval."
        reasons = (
            (
                is_open,
                f"too few {parts} bear on it, so that too many half-samples cannot estimate it. "
                f"At this level each needs {ends.fewest_clusters(level)} or more",
            ),
            (
                is_unbounded & ~is_open,
                "the data do not rule out an end of the parameter space, towards which that value "
                "has no limit",
            ),
        )
        for which, reason in reasons:
            if which.any():
                names = listing(map(row_name, frame.index[which]))
                yield f"The interval by {_CHANGES[self.method]} is unbounded for {names}: {reason}."

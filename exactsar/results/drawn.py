"""A fit's confidence draws, and the tables that they give."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from exactsar.base import checks
from exactsar.base.errors import IntervalWarning, listing, warn
from exactsar.base.parallel import showing_progress
from exactsar.base.types import Array
from exactsar.estimation.estimate import Estimate
from exactsar.estimation.parameters import Role
from exactsar.inference.draws import ends, smooth
from exactsar.inference.draws.engine import DRAWS, DrawMethod, Draws, draw
from exactsar.inference.draws.over_time import draw_over_time
from exactsar.inference.draws.reflectable import SmallGroups, small_groups
from exactsar.results.fitted import Fitted

_CHANGES = {"draws": "rotation", "shuffle": "shuffling", "robust": "reflection"}
_ALLOWED = {
    "draws": "Gaussian errors of one variance",
    "shuffle": "independent errors of one law, whatever its tails",
    "robust": "independent errors of unequal variances",
}
_SKEWED = (
    "Under strongly skewed errors, such as lognormal ones, the shuffle's 95% intervals fall short: "
    "they covered an intercept in 92%, and λ beside the effects of group weights in 84% to 92%."
)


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
        fit, at = self.fit, self.fit.by_likelihood
        if fit.options.spans_periods:
            return draw_over_time(at, self.method, fit.design.clusters, self.count, self.seed)
        # The statistic is the likelihood's, wherever the estimator or the bounds have gone.
        if fit.order == 1 and fit.maximum.peaks:
            peak, (low, high) = fit.maximum.peaks[0], fit.weights[0].parameter_space
            at = Estimate(fit.likelihood, [peak]) if low < peak < high else at
        covariance = fit.lams_of(fit.lams_of(fit.by_likelihood.information.covariance()).T)
        found = draw(at, covariance, self.method, self._clusters, self.count, self.seed)
        if self._doubt:
            warn(self._doubt, IntervalWarning)
        return found

    @cached_property
    def _small_groups(self) -> SmallGroups | None:
        design = self.fit.design
        if self.method != "robust" or design.clusters is not None or self.fit.options.spans_periods:
            return None
        return small_groups(design.effects, self.fit.weights if self.fit.order else ())

    @property
    def _clusters(self) -> Array | None:
        """Independent rows make independent groups, so small groups with effects stay whole."""
        groups = self._small_groups
        return groups.labels if groups and groups.can_stay_whole else self.fit.design.clusters

    @property
    def _doubt(self) -> str:
        if not (groups := self._small_groups) or groups.can_stay_whole:
            return ""
        return (
            f"The groups of {groups.name!r} are small and have effects, so reflecting their rows "
            "mixes the variances within each. If those differ much, 95% intervals can cover as "
            'little as 90%. If they do not, method="shuffle" serves.'
        )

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
        pattern = c(lam[spreads])
        pattern = np.where(pattern != 0, pattern, c(self._inside[spreads]))
        rows, columns = pattern.nonzero()
        sums = sp.csc_array(np.eye(len(pattern))[:, rows])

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
    def _inside(self) -> Array:
        """Halfway to the first draw that is finite, and so within the parameter space."""
        first = self.lams[np.isfinite(self.lams).all(axis=1).argmax()]
        return np.where(np.isfinite(first), first / 2, 0)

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
        frame.attrs = {**self.facts, "notes": self._notes}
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
            "notes": [*self._notes, *self._on_unbounded(frame, draws, level)],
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
    def _notes(self) -> list[str]:
        skewed = _SKEWED if self.method == "shuffle" else ""
        return list(filter(None, [self.note, self._doubt, skewed]))

    @property
    def note(self) -> str:
        change, allowed = _CHANGES[self.method], _ALLOWED[self.method]
        if (clusters := self.fit.design.clusters) is not None:
            change += f" of {clusters.max() + 1:,} clusters"
            allowed = "errors that are independent between clusters"
        elif (groups := self._small_groups) and groups.can_stay_whole:
            change += f" of the groups of {groups.name!r}"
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
        parts = "clusters" if self._clusters is not None else "rows"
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

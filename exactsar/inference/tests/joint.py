"""The exact test of all the spatial parameters at once, by simulation on a sphere.

Given them, the filtered data t are a plain regression. Its fitted part and the length of its
residuals are sufficient, and given those the residuals' direction u is uniform on its sphere. So
counting the data among draws of u gives an exact test (Barnard, in the discussion of Bartlett's
"The spectral analysis of point processes").
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from exactsar.base import checks
from exactsar.base.errors import InputError
from exactsar.base.parallel import showing_progress, step
from exactsar.base.seeds import own_stream
from exactsar.base.types import Array, ArrayLike
from exactsar.estimation.likelihood import Likelihood
from exactsar.estimation.traces import Traces
from exactsar.inference.exact import DRAWS, ExactTest
from exactsar.linalg.span import Span

# Beyond this many coordinates, the default is so many draws, which take about a second for 25,000.
_MANY_ROWS, _FEWER_DRAWS = 2000, 999
# The draws that are held at once take 4 MB.
_BATCH_ELEMENTS = 1 << 19
# A combination of the scores whose variance is below this share of the largest is constant.
_CONSTANT = 1e-10


@dataclass(frozen=True)
class Scores:
    """The score of each λ_p is n·(u'G_p·u + b_p'u) − tr G_p, with the b_p in `linear`'s columns.

    `spare` has the G_p's eigenvalues outside the coordinates of `u`, and their multiplicities.
    """

    u: Array
    regressors: Span
    multiply: Callable[[Array], list[Array]]
    linear: Array
    spare: tuple[Array, Array]
    traces: Traces
    n: int

    @property
    def variance(self) -> Array:
        """The information for the λs that β and σ² leave."""
        g, gg, gtg, _ = self.traces
        return np.asarray(
            self.n * self.linear.T @ self.linear + gg + gtg - np.outer(2 * g / self.n, g)
        )

    def _at(self, u: Array, beyond: Array | float) -> Array:
        """With a row for each score, and a column for each of u's."""
        forms = np.array([np.einsum("ij,ij->j", u, image) for image in self.multiply(u)])
        return np.asarray(self.n * (forms + beyond + self.linear.T @ u) - self.traces.g[:, None])

    @property
    def observed(self) -> Array:
        return self._at(self.u[:, None], 0.0)[:, 0]

    def drawn(self, draws: int | None, seed: int) -> Array:
        """The scores for uniform draws of u, by column."""
        rows, (values, df) = len(self.u), self.spare
        usual = DRAWS if rows <= _MANY_ROWS else _FEWER_DRAWS
        count = usual if draws is None else checks.whole_number("draws", draws, 1)
        checks.affordable(64.0 * count, f"{count:,} draws", "Ask for fewer.")
        rng, found = own_stream(checks.whole_number("seed", seed, 0)), []
        batch = max(1, _BATCH_ELEMENTS // (rows + len(df)))
        for start in range(0, count, batch):
            step()
            size = min(batch, count - start)
            u = self.regressors.project(rng.standard_normal((rows, size)))
            squares = rng.chisquare(df[:, None], (len(df), size))
            total = np.einsum("ij,ij->j", u, u) + squares.sum(axis=0)
            found.append(self._at(u / np.sqrt(total), values @ squares / total))
        return np.hstack(found)

    def joint(self, scores: Array) -> Array:
        """The quadratic form of the efficient scores."""
        scales = np.sqrt(self.variance.diagonal())
        correlations = self.variance / np.outer(scales, scales)
        precision = np.linalg.pinv(correlations, _CONSTANT, hermitian=True)
        scaled = scores.T / scales
        return np.asarray(np.sum(scaled @ precision * scaled, axis=-1))


def counted_pvalue(observed: float, drawn: Array) -> float:
    """With the data as one more draw, so that the size is at most the level."""
    return float(np.count_nonzero(drawn >= observed) + 1) / (len(drawn) + 1)


@showing_progress("Joint exact test")
def joint_test(likelihood: Likelihood, lam: Array, alternative: str, seed: int) -> ExactTest:
    if checks.choice("alternative", alternative, checks.ALTERNATIVES) != "two-sided":
        raise InputError("The joint test of several λs has no side. Leave out alternative=.")
    likelihood.require_inside(lam)
    t, effects, Q, _ = likelihood.regression(lam)
    regressors = effects.extended(Q)
    e = regressors.outside(t)
    length = np.linalg.norm(e)
    scores = Scores(
        e / length,
        regressors,
        likelihood.multipliers(lam),
        regressors.outside(likelihood.spillovers(lam, t - e)) / length,
        likelihood.filter.spare_multipliers(lam),
        likelihood.traces(lam, regressors if likelihood.sample.centres_on_X else effects),
        likelihood.n,
    )
    statistic, drawn = float(scores.joint(scores.observed)), scores.joint(scores.drawn(None, seed))
    p = counted_pvalue(statistic, drawn)
    error = math.sqrt(p * (1 - p) / len(drawn))
    null = tuple(lam.tolist())
    return ExactTest(statistic, p, math.log(p), null, alternative, False, "simulation", error)


def read_null(lam0: ArrayLike, names: list[str]) -> Array:
    """One value for each of the named parameters."""
    null = np.atleast_1d(checks.finite("lam0", lam0))
    if null.shape != (len(names),):
        raise InputError(
            f"lam0 must hold {len(names)} value(s), for {', '.join(names)}, as in "
            f"exact_test({[0] * len(names) if len(names) > 1 else 0}), not {lam0!r}."
        )
    return null

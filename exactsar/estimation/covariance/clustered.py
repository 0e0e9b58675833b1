"""The sandwich for errors that are independent only between clusters, or between rows.

An estimate's error is a sum over clusters, plus a sum over pairs of them that comes from the
quadratic part of λ's score. The two are uncorrelated, and each is estimated by its own squares.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from exactsar.base.errors import BiasWarning, listing, warn
from exactsar.base.types import Array
from exactsar.design.design import Design
from exactsar.estimation.covariance.score_forms import (
    ScoreForms,
    orthonormal_effects,
    removed_span,
)
from exactsar.estimation.estimate import Estimate
from exactsar.estimation.point import Point
from exactsar.linalg.probing import crossed, is_exact, probed
from exactsar.linalg.span import Effect, Span, as_columns, dummies, shared_label

# A variance whose mean is under this share of the truth, for independent errors, is too short.
_TOO_SHORT = 0.6
SIMULATED = "At this size a part of them is simulated, with fixed draws."


@dataclass(frozen=True, eq=False)
class Clusters:
    """Each row's cluster as a number from 0 up, and what CR1 needs to know of the effects."""

    labels: Array
    effects: Iterable[Effect]
    # Which rows are not observed, if any.
    unobserved: Array | None

    @classmethod
    def of(cls, design: Design) -> Clusters | None:
        if design.clusters is None:
            return None
        return cls(design.clusters, design.effects.values(), design.unobserved)

    @cached_property
    def dummies(self) -> sp.csc_array:
        return dummies(self.labels)

    @cached_property
    def _observed(self) -> Array:
        return self.labels if self.unobserved is None else self.labels[~self.unobserved]

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(np.bincount(self._observed)))

    def correction(self, estimate: Point) -> float:
        """Stata's C/(C − 1)·(n − 1)/(n − k). Effects nested in the clusters count as one in k."""
        sample, n = estimate.sample, len(self._observed)
        nested = [e for e in self.effects if shared_label(as_columns([e]), self.labels).min() >= 0]
        spared = max(Span.of(nested, len(self.labels)).rank - 1, 0)
        left = sample.space.n + spared - sample.X.shape[1] - len(estimate.lam)
        return self.count / (self.count - 1) * (n - 1) / max(left, 1)


class Expansion(NamedTuple):
    """The error of (β̂, λ̂, σ̂²) to first order: the sum of the `shares`, plus ε'S_pε·`per_form`.

    `shares` has a row for each unit, and `forms` gives each symmetric S_p times some columns. There
    are two expansions, whose simulation errors, if they have any, are independent.
    """

    shares: tuple[Array, Array]
    forms: Callable[[Array], Sequence[Array]]
    per_form: tuple[Array, Array]

    def covariance(self, errors: Array, clusters: Clusters | None) -> Array:
        n = len(errors)
        members = sp.eye_array(n, format="csr") if clusters is None else clusters.dummies
        first, second = (members.T @ shares for shares in self.shares)
        if not self.per_form[0].size:
            return crossed(first, second)
        parts = sp.csr_array(sp.diags_array(errors) @ members)
        found = probed(lambda z: [parts.T @ S for S in self.forms(parts @ z)], len(first), n)
        one, other = (own @ per for own, per in zip(found.diagonals, self.per_form, strict=True))
        of_pairs = 2 * crossed(self.per_form[0], found.off_diagonal @ self.per_form[1])
        return np.asarray(crossed(first + one, second + other) + of_pairs)


def of_likelihood(estimate: Estimate) -> Expansion:
    info, sigma2, e = estimate.information, estimate.sigma2, estimate.residuals
    likelihood, forms = estimate.likelihood, ScoreForms(estimate)
    X, own = estimate.whitened(likelihood.sample.X), 1 - orthonormal_effects(estimate).leverages()
    # Each row's share of the scores' means.
    share = own / own.sum()
    of_lam = forms.images * e[:, None] / sigma2 - np.outer(share, estimate.traces.g)
    of_sigma2 = (e**2 - sigma2 * likelihood.n * share) / (2 * sigma2**2)
    scores = np.column_stack([X * e[:, None] / sigma2, of_lam, of_sigma2])
    to_estimates = (info.back @ info.H_inverse).T
    shares, k = scores @ info.back @ to_estimates, X.shape[1]
    per_form = info.back[k : k + likelihood.order] @ to_estimates / sigma2
    return Expansion((shares, shares), forms.symmetric, (per_form, per_form))


def clustered(
    estimate: Estimate, expansion: Expansion, clusters: Clusters
) -> tuple[Array, tuple[str, ...]]:
    """The matrix, and what the summary should say of it."""
    correction, rows = clusters.correction(estimate), len(clusters.labels)
    matrix = correction * expansion.covariance(estimate.residuals, clusters)
    note = (
        f"Standard errors are the sandwich ones for {clusters.count:,} clusters (CR1), which allow "
        "any dependence within each, and hold for many clusters."
    )
    if estimate.lam.size and not is_exact(clusters.dummies.shape[1], rows):
        note += f" {SIMULATED}"
    kept = correction * _share_seen(estimate, clusters)
    if (short := kept < _TOO_SHORT).any():
        warn(
            f"The coefficient of {listing(compress(estimate.likelihood.sample.names, short))} "
            "rests on one cluster, or very few, whose errors the fit takes up. Its clustered "
            "standard error and Wald's interval mean nothing: for independent errors the variance "
            f"would come out at {max(kept.min(), 0):.0%} of the truth. Use "
            'intervals(method="robust"), or give the dummies of clusters as absorb=.',
            BiasWarning,
        )
    return matrix, (note,)


def _share_seen(estimate: Estimate, clusters: Clusters) -> Array:
    """For each β̂_j = a'y, the sandwich's mean over the truth: Σ_c ‖Ma_c‖²/‖a‖²."""
    Q, R = np.linalg.qr(estimate.whitened(estimate.likelihood.sample.X))
    levels, seen = removed_span(estimate).levels, []
    for a in np.linalg.solve(R, Q.T):
        parts = sp.csc_array(sp.diags_array(a / np.linalg.norm(a)) @ clusters.dummies)
        seen.append(1 - sum(((parts.T @ level.columns) ** 2).sum() for level in levels))
    return np.array(seen, float)

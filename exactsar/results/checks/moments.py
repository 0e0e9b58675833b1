"""Doubts about a fit by moments: weak instruments, invalid ones, and a λ that is out of range."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from exactsar.base.cautions import Caution
from exactsar.base.errors import InputError, listing
from exactsar.estimation.impacts import is_stable
from exactsar.results import abilities
from exactsar.results.fitted import Fitted
from exactsar.results.instrumented import by_moments, overidentification_test

# Staiger and Stock's rule of thumb for the first stage's F.
_WEAK = 10
_SIZE = 0.05
# With fewer, clustered standard errors are noisy and too small.
_FEW_CLUSTERS = 20


def weak_instruments(fit: Fitted) -> Iterator[Caution]:
    if not fit.abilities.allow(abilities.INSTRUMENT_TESTS):
        return
    found = by_moments(fit)
    stages = zip(found.endogenous, found.equation.first_stages(found.totals), strict=True)
    if weak := {name: stage.conditional_F for name, stage in stages if stage.conditional_F < _WEAK}:
        advice = "Find stronger ones."
        if fit.abilities.allow(abilities.REGION):
            advice = 'Use method="guaranteed", whose intervals hold however weak they are.'
        yield Caution(
            "BiasWarning",
            f"The instruments are weak for {listing(weak)}: the first stage's conditional F is "
            f"{', '.join(f'{F:.3g}' for F in weak.values())}, under {_WEAK}. The estimates lean "
            f"towards least squares, and Wald's intervals can miss often. {advice}",
        )


def out_of_range(fit: Fitted) -> Iterator[Caution]:
    if not fit.abilities.allow(abilities.INSTRUMENT_TESTS):
        return
    filters = {"outcome": fit.estimate.on_outcome, "errors": fit.estimate.on_errors}
    for part, lam in filters.items():
        if not is_stable(fit.weights, lam):
            yield Caution(
                "BoundaryWarning",
                f"The estimate of λ for the {part}, {listing(lam[lam != 0].round(6).tolist())}, "
                "is outside the parameter space, to which moments do not keep it. The model or "
                'its instruments may be wrong. Change them, or use estimator="ml".',
            )


def few_clusters(fit: Fitted) -> Iterator[Caution]:
    clusters = fit.design.clusters
    if clusters is None or not fit.abilities.allow(abilities.INSTRUMENT_TESTS):
        return
    if (count := len(set(clusters[fit.design.observed].tolist()))) < _FEW_CLUSTERS:
        yield Caution(
            "BiasWarning",
            f"With only {count} clusters the standard errors are noisy, and Wald's intervals are "
            "too short. A fit by moments has no others for clusters. Use smaller clusters if the "
            "errors allow.",
        )


def invalid_instruments(fit: Fitted) -> Iterator[Caution]:
    with suppress(InputError):
        if (test := overidentification_test(fit)).pvalue < _SIZE:
            yield Caution(
                "BiasWarning",
                f"{test.name}'s test rejects the instruments (p = {test.pvalue:.2g}): some of them "
                "act on the outcome directly, or the model lacks a term. Make those regressors, as "
                'model="durbin" does for the first spatial lags.',
            )

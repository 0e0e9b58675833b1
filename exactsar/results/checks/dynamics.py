"""The doubts that are a dynamic panel's own."""

from __future__ import annotations

from collections.abc import Iterator

from exactsar.base.cautions import Caution
from exactsar.estimation.over_time.dynamic import DynamicLikelihood
from exactsar.inference.draws.engine import DRAWS
from exactsar.results.fitted import Fitted
from exactsar.results.over_time.long_run import persistence


def of_dynamics(fit: Fitted) -> Iterator[Caution]:
    if not (fit.options.dynamic and isinstance(fit.likelihood, DynamicLikelihood)):
        return
    if fit.likelihood.root is None:
        yield Caution(
            "BoundaryWarning",
            "The centred score has no root for these data, as is common in a short or persistent "
            f"panel. So the estimate is the median of {DRAWS} confidence draws, which need none. "
            "Rely on their intervals, and not on the standard errors.",
        )
    if persistence(fit, fit.estimate.lam) >= 1:
        yield Caution(
            "BoundaryWarning",
            "The estimated process is not stable, so a shock never dies out and there is no finite "
            "long-run impact. If the outcome has a trend, absorb it or fit the outcome's changes.",
        )
    if not fit.design.effects:
        yield Caution(
            "BiasWarning",
            "No effects are absorbed, so any lasting difference between units passes for "
            "persistence, and biases γ upward. Give the units' column as absorb= (--absorb).",
        )

"""The panel that a coverage study draws: its design, its model, and its true parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from exactsar.base import checks
from exactsar.base.errors import InputError
from exactsar.base.types import Array, ArrayLike, Real
from exactsar.design.building import design_from_arrays
from exactsar.design.design import Design
from exactsar.estimation.over_time.models import Dynamic, require_suited
from exactsar.results.options import Options
from exactsar.studies.setting import one_matrix
from exactsar.weights.foreign import WeightsLike


@dataclass(frozen=True)
class PanelSetting:
    """The arguments of `coverage_study` by those names. Without `periods` there is no panel."""

    periods: int | None
    dynamic: Dynamic | None
    lam_past: Real
    lam_past_neighbours: Real
    variance_ratio: Real | None

    @property
    def truths(self) -> dict[str, float]:
        """By the names that `simulate` and a fit both give them."""
        names = ("lam_past", "lam_past_neighbours", "variance_ratio")
        return {name: checks.number(name, getattr(self, name) or 0) for name in names}

    def options(self, plain: Options) -> Options:
        """The fit has the terms that are not zero, or those that `dynamic` names."""
        needed = "both" if self.lam_past_neighbours else "time" if self.lam_past else None
        options = replace(
            plain, dynamic=self.dynamic or needed, random=self.variance_ratio is not None
        )
        if options.spans_periods and self.periods is None:
            raise InputError("A past or random effects need a panel.", advice="Give periods=.")
        return options

    def design(
        self,
        weights: WeightsLike,
        X: ArrayLike | None,
        options: Options,
        absorb: ArrayLike | None,
        cluster: ArrayLike | None,
    ) -> Design:
        """With no outcome yet."""
        W, periods = one_matrix(weights), checks.whole_number("periods", self.periods, 1)
        time, unit = np.divmod(np.arange(periods * W.n), W.n)

        def labels(given: object) -> ArrayLike:
            if (
                isinstance(given, list | tuple)
                and all(isinstance(p, str) for p in given)
                and len(given) <= 2
            ):
                return [labels(part) for part in given]
            if isinstance(given, str):
                return time if checks.choice("A column", given, ("id", "time")) == "time" else unit
            return given

        design = design_from_arrays(
            np.zeros(len(time)),
            None if X is None else checks.regressors(X, len(time)),
            W,
            time=time,
            absorb=labels("id" if absorb is None and options.dynamic else absorb),
            cluster=labels(cluster),
            dynamic=options.dynamic is not None,
            random=unit if options.random else None,
        )
        if options.spans_periods:
            require_suited(design, random=options.random)
        return design


def with_outcome(design: Design, y: Array) -> Design:
    """A dynamic panel's y begins with the period that serves as its past."""
    if design.initial is None:
        return replace(design, y=y)
    return replace(design, initial=y[: len(design.initial)], y=y[len(design.initial) :])

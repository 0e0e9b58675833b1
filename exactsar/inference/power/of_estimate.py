"""The power of a test that rejects where the estimate passes quantiles of its null law.

That is the lag model's exact test, if W maps the span of X into itself.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from exactsar.base.errors import PeakWarning, quietly
from exactsar.base.types import Array, Range
from exactsar.inference.power.study import Study
from exactsar.laws.engine_base import EstimatorEngine, Wrapper
from exactsar.laws.engines import FormEngine
from exactsar.laws.exact_engine import engine_for
from exactsar.quadform import contour
from exactsar.quadform.distribution import LogTails


class Region:
    """The values of the estimate at which the test rejects, from the estimator's `null` law."""

    def __init__(self, null: EstimatorEngine, size: float, alternative: str) -> None:
        tail = size / 2 if alternative == "two-sided" else size
        self.low = -math.inf if alternative == "greater" else float(null.at("ppf", tail))
        self.high = math.inf if alternative == "less" else float(null.at("isf", tail))

    def probability(self, law: EstimatorEngine) -> float:
        return float(law.at("cdf", self.low) + law.at("sf", self.high))


class EstimateTest:
    def __init__(self, study: Study) -> None:
        self._study = study
        self.null = self._law(study.null.lam)
        self._region = region = Region(self.null, study.size, study.alternative)
        self.cuts = [region.high if side > 0 else region.low for side in study.sides]

    def power(self, lam: float) -> float:
        return self._region.probability(self._law(lam))

    def _law(self, lam: float) -> EstimatorEngine:
        null = self._study.null
        if is_sparse(self._study):
            # The test rests on T, so it is exact however many peaks there are.
            with quietly(PeakWarning):
                return engine_for(replace(null, lam=lam))
        own, *others = (FormEngine(part.form, lam, part.mean) for part in self._study.parts)
        own.can_reach_an_end = null.adjusted
        return _WithCopies(own, others[0], self._study.copies) if others else own


def is_sparse(study: Study) -> bool:
    """Whether the law of the estimate is the test's, and needs no dense algebra."""
    null = study.null
    return study.copies == 1 and null.is_sparse and null.W.keeps_span(null.basis)


class _WithCopies(Wrapper):
    """The form of one copy, and that of the contrasts between the copies."""

    def __init__(self, own: FormEngine, contrast: FormEngine, copies: int) -> None:
        super().__init__(own)
        self._engines, self._copies = (own, contrast), copies
        self._spectrum = own.form.spectrum

    def ends(self) -> Range:
        return self._spectrum.parameter_space

    def bulk(self) -> tuple[float, float]:
        lam, (low, high) = self._engines[0].lam, self.ends()
        spread = 1 / (self._spectrum.radius or 1)
        return lam, min(spread, lam - low, high - lam) / math.sqrt(self._copies)

    def log_tails(self, x: Array) -> LogTails:
        own, contrast = self._engines
        if contrast.is_fragile:
            # This raises if rounding shows in the form.
            contrast.log_tails(x)
        d = np.hstack([own.terms(x)[0], contrast.terms(x)[0]])
        return contour.log_tails(d, np.r_[own.df, (self._copies - 1) * contrast.df])

"""What the likelihoods of dynamic panels and of random effects share."""

from __future__ import annotations

import numpy as np

from exactsar.base.errors import InputError, listing
from exactsar.base.types import Array
from exactsar.estimation.estimate import Estimate
from exactsar.estimation.likelihood import Likelihood, Sample
from exactsar.estimation.models.model import Model
from exactsar.estimation.parameters import Parameters, Role


class PanelLikelihood(Likelihood):
    """That of a `static` model with further parameters."""

    def __init__(self, sample: Sample, parameters: Parameters, static: Model) -> None:
        self._static, self._is_spatial = static, parameters.having(Role.LAG, Role.ERROR)
        super().__init__(sample, parameters)

    def profile_loglik(self, lam: Array) -> Array:
        if lam.shape[-1:] != (self.order,):
            raise InputError(f"Give {listing(self.parameters.names)} for each point.")
        return np.apply_along_axis(self._height, -1, lam)

    def _height(self, lam: Array) -> float:
        spatial = tuple(p for p in self.parameters if p.role in (Role.LAG, Role.ERROR))
        Parameters(spatial, self.parameters.matrices).require_each_inside(
            lam[self._is_spatial], self.sample.weights
        )
        if self.parameters.value(Role.UNIT_VARIANCE, lam) < 0:
            raise InputError("variance_ratio must not be negative.")
        return Estimate(self, lam.tolist()).loglik

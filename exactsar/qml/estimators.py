"""The estimators by name. A new one is a subclass, and a line in `ESTIMATORS`."""

from __future__ import annotations

from exactsar.qml.bounds import Bounds
from exactsar.qml.likelihood import Likelihood
from exactsar.qml.search import Maximum


class Estimator:
    """A way to find λ̂. With nothing overridden, it is the maximum of the likelihood."""

    def find(self, likelihood: Likelihood, bounds: Bounds | None) -> Maximum:
        return likelihood.maximise(bounds)


ESTIMATORS = {"ml": Estimator()}

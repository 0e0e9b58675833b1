"""The estimators by name. A new one is a subclass, and a line in `ESTIMATORS`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

from exactsar.qml.bounds import Bounds
from exactsar.qml.likelihood import Likelihood
from exactsar.qml.search import Maximum

EstimatorName: TypeAlias = Literal["ml", "adjusted"]


@dataclass(frozen=True)
class Estimator:
    """A way to find λ̂. With nothing overridden, it is the peak of the likelihood."""

    # What the summary puts before the name of the model's method, and says in a note.
    adjective: str = ""
    note: str = ""
    centres_on_X: bool = False

    def find(self, likelihood: Likelihood, bounds: Bounds | None) -> Maximum:
        return likelihood.maximise(bounds)


ESTIMATORS = {
    "ml": Estimator(),
    "adjusted": Estimator(
        "adjusted ",
        "The score is centred on all the regressors (Martellosio and Hillier), which removes most "
        "of the estimate's bias. This likelihood cannot be compared across different regressors.",
        centres_on_X=True,
    ),
}

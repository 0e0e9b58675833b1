"""Other packages' objects as Weights."""

from __future__ import annotations

from typing import Any

from exactsar.weights.matrix import Weights


def as_weights(weights: Any) -> Weights:
    """What any `weights` argument stands for, with its values as given."""
    return weights if isinstance(weights, Weights) else Weights(weights)

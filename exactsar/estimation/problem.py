"""What every estimator is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from exactsar.design.design import Design
from exactsar.estimation.covariance.sandwich import Covariance
from exactsar.estimation.likelihood import Sample
from exactsar.estimation.models.model import Model
from exactsar.estimation.point import Point
from exactsar.estimation.regressors import Regressors
from exactsar.estimation.search.bounds import Bounds
from exactsar.estimation.search.single import Maximum


class Problem(NamedTuple):
    """`cov` and `bounds` are the arguments of `fit`."""

    design: Design
    model: Model
    regressors: Regressors
    sample: Sample
    cov: str
    bounds: Bounds | None
    # A stored result, which saves the search.
    known: Maximum | None
    # The same sample, off the sparse route.
    densely: Callable[[], Sample]


class Solution(NamedTuple):
    """The covariance is that of (β, λ, σ²). `notes` are for the summary."""

    maximum: Maximum
    estimate: Point
    covariance: Covariance
    notes: tuple[str, ...] = ()

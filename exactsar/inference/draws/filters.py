"""The model's two filters, S of the outcome and R of the errors, at a θ for each draw."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from exactsar.base.types import Array
from exactsar.estimation.parameters import Parameters, Role
from exactsar.inference.draws.filter import Filter
from exactsar.inference.draws.time_filters import Dynamic, UnitMeans, WithUnitMeans
from exactsar.linalg.operator import Operator


class Filters:
    """S and R, for draws that lie around z."""

    def __init__(self, parameters: Parameters, weights: Sequence[Operator], z: Array) -> None:
        is_dynamic = parameters.having(Role.PAST).any()
        self.outcome = (Dynamic if is_dynamic else Filter)(parameters, Role.LAG, weights)
        self.errors = Filter(parameters, Role.ERROR, weights)
        # In the order in which they are undone.
        self.present = [part for part in (self.errors, self.outcome) if part]
        if parameters.having(Role.UNIT_VARIANCE).any():
            means = UnitMeans(parameters, weights, z)
            self.errors = WithUnitMeans(self.errors, means) if self.errors else means
            self.present.insert(0, means)

    def edges(self, theta: Array) -> tuple[Array, Array]:
        """By draw and filter, the share of the way to its edge, and that share's gradient."""
        normals = np.stack([part.edge_normals(theta) for part in self.present], axis=1)
        return np.einsum("bfp,bp->bf", normals, theta), normals

    def drawn_in(self, theta: Array, most: Array | float) -> Array:
        """Each θ, with a filter's part moved towards zero if it is over `most` of the way out."""
        shares, moved = self.edges(theta)[0], theta.copy()
        for part, scale in zip(self.present, (most / np.maximum(shares, most)).T, strict=True):
            moved[:, part.places] *= scale[:, None]
        return moved

    def onto_edge(self, theta: Array, margin: float) -> Array:
        """Each θ, with a filter's part moved onto its edge if it lies within `margin` of it."""
        moved = theta.copy()
        for part, shares in zip(self.present, self.edges(theta)[0].T, strict=True):
            at = np.ix_(shares > 1 - margin, part.places)
            if len(part.places) == 1:
                moved[at] = np.where(theta[at] < 0, *part.space)
            else:
                moved[at] /= shares[at[0]]
        return moved

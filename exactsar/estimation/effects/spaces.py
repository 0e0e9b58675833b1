"""The sample space with its absorbed effects, and the coordinates in which the fitter works there.

Where W maps the effects' span into itself, they can be removed outright: with F spanning the
complement, F'y follows the same model with weights F'WF (Olejnik and Olejnik). Otherwise they stay
among the columns, and the score is centred on them. The two agree wherever both apply.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
import scipy.sparse as sp

from exactsar.base.checks import affordable
from exactsar.base.errors import InputError
from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.estimation.effects.invariant import invariant_span
from exactsar.estimation.effects.panel_layout import Layout
from exactsar.estimation.filter import Filter, JointFilter, SpectralFilter
from exactsar.linalg import routes
from exactsar.linalg.copies import Copies
from exactsar.linalg.operator import Operator
from exactsar.linalg.reduction import Reduction
from exactsar.linalg.span import Effect, Level, Span, as_columns, is_constant_within
from exactsar.weights.block_operator import BlockOperator

Elimination: TypeAlias = Literal["auto", "invariant"]
ELIMINATIONS = ("auto", "invariant")
# W moves a span by less than this only through arithmetic.
_INVARIANT = 1e-13


def space_for(
    weights: Sequence[Operator],
    effects: Sequence[Effect] = (),
    elimination: Elimination = "auto",
    *,
    dense: bool = False,
) -> Space:
    """The cheapest way to absorb these effects. `dense` keeps the fit off the sparse route."""
    first, must_remove = weights[0], elimination == "invariant"
    if not effects:
        return Space(weights, dense=dense)
    if len(weights) == 1 and isinstance(first, BlockOperator) and first.is_groups:
        groups = WithinGroups.of(first, effects)
        if groups and not (must_remove and groups.kept.rank):
            return groups
    if all(W.copies == first.copies > 1 for W in weights) and not dense:
        layout = Layout.of(effects, first.one.n, first.copies)
        if layout and not (must_remove and layout.each_period.rank):
            return BalancedPanel(weights, effects, layout)
    space = Space(weights, Span.of(effects, first.n), dense=dense)
    if must_remove or space.is_dense_and_invariant:
        return Eliminated(weights, space.effects)
    return space


class Space:
    """The effects stay among the columns. Vectors are in the units' own coordinates."""

    # How many dimensions were removed besides the effects' own.
    beyond_dummies = 0

    def __init__(
        self, weights: Sequence[Operator], effects: Span | None = None, *, dense: bool = False
    ) -> None:
        self.weights, self._dense = weights, dense
        self.effects = effects or Span(weights[0].n)
        # The dimension that is left.
        self.n = _require_data(self.effects.n - self.effects.rank)

    @property
    def route(self) -> routes.Route:
        W = self.weights[0]
        if len(self.weights) > 1 or (self._dense and W.is_sparse):
            return routes.Route.DENSE
        return routes.for_effects(W.route, W.n) if self.effects.rank else W.route

    @property
    def is_dense_and_invariant(self) -> bool:
        if self.route is not routes.Route.DENSE:
            return False
        return all(W.keeps_span(self.effects.basis()) for W in self.weights)

    @property
    def keeps_first_level(self) -> bool:
        """Whether the effects begin with sparse columns whose span every W maps into itself."""
        if not self.effects.is_sparse:
            return False
        first = self.effects.levels[0]
        mix = first.columns @ probe(first.columns.shape[1])
        leaks = [np.linalg.norm(first.project(W.lag(mix))) for W in self.weights]
        return bool(max(leaks) <= _INVARIANT * np.linalg.norm(mix))

    def project(self, values: Array) -> Array:
        """What the effects leave of a vector or a matrix."""
        return self.effects.project(values)

    def working(self, columns: Array) -> tuple[Filter, Array]:
        """A filter, and the columns in its coordinates."""
        W = self.weights[0]
        if self.route is routes.Route.SPARSE:
            from exactsar.estimation.sparse_filter import SparseFilter

            return SparseFilter(W, self.effects), columns
        if len(self.weights) == 1:
            kept = self.effects.basis()
            return _spectral(W.reduce(_beside(kept, columns)), kept.shape[1], W.rounding)
        alike = all(other.copies == W.copies for other in self.weights)
        parts = [other.one if alike else other for other in self.weights]
        _require_room(parts[0].n, len(parts), "A model with several matrices")
        effects = Span(W.n, tuple(Level(level.to_dense()) for level in self.effects.levels))
        return JointFilter([part.dense for part in parts], effects), columns


class WithinGroups(Space):
    """An effect for each group of group weights: time and memory stay linear in n."""

    def __init__(self, family: BlockOperator, others: sp.csc_array) -> None:
        means = sp.csc_array(family.indicators @ sp.diags_array(family.block_sizes**-0.5))
        own = Span(family.n, (Level(means),))
        self.family, self.kept = family, Span(family.n).extended(own.basis_beyond(others))
        super().__init__([family], Span(family.n, own.levels + self.kept.levels))

    @classmethod
    def of(cls, family: BlockOperator, effects: Sequence[Effect]) -> WithinGroups | None:
        """None unless one of the effects is that of the groups."""
        blocks, count = family.blocks, len(family.block_sizes)
        labels = [effect for effect in effects if isinstance(effect, np.ndarray)]
        own = [g for g in labels if g.max() + 1 == count and is_constant_within(g, blocks)]
        if not own:
            return None
        # Effects of unions of groups add nothing to the groups' own.
        spanned = [id(groups) for groups in labels if is_constant_within(groups, blocks)]
        others = [effect for effect in effects if id(effect) not in spanned]
        return cls(family, as_columns(others) if others else sp.csc_array((family.n, 0)))

    def working(self, columns: Array) -> tuple[Filter, Array]:
        kept = self.kept.basis()
        reduction = self.family.reduce(_beside(kept, columns), within_only=True)
        return _spectral(reduction, kept.shape[1], 0.0)


class BalancedPanel(Space):
    """Contrasts over time remove the units' effects, and leave independent copies of one period."""

    def __init__(
        self, weights: Sequence[Operator], effects: Sequence[Effect], layout: Layout
    ) -> None:
        self.weights, self._given, self._layout = weights, effects, layout
        self.n = _require_data(layout.dimension)
        copies = layout.contrasts.shape[1]
        rows = Span(copies * weights[0].one.n, layout.each_period.levels)
        self._contrasts = Space([Copies(W.one, copies) for W in weights], rows)

    @cached_property
    def effects(self) -> Span:  # type: ignore[override]
        return Span.of(self._given, self.weights[0].n)

    @property
    def route(self) -> routes.Route:
        return self._contrasts.route

    def project(self, values: Array) -> Array:
        return self._layout.project(values)

    def working(self, columns: Array) -> tuple[Filter, Array]:
        return self._contrasts.working(self._layout.rotated(columns))


class Eliminated(Space):
    """The smallest invariant space that holds the effects is removed, by dense algebra."""

    def __init__(self, weights: Sequence[Operator], effects: Span) -> None:
        n = weights[0].n
        _require_room(n, len(weights), "Projecting off the effects and their spatial lags")
        invariant = invariant_span(weights, effects.basis())
        super().__init__(weights, Span(n).extended(invariant), dense=True)
        self.beyond_dummies = invariant.shape[1] - effects.rank
        self._F = np.linalg.qr(invariant, mode="complete")[0][:, invariant.shape[1] :]

    def working(self, columns: Array) -> tuple[Filter, Array]:
        matrices, rotated = [self._F.T @ W.lag(self._F) for W in self.weights], self._F.T @ columns
        if len(matrices) > 1:
            return JointFilter(matrices, Span(self.n)), rotated
        rounding = self.weights[0].rounding
        return _spectral(Reduction.whole(matrices[0], rotated, rounding), 0, rounding)


def _beside(kept: Array, columns: Array) -> Array:
    return np.hstack([kept, columns]) if kept.size else columns


def _spectral(reduction: Reduction, kept: int, rounding: float) -> tuple[Filter, Array]:
    return SpectralFilter(reduction, kept, rounding), reduction.columns[:, kept:]


def _require_room(n: int, matrices: int, what: str) -> None:
    affordable(
        8.0 * (6 + 4 * matrices) * n**2,
        f"{what}, on {n:,} units,",
        "One sparse matrix, with the default elimination, needs far less.",
    )


def _require_data(n: int) -> int:
    if n == 0:
        raise InputError(
            "The absorbed effects leave no data: they span every possible outcome, with their "
            'spatial lags if elimination="invariant". Absorb fewer effects, or leave that out.'
        )
    return n

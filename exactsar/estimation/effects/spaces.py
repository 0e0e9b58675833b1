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
from exactsar.estimation.effects.gaps import Gaps
from exactsar.estimation.effects.invariant import invariant_span
from exactsar.estimation.effects.panel_layout import Layout
from exactsar.estimation.filter import Filter, JointFilter, SpectralFilter
from exactsar.linalg import routes
from exactsar.linalg.copies import Copies, by_entry, holding
from exactsar.linalg.operator import Operator
from exactsar.linalg.products import with_products
from exactsar.linalg.reduction import Reduction
from exactsar.linalg.span import Effect, Level, Span, as_columns, is_constant_within
from exactsar.linalg.spectrum import Spectrum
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
    gaps: Gaps | None = None,
) -> Space:
    """The cheapest way to absorb these effects. `dense` keeps the fit off the sparse route."""
    first, must_remove = weights[0], elimination == "invariant" and bool(effects)
    if not (effects or gaps):
        return Space(weights, dense=dense)
    if len(weights) == 1 and isinstance(first, BlockOperator) and first.is_groups:
        groups = WithinGroups.of(first, effects, gaps)
        if groups and not (must_remove and groups.kept.rank):
            return groups
    if all(W.copies == first.copies > 1 for W in weights) and not dense:
        layout = Layout.of(effects, first.one.n, first.copies)
        is_usable = layout and not (must_remove and layout.each_period.rank)
        # Where nothing ties the periods together, many gaps are cheaper as sparse columns.
        if layout and is_usable and not (gaps and layout.is_by_period and _are_many(gaps, first)):
            return BalancedPanel(weights, effects, layout, gaps)
    if must_remove:
        return Eliminated(weights, Span.of(effects, first.n), gaps)
    span = Span.of([*effects, *(gaps.effects if gaps else ())], first.n)
    if gaps and first.route is routes.Route.STRUCTURED and _are_many(gaps, first) and not dense:
        weights = [by_entry(W) for W in weights]
    space = Space(weights, span, dense=dense)
    return Eliminated(weights, span) if space.is_dense_and_invariant else space


def _are_many(gaps: Gaps, W: Operator) -> bool:
    return routes.keeps_gaps_sparse(int(gaps.mask.sum()), W.n, W.copies)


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
        if self.route is routes.Route.MATRIX_FREE:
            from exactsar.estimation.probed_filter import ProbedFilter

            return ProbedFilter(W, self.effects), columns
        if self.route is routes.Route.SPARSE:
            from exactsar.estimation.sparse_filter import SparseFilter

            return SparseFilter(holding(W, self.effects), self.effects), columns
        if len(self.weights) == 1:
            kept = self.effects.basis()
            return _spectral(W.reduce(_beside(kept, columns)), kept.shape[1], W.rounding)
        alike = all(other.copies == W.copies for other in self.weights)
        parts = [other.one if alike else other for other in self.weights]
        _require_room(parts[0].n, len(parts), "A model with several matrices")
        effects = Span(W.n, tuple(Level(level.to_dense()) for level in self.effects.levels))
        return JointFilter([part.dense for part in parts], effects), columns


class WithinGroups(Space):
    """Group weights that lose some groups' means: time and memory stay linear in n.

    A group loses its mean to an effect of its own, or to the lag of a member who was not observed.
    """

    def __init__(
        self, family: BlockOperator, others: Sequence[Effect], lost: Array, gaps: Gaps | None
    ) -> None:
        self.family, self._lost, self._gaps = family, lost, gaps
        members = family.indicators
        if gaps:
            members = sp.diags_array((~gaps.mask).astype(float)) @ members
        rows = Gaps(gaps.mask).effects if gaps else []
        self._own = Span(family.n, (Level(as_columns([sp.csc_array(members)[:, lost], *rows])),))
        columns = as_columns(others) if others else sp.csc_array((family.n, 0))
        self.kept = Span(family.n).extended(self._own.basis_beyond(columns))
        super().__init__([family], Span(family.n, self._own.levels + self.kept.levels))

    @classmethod
    def of(
        cls, family: BlockOperator, effects: Sequence[Effect], gaps: Gaps | None = None
    ) -> WithinGroups | None:
        """None unless one of the effects is that of the groups, or the gaps are lagged."""
        seen = ~gaps.mask if gaps else slice(None)
        blocks, count = family.blocks[seen], len(family.block_sizes)
        labels = [effect for effect in effects if isinstance(effect, np.ndarray)]
        # Effects of unions of groups add nothing to the groups' own.
        spanned = [groups for groups in labels if is_constant_within(groups[seen], blocks)]
        if any(is_constant_within(blocks, groups[seen]) for groups in spanned):
            others = [effect for effect in effects if not any(effect is g for g in spanned)]
            return cls(family, others, np.ones(count, dtype=bool), gaps)
        if not (gaps and gaps.lagging):
            return None
        has_gap = np.bincount(family.blocks[gaps.mask], minlength=count) > 0
        return cls(family, effects, has_gap & (family.block_links.diagonal() != 0), gaps)

    def working(self, columns: Array) -> tuple[Filter, Array]:
        kept = self.kept.basis()
        columns = _beside(kept, columns)
        if self._gaps:
            reduction = self._on_observed(columns, ~self._gaps.mask)
        else:
            reduction = self.family.reduce(columns, within_only=True)
        return _spectral(reduction, kept.shape[1], 0.0)

    def _on_observed(self, columns: Array, seen: Array) -> Reduction:
        """The contrasts among each group's observed members, and the means that are left."""
        family, whole = self.family, self.family.spectrum
        blocks, columns = family.blocks[seen], columns[seen]
        sizes = np.bincount(blocks, minlength=len(self._lost))
        means = family.indicators[seen].T @ columns / np.maximum(sizes, 1)[:, None]
        of_means = (
            family.block_totals(family.lag(np.ones((family.n, 1))))[:, 0] / family.block_sizes
        )
        parts = (
            (family.within_values, np.maximum(sizes - 1, 0), columns - means[blocks], blocks),
            (of_means, ~self._lost & (sizes > 0), means * np.sqrt(sizes)[:, None], slice(None)),
        )
        spaces, counts = [], np.zeros_like(whole.counts)
        for values, dimensions, rows, owners in parts:
            distinct, places = np.unique(values, return_inverse=True)
            kinds = np.abs(distinct[:, None] - whole.values).argmin(axis=1)[places]
            kinds[dimensions == 0] = -1
            np.add.at(counts, kinds, dimensions)
            of_rows = kinds[owners]
            spaces += [
                (float(whole.values[t].real), int(dimensions[kinds == t].sum()), rows[of_rows == t])
                for t in np.unique(kinds[kinds >= 0])
            ]
        left = counts > 0
        spectrum = Spectrum(whole.values[left], counts[left], whole.poles[left])
        return Reduction.from_eigenspaces(spectrum, spaces, columns)


class BalancedPanel(Space):
    """Contrasts over time remove the units' effects, and leave independent copies of one period."""

    def __init__(
        self,
        weights: Sequence[Operator],
        effects: Sequence[Effect],
        layout: Layout,
        gaps: Gaps | None = None,
    ) -> None:
        self.weights, self._given, self.layout, self._gaps = weights, effects, layout, gaps
        _require_data(layout.dimension)
        units, copies = weights[0].one.n, layout.contrasts.shape[1]
        rows = Span(copies * units, layout.each_period.levels)
        if gaps:
            periods, patterns = gaps.by_period(units)
            rows = with_products(rows, layout.contrasts[periods].T, patterns)
        self._contrasts = Space([Copies(W.one, copies) for W in weights], rows)
        self.n = self._contrasts.n

    @cached_property
    def effects(self) -> Span:  # type: ignore[override]
        given = Span.of(self._given, self.weights[0].n)
        further = self._contrasts.effects.levels[len(self.layout.each_period.levels) :]
        return given.extended(self.layout.unrotated(further[0].to_dense())) if further else given

    @property
    def route(self) -> routes.Route:
        return self._contrasts.route

    def project(self, values: Array) -> Array:
        if not self._gaps:
            return self.layout.project(values)
        return self.layout.unrotated(self._contrasts.project(self.layout.rotated(values)))

    def working(self, columns: Array) -> tuple[Filter, Array]:
        return self._contrasts.working(self.layout.rotated(columns))


class Eliminated(Space):
    """The smallest invariant space that holds the effects is removed, by dense algebra.

    The columns of any `gaps` stay, since theirs is mostly the whole space.
    """

    def __init__(
        self, weights: Sequence[Operator], effects: Span, gaps: Gaps | None = None
    ) -> None:
        n = weights[0].n
        _require_data(n - effects.rank)
        _require_room(n, len(weights), "Projecting off the effects and their spatial lags")
        invariant = invariant_span(weights, effects.basis())
        removed = Span(n).extended(invariant)
        self._kept = removed.basis_beyond(as_columns(gaps.effects)) if gaps else invariant[:, :0]
        super().__init__(weights, removed.extended(self._kept), dense=True)
        self.beyond_dummies = invariant.shape[1] - effects.rank
        self._F = np.linalg.qr(invariant, mode="complete")[0][:, invariant.shape[1] :]

    def working(self, columns: Array) -> tuple[Filter, Array]:
        F, kept = self._F, self._F.T @ self._kept
        matrices, rotated = [F.T @ W.lag(F) for W in self.weights], F.T @ columns
        if len(matrices) > 1:
            return JointFilter(matrices, Span(len(kept)).extended(kept)), rotated
        rounding = self.weights[0].rounding
        reduction = Reduction.whole(matrices[0], _beside(kept, rotated), rounding)
        return _spectral(reduction, kept.shape[1], rounding)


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


class NoDataError(InputError):
    """What is absorbed spans every possible outcome."""


def _require_data(n: int) -> int:
    if n == 0:
        raise NoDataError(
            "The absorbed effects leave no data: they span every possible outcome, with their "
            'spatial lags if elimination="invariant". Absorb fewer effects, or leave that out.'
        )
    return n

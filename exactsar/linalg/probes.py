"""Traces from products with random signs, each with a bound on its error."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from exactsar.base.errors import PrecisionError
from exactsar.base.seeds import own_stream, probe
from exactsar.base.types import Array
from exactsar.linalg import routes
from exactsar.linalg.operator import Operator
from exactsar.linalg.span import Span
from exactsar.linalg.sparse.krylov import FACTORISE

# How often a bound holds. One W meets the same probes in every fit, so it must rarely fail.
_CONFIDENCE = 0.995
# Powers of W bring out its dominant directions.
_SWEEPS, _SWEEPS_FOR_ONE = 3, 12


class Probes:
    """Columns v outside a span, whose values of v'Av give tr MA, for M that projects off it.

    The first `fixed` columns are W's dominant directions, and their values add up. The other
    `count` are random signs without those directions, and their values are averaged. If they would
    be nearly as many as the rows, the units' own vectors serve instead, with no error.
    """

    def __init__(self, W: Operator, span: Span, count: int) -> None:
        self._W, self._span, self.is_complete = W, span, routes.takes_every_unit(W.n, count)
        self._asked, self.count = count, 0 if self.is_complete else count
        self._width = routes.probes_at_once(W.n, links_of(W))

    def outside(self, span: Span) -> Probes:
        """The same signs and directions, outside another span."""
        if span is self._span:
            return self
        other = Probes(self._W, span, self._asked)
        other._directions = self._directions
        return other

    @property
    def fixed(self) -> int:
        return self._W.n if self.is_complete else self._dominant.shape[1]

    def blocks(self) -> Iterator[Array]:
        """All the columns in order, a few at a time."""
        n, width = self._W.n, self._width
        if self.is_complete:
            for first in range(0, n, width):
                yield self._span.project(np.eye(n, min(width, n - first), -first))
            return
        rng, V = own_stream(1), self._dominant
        for first in range(0, self.fixed + self.count, width):
            own = V[:, first : first + width]
            size = min(width, self.fixed + self.count - first) - own.shape[1]
            bits = np.unpackbits(rng.integers(256, size=n * size // 8 + 1, dtype=np.uint8))
            signs = self._span.project(2.0 * bits[: n * size].reshape(n, size) - 1)
            yield np.hstack([own, signs - V @ (V.T @ signs)]) if V.size else signs

    @cached_property
    def _directions(self) -> Array:
        W = self._W
        size = routes.dominant_directions(W.n, links_of(W), self.count)
        if size <= 1 and not self.is_complete and (level := level_vector(W)) is not None:
            return level[:, None]
        if self.is_complete or not size:
            return np.empty((W.n, 0))
        V = np.column_stack([np.ones(W.n), probe(W.n, size - 1)])
        # The shift favours the top of the spectrum, which is where λ mostly has its pole.
        shift = 0.0 if size > 1 else W.one.size("spectral") / 2
        for _ in range(_SWEEPS if size > 1 else _SWEEPS_FOR_ONE):
            V = np.linalg.qr(W.lag(V) + shift * V)[0]
        return V

    @cached_property
    def _dominant(self) -> Array:
        if not self._directions.size:
            return self._directions
        left = self._span.outside(self._directions)
        vectors, lengths, _ = np.linalg.svd(left, full_matrices=False)
        return np.asarray(self._span.project(vectors[:, lengths > 1e-3]))

    def total(self, values: Array) -> Array:
        """The trace, from the columns' values along the last axis."""
        return np.asarray(values @ self.weights)

    @cached_property
    def weights(self) -> Array:
        return np.r_[np.ones(self.fixed), np.ones(self.count) / max(self.count, 1)]

    def bound(self, values: Array) -> float:
        """On the error of `total`."""
        if self.is_complete:
            return 0.0
        return margin(self.count - 1) * float(
            np.std(values[self.fixed :], ddof=1) / self.count**0.5
        )


def level_vector(W: Operator) -> Array | None:
    """The linked units' indicator, of length one, if it is an eigenvector."""
    vector = (W.neighbour_counts > 0) / math.sqrt(np.count_nonzero(W.neighbour_counts) or 1)
    image = W.lag(vector)
    is_kept = np.linalg.norm(image - (vector @ image) * vector) < 1e-12 * np.linalg.norm(image)
    return vector if is_kept else None


def links_of(W: Operator) -> int:
    return int(W.one.matrix.nnz * W.copies)


def margin(df: int) -> float:
    """How many estimated standard errors make a bound."""
    return float(stdtrit(df, (1 + _CONFIDENCE) / 2))


def wanted(count: int, excess: float) -> int:
    """How many probes should cut a bound by the factor `excess`. More also shrink the `margin`."""
    needed = count * excess**2
    for _ in range(3):
        needed = count * (excess * margin(max(count, int(needed)) - 1) / margin(count - 1)) ** 2
    return 4 * math.ceil(min(max(1.2 * needed, 1.5 * count), 1e9) / 4)


def affordable_count(W: Operator, count: int, what: str) -> int:
    """The count, or a refusal if so many probes would take too long."""
    if min(count, W.n) > routes.most_probes(W.n, links_of(W)):
        raise PrecisionError(
            f"The matrix-free route cannot bring the numerical error of {what} within its "
            f"tolerance: that would take about {count:,} probes. This happens where λ is near an "
            "end of the parameter space.",
            advice=FACTORISE,
        )
    return count

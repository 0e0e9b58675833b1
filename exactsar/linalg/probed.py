"""tr MG_z and the log-determinant from products with W alone, with a bound on their error.

Each probe v gives v'G_z·v for every z as one continued fraction, so the score is smooth. It also
gives v'Wᵏv, whose mean is known from the links. Regressing on those leaves to chance only the part
of G_z that is no low polynomial in W.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from exactsar.base.types import Array
from exactsar.linalg import probes, routes
from exactsar.linalg.line import Line
from exactsar.linalg.operator import Operator
from exactsar.linalg.probes import Probes
from exactsar.linalg.runs import by_copy
from exactsar.linalg.span import Span, dense
from exactsar.linalg.sparse.full import row_panels
from exactsar.linalg.sparse.krylov import Recurrence, too_near_an_end
from exactsar.linalg.sparse.powers import Powers

# The fractions' depths. Each z takes the first whose last quarter moves the trace by less than
# this share of W's Frobenius norm, which is about what moves λ̂ by a standard error.
_DEPTHS, _CONVERGED = (10, 20, 40, 80, 160, 320), 2e-4
# Powers up to this may be taken exactly, if they leave so many probes to measure the error.
_MOST_POWERS, _SPARE_PROBES = 10, 10
# How far on the line z may go towards an end of the space, and towards a mere bound on one.
_FURTHEST, _FURTHEST_TO_A_BOUND = 12.0, 5.0
_COMPLEX_STEP = 1e-30
# The condition for one peak is checked at this many points between zero and the estimate.
_CHECKS = 8


@dataclass
class Effort:
    """How many probes are taken, and how many powers exactly. One fit raises its own."""

    probes: int
    powers: int


class _Rule(NamedTuple):
    """The columns' fractions, and the weights that turn their values into a trace."""

    fractions: Recurrence
    weights: Array
    # Takes the random columns' values to residuals whose length bounds the error.
    controls: Array
    scale: float

    def trace(self, z: Array, depth: int | None = None) -> Array:
        return np.asarray(self.fractions.multiplier(z, depth) @ self.weights)

    def bound(self, values: Array) -> float:
        random = values[len(values) - len(self.controls) :]
        return self.scale * float(np.linalg.norm(random - self.controls @ (random @ self.controls)))


class ProbedDeterminant:
    """What `SparseDeterminant` offers, centred on a span as `CentredDeterminant` is.

    With `rows`, the traces are of diag(rows)·G_z instead, and the span is empty.
    """

    furthest = _FURTHEST

    def __init__(
        self,
        W: Operator,
        centre: Span,
        effort: Effort,
        found_ends: tuple[bool, bool],
        rows: Array | None = None,
    ) -> None:
        self._W, self._centre, self._rows = W, centre, rows
        self.effort, self.found_ends, self.n = effort, found_ends, W.n - centre.rank
        self.parameter_space, self._scales = W.parameter_space, W.symmetrizer
        self.is_real, self.radius = self._scales is not None, W.one.size("spectral") or 1.0
        self.line = Line(self.parameter_space, self.radius)
        entries = W.one.matrix.data
        self._allowed = _CONVERGED * math.sqrt(W.copies * (entries @ entries))
        if rows is not None:
            self._allowed *= float(np.abs(rows).max())
        # Probes of the symmetric form itself give Gauss's rule, which is twice as deep for free.
        is_plain = self.is_real and not centre.rank and rows is None
        self._is_gaussian = is_plain and routes.is_huge(W.n, probes.links_of(W))
        self._depths = [depth * 3 // 5 if self._is_gaussian else depth for depth in _DEPTHS]
        self._probes: dict[int, Probes] = {}
        self._fractions: dict[tuple[int, int], Recurrence] = {}
        self._rules: dict[tuple[int, int, int], _Rule] = {}

    def with_own_effort(self) -> ProbedDeterminant:
        """A twin that shares the work done, and whose refinement leaves this one as it is."""
        twin = copy.copy(self)
        twin.effort = replace(self.effort)
        return twin

    def trace_g(self, z: float | Array, power: int = 1) -> Array:
        """tr MG_z or tr MG_z², which is its slope."""

        def at(point: float) -> float:
            value = self._rule_at(point)[0].trace(np.array(point + 1j * _COMPLEX_STEP))
            return float(value.real if power == 1 else value.imag / _COMPLEX_STEP)

        return np.asarray(np.vectorize(at, otypes=[float])(z))

    def trace_g_beside(self, z: float, anchor: float) -> float:
        return float(self.trace_g(z))

    def error(self, z: float) -> float:
        """A bound on the error of `trace_g`."""
        rule, truncation = self._rule_at(z)
        return rule.bound(rule.fractions.multiplier(np.array(z))) + truncation

    def logdet(self, z: float | Array) -> Array:
        def at(point: float) -> float:
            rule = self._rule_at(point)[0]
            return float(self._logdets(rule, point) @ rule.weights)

        return np.asarray(np.vectorize(at, otypes=[float])(z))

    def logdet_error(self, z: float) -> float:
        rule, truncation = self._rule_at(z)
        return rule.bound(self._logdets(rule, z)) + truncation * abs(z)

    def _logdets(self, rule: _Rule, z: float) -> Array:
        """Each column's share. On the line, the trace has no poles."""
        nodes, weights = np.polynomial.legendre.leggauss(32)
        half = float(self.line.to_t(z)) / 2
        points = self.line.to_lam(half * (1 + nodes))
        steps = half * weights / self.line.stretch(points)[0]
        return np.asarray(-steps @ rule.fractions.multiplier(points))

    def sketch(self, z: Array) -> tuple[Array, Array]:
        """Rough values of `logdet` and of its slope."""
        t, trace, height = self._sketch
        places = self.line.to_t(z)
        return np.interp(places, t, height), -np.interp(places, t, trace)

    @cached_property
    def _sketch(self) -> tuple[Array, Array, Array]:
        t = np.arange(-240, 241) * _FURTHEST / 240
        z = self.line.to_lam(t)
        trace = self._rule(self._depths[0]).trace(z)
        # Short fractions can have false poles, and the true trace rises with z.
        trace[240:] = np.maximum.accumulate(trace[240:])
        trace[240::-1] = np.minimum.accumulate(trace[240::-1])
        height = np.r_[0, np.cumsum(-np.diff(z) * (trace[1:] + trace[:-1]) / 2)]
        return t, trace, height - height[240]

    def factorised_logdet(self, lam: float) -> float:
        """As rough as the sketch."""
        return float(self.sketch(np.array(lam))[0])

    def single_peak_from(self, down_to: float) -> float:
        """A point of J at or left of `down_to`, or the top of the space if that is not in J."""
        if self.is_real and not self._centre.rank:
            return self.parameter_space[0]
        z = np.linspace(0, down_to, _CHECKS + 1)[1:]
        holds = self.n * self.trace_g(z, 2) > self.trace_g(z) ** 2
        return min(down_to, 0.0) if holds.all() or not down_to else self.parameter_space[1]

    def require_reach(self, z: float) -> None:
        t = float(self.line.to_t(z))
        if not abs(t) <= (_FURTHEST + 1 if self.found_ends[t > 0] else _FURTHEST_TO_A_BOUND):
            raise too_near_an_end(z)

    def refined(self, z: float, allowed: float, what: str) -> bool:
        """Whether the effort had to be raised, for an error at z of at most `allowed`."""
        if (excess := self.error(z) / allowed) <= 1 or not self._rule_at(z)[0].scale:
            return False
        effort, W = self.effort, self._W
        count, powers = probes.wanted(effort.probes, excess), effort.powers + 2
        products = (min(count, W.n) - effort.probes) * len(self._rule_at(z)[0].fractions.seen)
        may_raise = self._sparse_parts and powers <= _MOST_POWERS
        if may_raise and routes.takes_more_powers(
            W.n, probes.links_of(W), products, lambda: self._work(powers)
        ):
            effort.powers, effort.probes = powers, max(effort.probes, powers + _SPARE_PROBES)
        else:
            effort.probes = probes.affordable_count(W, count, what)
        return True

    def _rule_at(self, z: float) -> tuple[_Rule, float]:
        """The first rule that has converged at z, and what its last steps changed."""
        self.require_reach(z)
        for depth in self._depths:
            rule, point = self._rule(depth), np.array(z)
            change = abs(float(rule.trace(point) - rule.trace(point, depth - depth // 4)))
            if change <= self._allowed:
                return rule, change
        raise too_near_an_end(z)

    def _rule(self, depth: int) -> _Rule:
        count, powers = self.effort.probes, self.effort.powers
        if (count, powers, depth) not in self._rules:
            if count not in self._probes:
                self._probes = {count: Probes(self._W, self._centre, count)}
            columns = self._probes[count]
            if (count, depth) not in self._fractions:
                parts = [self._fractions_of(block, depth) for block in columns.blocks()]
                self._fractions[count, depth] = Recurrence(*np.concatenate(parts, axis=-1))
            rule = self._calibrated(self._fractions[count, depth], columns, powers)
            self._rules[count, powers, depth] = rule
        return self._rules[count, powers, depth]

    def _fractions_of(self, block: Array, depth: int) -> Recurrence:
        left = block if self._rows is None else block * self._rows[:, None]
        if self._scales is None and (level := self._level) is not None:
            # A short recurrence cannot keep out a known eigenvector, which `left` may not see.
            is_blind = np.abs(level @ left) < 1e-11 * np.abs(left).max()

            def deflated(columns: Array) -> Array:
                image = self._W.lag(columns)
                image -= np.outer(level, is_blind * (level @ image))
                return image

            return Recurrence.of(deflated, block, depth, left)
        if self._scales is None or self._W.is_symmetric:
            return Recurrence.of(self._W.lag, block, depth, left)
        scales = self._scales[:, None]

        def symmetrised(columns: Array) -> Array:
            image = self._W.lag(columns / scales)
            image *= scales
            return image

        if self._is_gaussian:
            return Recurrence.of(symmetrised, block, depth, left)
        return Recurrence.of(symmetrised, block * scales, depth, left / scales)

    @cached_property
    def _level(self) -> Array | None:
        return probes.level_vector(self._W)

    def _calibrated(self, fractions: Recurrence, columns: Probes, powers: int) -> _Rule:
        """The least change of the probes' weights with which the known traces come out right."""
        weights, count = columns.weights.copy(), columns.count
        if columns.is_complete:
            return _Rule(fractions, weights, np.empty((0, 0)), 0.0)
        sizes = self.radius ** np.arange(1, powers + 1)
        values = fractions.powers(powers) / sizes[:, None]
        missed = self._exact_traces(powers) / sizes - values @ weights
        random = values[:, columns.fixed :].T
        U, lengths, turn = np.linalg.svd(random - random.mean(axis=0), full_matrices=False)
        kept = lengths > 1e-9 * max(lengths[0], np.abs(values).max())
        weights[columns.fixed :] += U[:, kept] @ (turn[kept] @ missed / lengths[kept])
        controls = np.column_stack([np.full(count, count**-0.5), U[:, kept]])
        df, spread = count - controls.shape[1], float(np.linalg.norm(weights[columns.fixed :]))
        return _Rule(fractions, weights, controls, probes.margin(df) * spread / math.sqrt(df))

    def _exact_traces(self, count: int) -> Array:
        """tr MWᵏ for k = 1, …, count."""
        W, total = self._W, np.zeros(count)
        for times, part in self._sparse_parts:
            total += times * part.traces(count)
        if not self._sparse_parts:
            rows = np.ones(W.n) if self._rows is None else self._rows
            total += self._dense_diagonals[:count] @ rows.reshape(W.copies, -1).sum(axis=0)
        for level in self._centre.levels:
            if level.is_sparse and self._sparse_parts:
                continue
            images, duals = dense(level.patterns), level.dual(level.patterns)
            for k in range(count):
                images = by_copy(W.one.lag, images, W.one.n)
                total[k] -= W.n // level.rows * np.vdot(duals, images)
        return total

    @cached_property
    def _dense_diagonals(self) -> Array:
        """That of W, and if it is symmetrizable that of W², which then needs no transpose."""
        matrix, scales = self._W.one.matrix, self._W.one.symmetrizer
        if scales is None:
            return np.array([matrix.diagonal()])
        sums = [part.power(2) @ scales**-2 for _, part in row_panels(matrix)]
        return np.array([matrix.diagonal(), scales**2 * np.concatenate(sums)])

    def _work(self, powers: int) -> float:
        return sum(part.work(powers) for _, part in self._sparse_parts)

    @cached_property
    def _sparse_parts(self) -> list[tuple[int, Powers]]:
        """W's own traces and those on a sparse level, each with its factor. None if W is dense."""
        W, one = self._W, self._W.one
        if routes.is_dense(one.n, one.matrix.nnz):
            return []
        if self._rows is not None:
            identity = sp.eye_array(one.n, format="csr")
            summed = sp.diags_array(self._rows.reshape(-1, one.n).sum(axis=0), format="csr")
            return [(1, Powers(one.matrix, summed, identity))]
        parts = [(W.copies, one.powers)]
        if self._centre.is_sparse:
            C = sp.csr_array(self._centre.levels[0].sparse.T)
            matrix = one.matrix if C.shape[1] == one.n else W.matrix
            parts.append((-(W.n // C.shape[1]), Powers(matrix, C, C)))
        return parts

"""Proposition 1 of Hillier and Martellosio: designs in which the data say nothing about λ."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from exactsar.base.errors import NotIdentifiedError
from exactsar.base.seeds import probe
from exactsar.base.types import Array
from exactsar.linalg.span import Span

# The share of W that a rotation or a projection in doubles may leave behind.
_ARITHMETIC = 1e-9


def require_identified(
    lag: Callable[[Array], Array],
    basis: Array | Span,
    spare: Iterable[float] = (),
    rounding: float = 0.0,
) -> None:
    """Raise if M_X(ωI − W) = 0 for some ω.

    `basis` is orthonormal and spans X. `spare` lists eigenvalues on spaces outside `lag`'s reach.
    `rounding` is the share of W that may be noise.
    """
    tolerance = max(_ARITHMETIC, rounding)
    span = basis if isinstance(basis, Span) else Span(len(basis)).extended(basis)
    probes = probe(span.n, 2)
    lagged = lag(probes)
    size = np.abs(lagged).max(initial=0)
    candidates = list(spare)
    if span.n > span.rank:
        probes, lagged = span.project(probes), span.project(lagged)
        omega = float(np.vdot(probes, lagged) / np.vdot(probes, probes))
        if np.abs(lagged - omega * probes).max() > tolerance * size:
            return
        candidates.append(omega)
    size = max(size, *map(abs, candidates))
    if np.ptp(candidates) <= tolerance * size:
        refuse(0.0 if abs(candidates[0]) <= tolerance * size else candidates[0])


def refuse(omega: float) -> None:
    raise NotIdentifiedError(
        f"λ is not identified: once the regressors and effects are removed, Wy is just "
        f"{omega:.6g} times y (M_X(ωI − W) = 0), so the likelihood for λ ignores the data. This "
        "happens for equal groups with group effects, the complete graph with an intercept, and a "
        "bipartite graph with an intercept for each side. Remove those terms, or use weights "
        "with more variety, such as groups of different sizes."
    )

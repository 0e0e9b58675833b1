"""What the fitter needs to know of S_λ = I − λW, whichever way W is stored."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from exactsar._base.types import Array
from exactsar.weights.spectrum import Spectrum


class Traces(NamedTuple):
    """Traces of G = W S_λ⁻¹, which the information matrix and the impacts need."""

    g: float
    gg: float
    gtg: float


class Filter(Protocol):
    """Every λ given to a method lies inside the parameter space."""

    @property
    def n(self) -> int: ...

    @property
    def parameter_space(self) -> tuple[float, float]: ...

    @property
    def spectrum(self) -> Spectrum | None:
        """None on the sparse route, where each new λ costs a factorisation."""

    def lag(self, values: Array) -> Array:
        """W times a vector or a matrix."""

    def solve(self, lam: float, values: Array, *, transposed: bool = False) -> Array:
        """S_λ⁻¹, or its transpose, times a vector or a matrix."""

    def logdet(self, lam: float) -> float: ...

    def trace_g(self, lam: float) -> float:
        """tr G, which is minus the derivative of `logdet`."""

    def traces(self, lam: float) -> Traces: ...

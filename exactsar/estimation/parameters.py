"""A model's parameters besides β and σ², each with its name, its role and its matrix."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from exactsar.base import checks
from exactsar.base.types import Array
from exactsar.linalg.operator import Operator


class Role(Enum):
    """Where a parameter stands in Δ_e(Δ_y·y − Xβ) = ε. Each Δ is I less a weighted sum of W_r.

    The last three are for panels, and join those filters across the periods.
    """

    LAG = auto()
    ERROR = auto()
    # The coefficients of y and of Wy in the period before.
    PAST = auto()
    PAST_NEIGHBOURS = auto()
    # The variance of the units' random effects, over σ².
    UNIT_VARIANCE = auto()


_SYMBOLS = {Role.PAST: "γ", Role.PAST_NEIGHBOURS: "η", Role.UNIT_VARIANCE: "φ"}


class Parameter(NamedTuple):
    name: str
    role: Role
    # Its place among the sample's weights.
    matrix: int = 0

    @property
    def symbol(self) -> str:
        """As tables print it."""
        return _SYMBOLS.get(self.role, self.name.replace("lam", "λ"))


class Filters(NamedTuple):
    """The coefficient of each W_r, in Δ_y and in Δ_e."""

    outcome: Array
    errors: Array


@dataclass(frozen=True)
class Parameters:
    """The list, for a sample with so many `matrices`. A vector `lam` has a value for each."""

    listed: tuple[Parameter, ...]
    matrices: int

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self.listed)

    def __len__(self) -> int:
        return len(self.listed)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self]

    def having(self, *roles: Role) -> Array:
        """Which of them have one of these roles."""
        return np.array([parameter.role in roles for parameter in self], dtype=bool)

    def value(self, role: Role, lam: Array) -> Array:
        """The value of the one that has this role, or zero, for each vector along the last axis."""
        return np.asarray(lam[..., self.having(role)].sum(axis=-1))

    @cached_property
    def outcome(self) -> Array:
        """The matrix that takes `lam` to the coefficients in Δ_y."""
        return self._placed(Role.LAG)

    @cached_property
    def errors(self) -> Array:
        """The same for Δ_e."""
        return self._placed(Role.ERROR)

    def filters(self, lam: Array) -> Filters:
        return Filters(self.outcome @ lam, self.errors @ lam)

    def require_each_inside(self, lam: Array, weights: Sequence[Operator]) -> None:
        """For parameters that each have a filter to themselves."""
        for parameter, value in zip(self, lam.tolist(), strict=True):
            checks.inside(parameter.name, value, weights[parameter.matrix].parameter_space)

    def _placed(self, role: Role) -> Array:
        return np.eye(self.matrices)[:, [p.matrix for p in self]] * self.having(role)

"""What every part of a `FitResult` stands on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Concatenate, ParamSpec, TypeVar

from exactsar.base.errors import PrecisionError
from exactsar.results.fitted import Fitted
from exactsar.results.intervals import Intervals

_Face = TypeVar("_Face", bound="Face")
_Arguments = ParamSpec("_Arguments")
_Found = TypeVar("_Found")


@dataclass(frozen=True, eq=False, repr=False)
class Face:
    _fit: Fitted

    @cached_property
    def _intervals(self) -> Intervals:
        return Intervals(self._fit)


def falling_back(
    method: Callable[Concatenate[_Face, _Arguments], _Found],
) -> Callable[Concatenate[_Face, _Arguments], _Found]:
    """Where the matrix-free route misses its tolerance, and nobody asked for it, factorise."""

    @wraps(method)
    def guarded(self: _Face, /, *args: _Arguments.args, **options: _Arguments.kwargs) -> _Found:
        try:
            return method(self, *args, **options)
        except PrecisionError:
            if not self._fit.options.may_factorise:
                raise
        return method(type(self)(self._fit.factorised), *args, **options)

    return guarded

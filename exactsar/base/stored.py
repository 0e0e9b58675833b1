"""The pickle format. Every stored object is one call of `restore`, with a version and plain inputs.

A pickle names that function and a kind, never a class. So this module must not move, and any other
may, if its line in `_KINDS` follows it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from pkgutil import resolve_name
from typing import ClassVar, TypeAlias

from exactsar.base.errors import InputError, quietly

VERSION = 2

# What builds each kind from its inputs, which it takes by name.
_KINDS = {
    "weights": "weights.value:as_public",
    "matrix": "weights.links:MatrixLinks",
    "numbered matrix": "weights.link_lists:NumberedLinks",
    "list of links": "weights.link_lists:ListedLinks",
    "blocks": "weights.block_links:BlockLinks",
    "pattern": "weights.patterns:Pattern",
    "lattice": "weights.lattices:LatticeLinks",
    "scaling": "weights.scaling:Scaling",
    "fit": "fitting.result:restore_fit",
    "options": "fitting.options:Options",
    "maximum": "qml.search:Maximum",
    "design": "fitting.data.design:Design",
    "origin": "fitting.data.design:Origin",
    "terms": "fitting.data.formula:Terms",
    "interval": "inference.exact:Interval",
    "exact test": "inference.exact:ExactTest",
    "Moran's test": "inference.moran:MoranTest",
    "chi-square test": "fitting.nested:ChiSquareTest",
    "derivation": "symbolic.derivation:Derivation",
    "table": "studies.tables.tabulate:Table",
    "coverage": "studies.coverage:Coverage",
    "coverage study": "studies.coverage:CoverageStudy",
    "diagnosis": "studies.diagnosis.findings:Diagnosis",
}

Call: TypeAlias = tuple[Callable[..., object], tuple[object, ...]]


def restore(version: int, kind: str, inputs: Mapping[str, object]) -> object:
    """Build a stored object again. Its warnings were given when it was first made."""
    if version > VERSION or kind not in _KINDS:
        raise InputError(f"This {kind} was saved by a later exactsar. Upgrade to read it.")
    with quietly():
        return resolve_name(f"exactsar.{_KINDS[kind]}")(**inputs)


def stored(kind: str, /, **inputs: object) -> Call:
    """What `__reduce__` returns for an object of this kind."""
    return restore, (VERSION, kind, inputs)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Stored:
    """A dataclass that is stored as its fields: `class Interval(Stored, kind="interval")`."""

    _kind: ClassVar[str]

    def __init_subclass__(cls, kind: str = "") -> None:
        cls._kind = kind

    def __reduce__(self) -> Call:
        names = (field.name for field in dataclasses.fields(self))
        return stored(self._kind, **{name: getattr(self, name) for name in names})

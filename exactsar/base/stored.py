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
    "map": "weights.map_links:MapLinks",
    "list of links": "weights.link_lists:ListedLinks",
    "blocks": "weights.block_links:BlockLinks",
    "pattern": "weights.patterns:Pattern",
    "lattice": "weights.lattices:LatticeLinks",
    "span": "linalg.span:Span",
    "level": "linalg.span:Level",
    "comparison": "results.reports.side_by_side:Comparison",
    "panel": "weights.panel_links:PanelLinks",
    "product": "weights.products:ProductLinks",
    "scaling": "weights.scaling:Scaling",
    "fit": "results.result:restore_fit",
    "options": "results.options:Options",
    "maximum": "estimation.search.single:Maximum",
    "design": "design.design:Design",
    "history": "design.timeline:History",
    "origin": "design.design:Origin",
    "terms": "design.formula:Terms",
    "interval": "inference.exact:Interval",
    "exact test": "inference.exact:ExactTest",
    "robust test": "inference.tests.sign_flip:RobustTest",
    "Moran's test": "inference.tests.moran:MoranTest",
    "chi-square test": "results.nested:ChiSquareTest",
    "sphere": "quadform.sphere:SphereForm",
    "chi-square sum": "quadform.chisquare:ChiSquareSum",
    "quadratic ratio": "quadform.ratio:QuadraticRatio",
    "Moran's law": "inference.power.moran_law:moran_distribution",
    "figure": "inference.power.values:Figure",
    "figures": "inference.power.values:Figures.of",
    "spectrum": "linalg.spectrum:Spectrum",
    "score form": "laws.score_form:ScoreForm",
    "process": "laws.process:Process",
    "law": "laws.factory:mle_distribution",
    "law of a process": "laws.factory:exact_law",
    "censored law": "laws.censoring:censored",
    "simulated law": "laws.simulated:simulate_law",
    "approximation": "laws.approximation:approximate",
    "bootstrap": "results.bootstrap:resampled_law",
    "closed law": "laws.closed.closed_law:law_of",
    "balanced groups": "inference.balanced:Balanced.restored",
    "balanced design": "laws.closed.balanced_groups:Design",
    "scaled estimator": "laws.closed.balanced_groups:Scaled",
    "bias-corrected estimator": "laws.closed.balanced_groups:BiasCorrected",
    "law of θ": "laws.closed.balanced_groups:ThetaFormula",
    "law in balanced groups": "laws.closed.balanced_groups:EstimatorFormula",
    "law in large groups": "laws.closed.balanced_groups:LargeGroupsFormula",
    "law in many groups": "laws.closed.balanced_groups:ManyGroupsFormula",
    "symmetric bipartite limit": "laws.closed.bipartite:SymmetricFormula",
    "bipartite limit with a mean": "laws.closed.bipartite:ConstantMeanFormula",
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

"""The names that version 1 pickles use, and what answers to each today.

Those pickles name modules that are gone. An import hook supplies each of them from the table.
"""

from __future__ import annotations

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# A name under `migrations` stands for a class whose stored state must be converted.
MOVED = {
    "_base.errors": "base.errors",
    "_cli": "cli",
    "_data.design:Design": "migrations:Design",
    "_data.design:_Origin": "design.design:Origin",
    "_data.formula": "design.formula",
    "_derive": "symbolic.derivation",
    "_diagnose.result": "studies.diagnosis.findings",
    "_results.comparisons": "results.nested",
    "_results.result": "migrations",
    "_studies": "studies.coverage",
    "_tables.result": "studies.tables.tabulate",
    "_bootstrap": "migrations",
    "inference.moran": "inference.tests.moran",
    "laws.approximate": "migrations",
    "laws.censored": "migrations",
    "laws.closed.balanced": "laws.closed.balanced_groups",
    "laws.closed.law": "migrations",
    "laws.model": "migrations",
    "laws.precise.censored": "migrations",
    "laws.precise.law": "migrations",
    "laws.simulation": "migrations",
    "quadform.precise.chisquare": "migrations",
    "weights.blocks": "migrations",
    "weights.blocks:Pattern": "weights.patterns:Pattern",
    "weights.grids": "migrations",
    "weights.listed": "migrations",
    "weights.matrix": "migrations",
    "weights.spectrum": "linalg.spectrum",
    "qml.effects": "migrations",
}
_PACKAGE = "exactsar."
MODULES = {_PACKAGE + name.partition(":")[0] for name in MOVED}
_PARENTS = {
    _PACKAGE + name for name in ("_base", "_data", "_diagnose", "_results", "_tables", "qml")
}


def _find(module: str, name: str) -> object:
    """A name's own line in the table decides, and failing that its module's."""
    module = module.removeprefix(_PACKAGE)
    target = MOVED.get(f"{module}:{name}") or MOVED.get(module)
    if target is None or name.startswith("__"):
        raise AttributeError(name)
    home, _, new_name = target.partition(":")
    return getattr(import_module(_PACKAGE + home), new_name or name)


class _OldModules:
    """A finder and loader, as `sys.meta_path` holds them."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name not in MODULES | _PARENTS:
            return None
        return ModuleSpec(name, self, is_package=name in _PARENTS)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """The default module serves."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_find, module.__name__)


def answer_to_old_names() -> None:
    """The finder goes last, so that only an import that would fail ever reaches it."""
    sys.meta_path.append(_OldModules())

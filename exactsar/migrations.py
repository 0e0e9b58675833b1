"""Stand-ins for the classes of version 1 pickles. `base/moved.py` sends the old names here.

Each takes the stored state, builds today's object from it, and becomes that object.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

from exactsar.base.errors import quietly
from exactsar.fitting.data import design
from exactsar.fitting.options import Options
from exactsar.fitting.result import restore_fit
from exactsar.qml.search import Maximum
from exactsar.weights.block_links import BlockLinks
from exactsar.weights.foreign import as_links
from exactsar.weights.lattices import LatticeLinks
from exactsar.weights.link_lists import ListedLinks
from exactsar.weights.links import Links, MatrixLinks
from exactsar.weights.value import as_public

# An old object's attributes by name.
State: TypeAlias = dict[str, Any]


def _stand_in(convert: Callable[[State], object]) -> type:
    class StandIn:
        def __setstate__(self, state: State | tuple[int, State]) -> None:
            with quietly():
                new = convert(state[1] if isinstance(state, tuple) else state)
            vars(self).update(vars(new))
            self.__class__ = type(new)  # type: ignore[assignment]

    return StandIn


def _weights(kind: type[Links]) -> type:
    renamed = {"_ids": "labels", "_kind": "family"}

    def convert(state: State) -> object:
        return as_public(kind(**{renamed.get(old, old[1:]): part for old, part in state.items()}))

    return _stand_in(convert)


def _design(state: State) -> object:
    weights = tuple(map(as_links, state.pop("weights")))
    return design.Design(weights=weights, origin=state.pop("_origin"), **state)


def _fit(state: State) -> object:
    return restore_fit(state["design"], Options(**state["options"]), Maximum(**state["maximum"]))


Weights = _weights(MatrixLinks)
ListedWeights = _weights(ListedLinks)
BlockFamily = _weights(BlockLinks)
GridFamily = _weights(LatticeLinks)
Design = _stand_in(_design)
FitResult = _stand_in(_fit)

"""Stand-ins for the classes of version 1 pickles. `base/moved.py` sends the old names here.

Each takes the stored state, builds today's object from it, and becomes that object.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import scipy.linalg

from exactsar.base.errors import quietly
from exactsar.base.stored import restore
from exactsar.design import design
from exactsar.estimation.search.single import Maximum
from exactsar.laws.approximation import approximate
from exactsar.laws.censoring import censored
from exactsar.laws.closed.closed_law import law_of
from exactsar.laws.factory import exact_law
from exactsar.laws.process import Process
from exactsar.laws.simulated import simulate_law
from exactsar.linalg.span import Span
from exactsar.results.bootstrap import resampled_law
from exactsar.results.options import Options
from exactsar.results.result import restore_fit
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
        # An old law that had found a moment holds this method of itself, which is not needed.
        _both_tails = None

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
    # Version 1 had no other way to absorb effects.
    options = Options(**state["options"], elimination="invariant")
    return restore_fit(state["design"], options, Maximum(**state["maximum"]))


def _from_inputs(kind: str) -> type:
    """For a class whose state was already the inputs of this kind."""
    return _stand_in(lambda state: restore(1, kind, state))


def _bootstrap(state: State) -> object:
    process, space = state["_model"], state["_space"]
    absorbed = None
    if hasattr(space, "_F"):
        absorbed = Span(process.W.n).extended(scipy.linalg.null_space(space._F.T))
    elif hasattr(space, "family"):
        absorbed = Span.of([process.W.blocks], process.W.n)
    process, mean = replace(process, absorbed=absorbed), process.X @ process.signal
    return resampled_law(process, state["_engine"].form, mean, state["_pool"], state["_sorted"])


class _Space:
    """An old fit's absorbed effects: `_F` spans what they leave, or `family` has their groups."""


Whole = WithinGroups = Eliminated = _Space


Weights = _weights(MatrixLinks)
ListedWeights = _weights(ListedLinks)
BlockFamily = _weights(BlockLinks)
GridFamily = _weights(LatticeLinks)
Design = _stand_in(_design)
FitResult = _stand_in(_fit)
Model = _stand_in(lambda s: Process(as_links(s["weights"]), s["lam"], s["X"], s["signal"]))
PreciseLaw = _from_inputs("law")
PreciseClosedLaw = _from_inputs("closed law")
PreciseChiSquareSum = _from_inputs("chi-square sum")
PreciseCensoredLaw = _stand_in(lambda s: censored(s["free"], s["bounds"]))
CensoredSimulation = _stand_in(lambda s: censored(s["_free"], s["_given"]))
SimulatedLaw = _stand_in(lambda s: simulate_law(s["_model"], s["_errors"], s["_sorted"]))
BootstrapLaw = _stand_in(_bootstrap)
ApproximateLaw = _stand_in(lambda s: approximate(exact_law(s["_model"]), s["method"]))
MatchedChiSquare = _stand_in(lambda s: approximate(s["_reference"], s["method"]))
ClosedLaw = _stand_in(lambda s: law_of(s["_formula"], None))

"""The engine that gives the exact law of a process in doubles."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from exactsar.base.errors import PeakWarning, warn
from exactsar.laws.engine_base import REACH
from exactsar.laws.engines import FormEngine
from exactsar.laws.process import Process

if TYPE_CHECKING:
    from exactsar.laws.sparse_engine import SparseEngine


def engine_for(process: Process, *, rough: bool = False) -> FormEngine | SparseEngine:
    """It warns if the likelihood can have several peaks."""
    engine: FormEngine | SparseEngine
    if process.is_sparse:
        from exactsar.laws.sparse_engine import SparseEngine

        engine = SparseEngine(process)
        centre, spread = engine.bulk()
        lowest = centre - REACH * spread
    else:
        form, mean = process.reduced
        engine, lowest = FormEngine(form, process.lam, mean, rough=rough), -math.inf
    start = engine.single_peak_from(lowest)
    if start > max(process.W.parameter_space[0], lowest):
        warn(
            f"The likelihood for these weights can have several peaks left of λ = {start:.6g}. "
            "This is the law of T: the peak right of that point if there is one, and otherwise "
            "the highest. T is λ̂ unless a higher peak lies to the left.",
            PeakWarning,
        )
    return engine

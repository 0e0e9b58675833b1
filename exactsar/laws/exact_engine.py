"""The engine that gives the exact law of a process in doubles."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from exactsar.base.errors import PeakWarning, warn
from exactsar.base.seeds import own_stream
from exactsar.laws.engine_base import REACH
from exactsar.laws.engines import FormEngine
from exactsar.laws.process import Process
from exactsar.laws.sampling import with_several_peaks

if TYPE_CHECKING:
    from exactsar.laws.sparse_engine import SparseEngine

# These find, 19 times in 20, a design in which three data sets in a thousand have several peaks.
PEAK_DRAWS = 1000


def engine_for(process: Process, *, rough: bool = False) -> FormEngine | SparseEngine:
    """It warns if the likelihood can have several peaks."""
    engine: FormEngine | SparseEngine
    if process.is_sparse:
        from exactsar.laws.sparse_engine import SparseEngine

        engine = SparseEngine(process)
        centre, spread = engine.bulk()
        lowest = centre - REACH * spread
    else:
        engine, lowest = FormEngine.of(process, rough=rough), -math.inf
    start = engine.single_peak_from(lowest)
    if start > max(process.W.parameter_space[0], lowest):
        warn(
            f"The likelihood for these weights can have several peaks left of λ = {start:.6g}. "
            "This is the law of T: the peak right of that point if there is one, and otherwise "
            "the highest. T is λ̂ unless a higher peak lies to the left.",
            PeakWarning,
        )
    return engine


def draws_with_several_peaks(process: Process) -> int:
    """Out of `PEAK_DRAWS`, which are the same in every call."""
    batches = FormEngine.of(process).statistics(PEAK_DRAWS, own_stream(0))
    return sum(with_several_peaks(process.form.spectrum, batch) for batch in batches)


def check_one_peak(process: Process) -> None:
    """Warn if draws contradict the error model's assumption of one peak."""
    if process.assumes_one_peak and (count := draws_with_several_peaks(process)):
        warn(
            f"The error model's law assumes that the likelihood has one peak, but it had several "
            f"in {count} of {PEAK_DRAWS:,} simulated data sets. The cdf can be wrong by about that "
            'share. method="simulation" takes the highest peak, as the fit does.',
            PeakWarning,
        )

"""Timing and reporting shared by the benchmarks."""

from __future__ import annotations

import math
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One line of the report. `met` is None where there is no target."""

    work: str
    ours: float
    peer: str
    theirs: float | None
    target: str
    met: bool | None
    check: str


def seconds(*jobs: Callable[[], object], budget: float = 2.0) -> list[float]:
    """The median time of each job. They take turns, so that drift in the machine is shared.

    The first round warms up, and counts only if it alone uses up the budget.
    """
    first = [_once(job) for job in jobs]
    if sum(first) > 5 * budget:
        return first
    rounds = max(3, min(300, math.ceil(budget / sum(first))))
    times = [[_once(job) for job in jobs] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def require(condition: bool, what: str) -> None:
    """A faster wrong answer does not count."""
    if not condition:
        raise SystemExit(f"Accuracy check failed: {what}")


def _once(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start

"""Timing and reporting shared by the benchmarks."""

from __future__ import annotations

import math
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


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


def vector_instructions() -> str:
    """The processor's extensions that numpy uses. Its exp and log are much faster with AVX-512."""
    extensions = np.show_config(mode="dicts")["SIMD Extensions"]
    names = " ".join([*extensions.get("baseline", []), *extensions.get("found", [])])
    # numpy's name for AVX-512 depends on its version.
    has_512 = "AVX512" in names or "X86_V4" in names
    return f"{'with' if has_512 else 'without'} AVX-512 ({names})"


def _once(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start

"""Long work: its progress, and its results as a stream, in order and on any executor."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sized
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
)
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from itertools import islice
from typing import TypeVar

from exactsar.base.checks import whole_number
from exactsar.base.errors import InputError, WorkerError

Task = TypeVar("Task")
Result = TypeVar("Result")

# Enough to keep a cluster busy, and few enough that a million tasks take no memory.
LOOK_AHEAD = 512
MOST_JOBS = 256
# Python's process pool takes no more on Windows.
_MOST_JOBS_ON_WINDOWS = 61
# Dask's errors are known by name, so that Dask need not be installed.
_DASK_DEATHS = {"KilledWorker", "FutureCancelledError", "CommClosedError"}
_THREAD_SETTINGS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
# A call shows progress after this many seconds, and then renews it this often.
PATIENCE, _RENEWAL = 2.0, 0.25


@contextmanager
def showing_progress(label: str) -> Iterator[None]:
    """A block, or as a decorator a function, that shows its progress once it has proved slow.

    A line on standard error gives the label, the time and the count of `step`s. It appears only
    on a terminal or in a notebook, and is erased when the block ends, also by an error or Ctrl-C.
    Within another such block, only the outer one shows.
    """
    if _METER.get() is not None or not _is_watched():
        yield
        return
    meter = _Meter(label)
    token = _METER.set(meter)
    try:
        # Python in a browser has no threads.
        with suppress(RuntimeError):
            meter.start()
        yield
    finally:
        _METER.reset(token)
        meter.finish()


def step() -> None:
    """Count one piece of work, such as a factorisation, for the progress that is being shown."""
    if meter := _METER.get():
        meter.steps += 1


class _Meter(threading.Thread):
    """It has its own thread, so that its clock runs during one long call of LAPACK."""

    def __init__(self, label: str) -> None:
        super().__init__(daemon=True)
        self.steps, self._label, self._finished = 0, label, threading.Event()

    def run(self) -> None:
        start, line, pause = time.monotonic(), "", PATIENCE
        while not self._finished.wait(pause):
            steps = f", step {self.steps:,}" if self.steps else ""
            line, pause = f"{self._label}: {time.monotonic() - start:.0f} s{steps}", _RENEWAL
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
        if line:
            print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)

    def finish(self) -> None:
        self._finished.set()
        if self.is_alive():
            self.join()


_METER: ContextVar[_Meter | None] = ContextVar("meter", default=None)


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook's cell, and this is no worker."""
    stream = sys.stderr
    if stream is None or getattr(stream, "closed", False) or multiprocessing.parent_process():
        return False
    is_terminal = hasattr(stream, "isatty") and stream.isatty()
    return is_terminal or type(stream).__module__.startswith("ipykernel")


def ordered_map(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    executor: Executor | None = None,
    progress: bool | None = None,
    label: str = "",
) -> Generator[Result, None, None]:
    """`function(task)` for each task, in the order of the tasks, as soon as each is ready.

    Progress goes to standard error; None shows it only on a terminal or in a notebook. If the
    caller stops early, or a task fails, the tasks that have not started are cancelled.

    >>> list(ordered_map(abs, [-1, 2, -3]))
    [1, 2, 3]
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            "executor must be a concurrent.futures executor, such as ProcessPoolExecutor() or "
            f"Dask's client.get_executor(), not {executor!r}."
        )
    if executor is None:
        results = (function(task) for task in tasks)
    else:
        results = _submitted(function, iter(tasks), executor)
    return _counted(results, len(tasks) if isinstance(tasks, Sized) else None, progress, label)


@contextmanager
def workers(jobs: int) -> Iterator[Executor | None]:
    """The executor for `--jobs`: None for one job, and one process per core for 0.

    An error or Ctrl-C ends the processes at once, without waiting for their tasks.
    """
    most = _MOST_JOBS_ON_WINDOWS if sys.platform == "win32" else MOST_JOBS
    count = whole_number("--jobs", jobs, 0) or min(os.cpu_count() or 1, most)
    if count > most:
        raise InputError(
            f"--jobs is limited to {most} on this system, not {count}. "
            "Use --jobs 0 for one per core, up to that limit."
        )
    if count == 1:
        yield None
        return
    # Each process would otherwise start a BLAS thread for every core.
    unset = [name for name in _THREAD_SETTINGS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    pool = _QuietPool(count)
    try:
        yield pool
    except BaseException:
        pool.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
        for name in unset:
            os.environ.pop(name, None)


class _QuietPool(ProcessPoolExecutor):
    """Processes that leave Ctrl-C to their parent, so that it prints no tracebacks."""

    def __init__(self, count: int) -> None:
        context = multiprocessing.get_context("spawn")
        super().__init__(count, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))

    def submit(
        self, function: Callable[..., Result], /, *args: object, **kwargs: object
    ) -> Future[Result]:
        if not hasattr(signal, "pthread_sigmask"):
            return super().submit(function, *args, **kwargs)
        # A process started here inherits the mask, which covers it until its initializer runs.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return super().submit(function, *args, **kwargs)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    def terminate(self) -> None:
        for process in list((self._processes or {}).values()):
            process.terminate()


def _submitted(
    function: Callable[[Task], Result], tasks: Iterator[Task], executor: Executor
) -> Generator[Result, None, None]:
    pending: deque[Future[Result]] = deque()
    done, broken = 0, None
    try:
        while True:
            try:
                for task in islice(tasks, 0 if broken else LOOK_AHEAD - len(pending)):
                    pending.append(executor.submit(function, task))
            except BrokenExecutor as error:
                # The results that were finished before the break are still good.
                broken = error
            if not pending:
                break
            result = pending[0].result()
            pending.popleft()
            done += 1
            yield result
        if broken:
            raise broken
    except Exception as error:
        if not _is_death(error):
            raise
        raise WorkerError(
            f"A worker died, or its executor was shut down, after {done:,} task(s) had been "
            f"delivered ({type(error).__name__}). It may have run out of memory: try fewer "
            "workers, or none."
        ) from error
    finally:
        for future in pending:
            future.cancel()


def _is_death(error: Exception) -> bool:
    names = {kind.__name__ for kind in type(error).__mro__}
    return isinstance(error, BrokenExecutor | CancelledError) or bool(names & _DASK_DEATHS)


def _counted(
    results: Generator[Result, None, None], total: int | None, progress: bool | None, label: str
) -> Generator[Result, None, None]:
    with closing(results):
        if not (progress or (progress is None and _is_watched())):
            yield from results
            return
        from tqdm import tqdm

        # Unasked, the bar appears only once the work has proved slow, and leaves no trace.
        asked = progress is not None
        with tqdm(total=total, desc=label, delay=0 if asked else 1, leave=asked) as bar:
            for result in results:
                bar.update()
                yield result

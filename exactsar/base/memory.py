"""The memory that this process may use, and refusals that state it."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from exactsar.base.errors import InputError

_PROCESS, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
_GB = 2**30


class Limit(NamedTuple):
    """A limit in bytes, what sets it, and how much of it this process has taken."""

    size: int
    source: str
    used: int

    @property
    def room(self) -> int:
        return self.size - self.used

    def __str__(self) -> str:
        return f"the limit of {self.size / _GB:.3g} GB ({self.source})"


def tightest_limit() -> Limit | None:
    """The limit that leaves the least room, or None if the system tells of none."""
    return min([*_process_limits(), *_machine_limits()], key=lambda limit: limit.room, default=None)


def require_room(size: float, what: str, alternative: str) -> None:
    """Refuse work that needs `size` more bytes than the process holds, if it cannot have them."""
    limit = tightest_limit()
    if limit is not None and size > limit.room:
        raise InputError(
            f"{what} would need about {(size + limit.used) / _GB:.3g} GB of memory in all, "
            f"over {limit}. {alternative}"
        )


@contextmanager
def within_memory(what: str, alternative: str) -> Iterator[None]:
    """Turn a failed allocation into a refusal. This also serves as a decorator."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        limit = tightest_limit() or "the machine's limit"
        raise InputError(f"{what} ran out of memory, at {limit}. {alternative}") from None


def is_out_of_memory(error: Exception) -> bool:
    """Whether an allocation failed. SuperLU reports some as a RuntimeError."""
    return isinstance(error, MemoryError) or "malloc" in str(error).lower()


def _process_limits() -> Iterator[Limit]:
    if sys.platform == "win32":
        return
    import resource

    for kind, source, field in (
        (resource.RLIMIT_AS, "this process's address space, ulimit -v", "VmSize"),
        (resource.RLIMIT_DATA, "this process's data, ulimit -d", "VmData"),
    ):
        size = resource.getrlimit(kind)[0]
        if size != resource.RLIM_INFINITY:
            yield Limit(size, source, _used(field))


def _machine_limits() -> Iterator[Limit]:
    resident = _used("VmRSS")
    with suppress(AttributeError, ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            yield Limit(pages * os.sysconf("SC_PAGE_SIZE"), "this machine's memory", resident)
    for file in _cgroup_files():
        if (size := _text(file).strip()).isdigit():
            yield Limit(int(size), "this container or job, by its cgroup", resident)


def _cgroup_files() -> Iterator[Path]:
    """Where versions 2 and 1 keep the limits of the process's group and of those above it."""
    for line in _text(_PROCESS / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        group = Path(path.lstrip("/"))
        for level in (group, *group.parents):
            if not controllers:
                yield _CGROUPS / level / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CGROUPS / "memory" / level / "memory.limit_in_bytes"


def _used(field: str) -> int:
    """A figure of Linux's, in bytes, and zero on other systems."""
    after = _text(_PROCESS / "status").partition(f"{field}:")[2]
    return 1024 * int(after.split()[0]) if after else 0


def _text(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""

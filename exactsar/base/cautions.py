"""Keeping the warnings that some work gives, so that its result can repeat them."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass

# The list that `warn` adds to, and the kinds of warning that `quietly` keeps out of it.
_HEARD: ContextVar[list[Caution] | None] = ContextVar("heard", default=None)
_IGNORED: ContextVar[tuple[type[Warning], ...]] = ContextVar("ignored", default=())


@dataclass(frozen=True)
class Caution:
    """A reason to doubt a result. `kind` is the name of its warning's class."""

    kind: str
    message: str


@contextlib.contextmanager
def listening() -> Iterator[list[Caution]]:
    """The warnings given within, whatever the user's filters do with them."""
    heard: list[Caution] = []
    of_list, of_kinds = _HEARD.set(heard), _IGNORED.set(())
    try:
        yield heard
    finally:
        _HEARD.reset(of_list)
        _IGNORED.reset(of_kinds)


@contextlib.contextmanager
def ignoring(category: type[Warning]) -> Iterator[None]:
    token = _IGNORED.set((*_IGNORED.get(), category))
    try:
        yield
    finally:
        _IGNORED.reset(token)


def hear(message: str, category: type[Warning]) -> None:
    heard, caution = _HEARD.get(), Caution(category.__name__, message)
    if heard is not None and caution not in heard and not issubclass(category, _IGNORED.get()):
        heard.append(caution)

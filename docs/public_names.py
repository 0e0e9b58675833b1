"""Every public name, for the site's pages and for the test of their docstrings."""

import inspect
from collections.abc import Iterator
from functools import cached_property

import exactsar as es


def public_names(module=es, prefix="exactsar") -> Iterator[tuple[str, object]]:
    """Each module, function, class, method and property, under the name that users write."""
    for name in module.__all__:
        value, path = getattr(module, name), f"{prefix}.{name}"
        yield path, value
        if inspect.ismodule(value):
            yield from public_names(value, path)
        elif inspect.isclass(value) and not issubclass(value, BaseException):
            yield from _members(value, path)


def _members(kind: type, prefix: str) -> Iterator[tuple[str, object]]:
    for name, member in inspect.getmembers(kind):
        is_own = any(name in vars(base) for base in kind.__mro__ if "exactsar" in base.__module__)
        is_code = callable(member) or isinstance(member, property | cached_property)
        if is_own and is_code and not name.startswith("_"):
            yield f"{prefix}.{name}", member

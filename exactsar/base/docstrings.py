"""The arguments that many public functions share, each described once."""

from __future__ import annotations

import inspect
import re
from typing import TypeVar

_Documented = TypeVar("_Documented")
_SHARED_TEXT = """
weights : Weights or array_like
    The matrix W: `Weights`, a numpy or scipy.sparse array, a labelled frame, a libpysal `W` or
    `Graph`, or a networkx graph.
level : float
    The confidence level, between 0 and 1.
seed : int
    Of the random draws. The same seed gives the same result.
digits : int, optional
    With it, results are mpmath numbers, and so many significant digits of each are proved.
ax : matplotlib.axes.Axes, optional
    Where to draw. By default a new figure is made.
"""
SHARED = {entry.split()[0]: entry for entry in re.findall(r"^\S.*(?:\n .*)+", _SHARED_TEXT, re.M)}
# A name that stands alone on its line, with no description indented below it.
_BARE_NAME = re.compile(r"^( *)(\w+)$(?!\n\1[ -])", re.M)


def documented(public: _Documented) -> _Documented:
    """Spell out each shared argument that a docstring lists by its name alone.

    On a class, it does so for the methods too.
    """
    members = vars(public).values() if inspect.isclass(public) else ()
    for item in (public, *filter(inspect.isfunction, members)):
        item.__doc__ = item.__doc__ and _BARE_NAME.sub(_spelt_out, item.__doc__)
    return public


def _spelt_out(line: re.Match[str]) -> str:
    indent, name = line.groups()
    return indent + SHARED.get(name, name).replace("\n", f"\n{indent}")

"""One line of a derivation's report, before it is written as text or as LaTeX."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

import sympy
from sympy import Expr


class Terms(tuple[Expr, ...]):
    """A sum whose terms keep their order."""

    __slots__ = ()


Part: TypeAlias = sympy.Basic | Terms | str


@dataclass(frozen=True)
class Line:
    """`text` and `tex` are templates, with a %s for each of `parts`.

    An equation may share a row with the next one. `attribute` holds what is too long to print.
    """

    text: str
    tex: str = ""
    parts: tuple[Part, ...] = ()
    attribute: str = ""
    kind: Literal["heading", "sentence", "statement", "equation"] = "statement"
    # The interval of z on which the line holds. It keeps equal lines of two branches apart.
    branch: int | None = None


def heading(words: str) -> Line:
    return Line(words, kind="heading")


def sentence(words: str) -> Line:
    return Line(words, kind="sentence")


def equation(name: Part, value: Part, attribute: str = "", branch: int | None = None) -> Line:
    return Line("%s = %s", "%s = %s", (name, value), attribute, "equation", branch)


def labelled(text: str, tex: str, value: Part, attribute: str, branch: int | None = None) -> Line:
    """An equation whose left side is written by hand."""
    return Line(f"{text} = %s", f"{tex} = %s", (value,), attribute, "equation", branch)


def interval(name: str, ends: tuple[Expr, Expr], attribute: str) -> Line:
    return Line(f"{name} (%s, %s)", rf"\text{{{name} }} \left(%s,\ %s\right)", ends, attribute)

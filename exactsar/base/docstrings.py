"""The arguments that many public functions share, each described once."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from textwrap import dedent
from typing import Any, TypeVar

_Documented = TypeVar("_Documented")
_SHARED = """
weights : Weights or array_like
    The matrix W: `Weights`, a numpy or scipy.sparse array, a labelled frame, a libpysal `W` or
    `Graph`, or a networkx graph.
X : array_like, optional
    The regressors, with a row for each unit. No intercept is added. By default there are none.
beta : array_like, optional
    The true coefficients, one for each column of X.
sigma : float
    The errors' true standard deviation.
lam0 : float
    The value of λ under the null hypothesis.
alternative : {"two-sided", "greater", "less"}
    Where λ lies if the null hypothesis is false.
size : float
    The probability that the test rejects a true null hypothesis.
level : float
    The confidence level, between 0 and 1.
by : {"column", "variable", "elasticity"}
    Impacts of X's columns, of the formula's variables, or of those as elasticities. See
    `FitResult.impacts`.
draws : int, optional
    How many draws the methods that draw make. The default is 999, or more if the level needs more.
seed : int
    Of the random draws. The same seed gives the same result.
digits : int, optional
    With it, results are mpmath numbers, and so many significant digits of each are proved.
executor : concurrent.futures.Executor, optional
    Any executor, to share out the work. By default it is done in this process.
progress : bool, optional
    Whether to show progress on standard error. By default only a terminal or a notebook does.
ax : matplotlib.axes.Axes, optional
    Where to draw. By default a new figure is made.
"""
# "name : type", and the description indented below it.
_ENTRY = re.compile(r"^( *)(\w+) : .*(?:\n\1 .*)+", re.M)
# A name that stands alone on its line, with no description indented below it.
_BARE_NAME = re.compile(r"^( *)(\w+)$(?!\n\1[ -])", re.M)


def documented_with(text: str | None) -> Callable[[_Documented], _Documented]:
    """`documented`, with the arguments that `text` describes too. It may be another docstring."""
    entries = {found[2]: dedent(found[0]) for found in _ENTRY.finditer(_SHARED + (text or ""))}

    def spelt_out(line: re.Match[str]) -> str:
        indent, name = line.groups()
        return indent + entries.get(name, name).replace("\n", f"\n{indent}")

    def decorate(public: _Documented) -> _Documented:
        members = vars(public).values() if inspect.isclass(public) else ()
        functions = filter(inspect.isfunction, (getattr(m, "__func__", m) for m in members))
        items: list[Any] = [public, *functions]
        for item in items:
            item.__doc__ = item.__doc__ and _BARE_NAME.sub(spelt_out, item.__doc__)
        return public

    return decorate


def documented(public: _Documented) -> _Documented:
    """Spell out each shared argument that a docstring lists by its name alone.

    On a class, it does so for the methods too.
    """
    return documented_with(None)(public)

"""The name of each special function that a report prints."""

from __future__ import annotations

from collections.abc import Iterable

import sympy

from exactsar.symbolic import functions
from exactsar.symbolic.f_quantile import FQuantile
from exactsar.symbolic.printing.report_line import Line, Terms
from exactsar.symbolic.real_roots import Root
from exactsar.symbolic.waves import LeastWave

# Each function as text and as LaTeX, and what it is.
_NAMES = {
    sympy.appellf1: ("appellf1", "F_1", "Appell's hypergeometric function of two variables"),
    sympy.hyper: ("hyper", "{}_2F_1", "Gauss's hypergeometric function"),
    sympy.beta: ("beta", r"\operatorname{B}", "the beta function"),
    sympy.betainc_regularized: (
        "betainc_regularized",
        r"\operatorname{I}",
        "the regularised incomplete beta function",
    ),
    sympy.gamma: ("gamma", r"\Gamma", "the gamma function"),
    sympy.lowergamma: ("lowergamma", r"\gamma(a, x)", "the lower incomplete gamma function"),
    sympy.uppergamma: ("uppergamma", r"\Gamma(a, x)", "the upper incomplete gamma function"),
    sympy.erf: ("erf", r"\operatorname{erf}", "the error function"),
    sympy.erfc: ("erfc", r"\operatorname{erfc}", "the complementary error function"),
    functions.NoncentralChiSquare: (
        "chi2(ν, δ)",
        r"\chi^2_\nu(\delta)",
        "a chi-square variable with a noncentrality",
    ),
    FQuantile: ("F_quantile", "F^{-1}", "the quantile function of the F distribution"),
    Root: (
        "Root(f, a, b, k)",
        r"\operatorname{Root}(f, a, b, k)",
        "root k of f between a and b, counting from 0",
    ),
    sympy.CRootOf: (
        "CRootOf(f, k)",
        r"\operatorname{CRootOf}(f, k)",
        "root k of f, counting the real ones first, from 0",
    ),
    LeastWave: ("min_k", r"\min_k", "the least value over the index"),
}


def with_legend(lines: Iterable[Line]) -> list[Line]:
    """The lines, and then one for each special function in them."""
    lines = list(lines)
    parts = [p for line in lines for part in line.parts for p in _expressions(part)]
    used = {type(node) for node in sympy.Tuple(*parts).atoms(*_NAMES)}
    return lines + [
        Line(f"{text} is {words}.", rf"{tex} \text{{ is {words}.}}")
        for kind, (text, tex, words) in _NAMES.items()
        if any(issubclass(found, kind) for found in used)
    ]


def _expressions(part: object) -> tuple[sympy.Basic, ...]:
    return part if isinstance(part, Terms) else (part,) if isinstance(part, sympy.Basic) else ()

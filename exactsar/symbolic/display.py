"""A derivation as plain text and as LaTeX. Both are made from one list of lines."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import sympy
from sympy import Expr

from exactsar.base.errors import InputError, NotSinglePeakedError
from exactsar.io.escape import latex_prose
from exactsar.symbolic.closed_forms import Branch
from exactsar.symbolic.functions import ProbabilitySlope
from exactsar.symbolic.limits import Limit

# A `Derivation`. Its module imports this one, so the class cannot be named here.
Derived: TypeAlias = Any
Part: TypeAlias = sympy.Basic | str
# A longer formula is left out, with a pointer to the attribute that holds it.
_LONGEST, _LONGEST_LATEX = 1500, 3000
_MOST_LISTED = 16
_N = sympy.Symbol("n")
_SIGNS = {1: "+", 0: "0", -1: "−"}


class Words(str):
    """Text that is not mathematics."""


@dataclass(frozen=True)
class Line:
    """One line of the report. `text` and `tex` are templates, with a %s for each of `parts`."""

    text: str
    tex: str
    parts: tuple[Part, ...] = ()
    attribute: str = ""
    is_heading: bool = False

    @property
    def pointer(self) -> Words:
        return Words(f"(too long: see d.{self.attribute})")


def _heading(words: str) -> Line:
    return Line(words, rf"\textbf{{{latex_prose(words)}}}", is_heading=True)


def _sentence(words: str) -> Line:
    return Line("%s", "%s", (Words(words),))


def _equation(name: Expr, value: Expr, attribute: str = "") -> Line:
    return Line("%s = %s", "%s = %s", (name, value), attribute)


def _interval(name: str, ends: tuple[Expr, Expr], attribute: str = "") -> Line:
    return Line(f"{name} (%s, %s)", rf"\text{{{name} }} \left(%s,\ %s\right)", ends, attribute)


def _subscript(d: Derived) -> str:
    return ",".join(map(str, d.indices))


def title(d: Derived) -> str:
    described = repr(d.weights).removeprefix("<Weights: ").removesuffix(">")
    if d._X is None:
        return described
    if isinstance(d._X, dict):
        return f"{described}; regressors in the eigenspaces {d._X}"
    return f"{described}; with {d._X if isinstance(d._X, str) else f'{d._X.cols} regressor(s)'}"


def text(d: Derived, growing: str | None = None) -> str:
    rows, printer = [title(d)], _Printer(d.lam)
    for line in _lines(d, growing):
        shown = (p if isinstance(p, str) else printer.doprint(p) for p in _abbreviated(line, d))
        body = line.text % tuple(p if len(p) <= _LONGEST else line.pointer for p in shown)
        rows.append(f"\n{body}" if line.is_heading else f"  {body}")
    return "\n".join(rows)


def _abbreviated(line: Line, d: Derived) -> list[Part]:
    """The parts, with n for the number of units where that is a sum."""
    if not (d.n.is_Add and line.attribute) or "n" in map(str, d._symbols):
        return list(line.parts)

    def short(part: Part) -> Part:
        return part if isinstance(part, str) else sympy.sympify(part).subs(d.n, _N)

    def short_hyper(upper: sympy.Tuple, lower: sympy.Tuple, argument: Expr) -> Expr:
        sides = ([short(sympy.factor_terms(value)) for value in side] for side in (upper, lower))
        return sympy.hyper(*sides, argument)

    parts = (p.replace(sympy.hyper, short_hyper) if isinstance(p, Expr) else p for p in line.parts)
    return [short(part) for part in parts]


class _Printer(sympy.printing.str.StrPrinter):
    def __init__(self, lam: Expr) -> None:
        super().__init__({"order": None})
        self._lam = lam

    def _print_Symbol(self, symbol: Expr) -> str:
        name = str(symbol.name).replace("omega_", "ω_").replace("mu_", "μ_")
        return "λ" if symbol == self._lam else {"gbar": "ḡ"}.get(name, name)


def latex(d: Derived, growing: str | None = None) -> str:
    rows = []
    for line in _lines(d, growing):
        shown = map(_tex, _abbreviated(line, d))
        body = line.tex % tuple(
            p if len(p) <= _LONGEST_LATEX else _tex(line.pointer) for p in shown
        )
        rows.append("&" + body if line.is_heading else r"&\quad " + body)
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def _tex(part: Part) -> str:
    if isinstance(part, Words):
        return rf"\text{{{latex_prose(part)}}}"
    return part.replace("−", "-") if isinstance(part, str) else str(sympy.latex(part))


def _lines(d: Derived, growing: str | None) -> Iterator[Line]:
    limit = None if growing is None else d.limit(growing)
    if d.assumptions:
        yield _heading("Assumed")
        yield from (Line("%s", "%s", (relation,)) for relation in d.assumptions)
    for name, section in (
        ("Spectrum", _spectrum),
        ("Likelihood", _likelihood),
        ("Coefficients", _coefficients),
        ("Law, for Gaussian errors and their scale mixtures", _law),
    ):
        yield _heading(name)
        try:
            yield from section(d)
        except (InputError, NotSinglePeakedError) as error:
            yield _sentence(str(error))
    if limit is not None:
        yield _heading(f"Limit as {growing} grows")
        yield from _limit(limit)


def _limit(limit: Limit) -> Iterator[Line]:
    if limit.point is not None:
        yield Line("λ̂ → %s", r"\hat\lambda \to %s", (limit.point,), "limit()")
        return
    yield _interval("support", limit.support)
    for name in ("cdf", "pdf"):
        inside = getattr(limit, name).args[-2].expr
        if not inside.has(ProbabilitySlope):
            yield Line(f"{name} = %s", rf"\text{{{name}}} = %s", (inside,), "limit()")


def _spectrum(d: Derived) -> Iterator[Line]:
    if d.n != _N:
        yield Line("n = %s", "n = %s", (d.n,))
    for t, pair in enumerate(d.eigenvalues.items(), 1):
        name = _subscript(d) or t
        tex = rf"\omega_{{{name}}} = %s, \quad \text{{multiplicity }} %s"
        yield Line(f"ω_{name} = %s, multiplicity %s", tex, pair, "eigenvalues")
    for index, ends in d.indices.items():
        yield Line("%s = %s, …, %s", r"%s = %s, \dots, %s", (index, *ends))
    yield _interval("parameter space", d.parameter_space, "parameter_space")
    yield Line("det(I − λW) = %s", r"\det(I - \lambda W) = %s", (d.determinant,), "determinant")


def _likelihood(d: Derived) -> Iterator[Line]:
    M = "" if d._X is None else "M"
    tex = rf"%s = \|{M}Wy\|^2, \quad %s = y'{M}Wy, \quad %s = \|{M}y\|^2"
    yield Line(f"%s = ‖{M}Wy‖², %s = y′{M}Wy, %s = ‖{M}y‖²", tex, d.statistics)
    if d.indices:
        yield Line("l(λ) = %s", r"l(\lambda) = %s", (d.profile_loglik,), "profile_loglik")
        return
    yield Line("score ∝ %s", r"\text{score} \propto %s", (d.score_polynomial,), "score_polynomial")
    if len(d.eigenvalues) <= 2:
        yield Line("λ̂ = %s", r"\hat\lambda = %s", (d.estimator,), "estimator")
    if len(d.eigenvalues) <= 4:
        tex = r"\text{large-sample variance} = %s"
        yield Line("large-sample variance = %s", tex, (d.variance,), "variance")


def _coefficients(d: Derived) -> Iterator[Line]:
    if len(d.eigenvalues) > _MOST_LISTED:
        yield _sentence("Too many to list: see d.coefficients, d.breakpoints and d.sign_pattern.")
        return
    if d.indices:
        name, functions = _subscript(d), d._spectrum.functions
        omega, mean = sympy.symbols([f"omega_{name.replace(',', '')}", "gbar"])
        yield _equation(mean, functions.mean_g)
        coefficient = replace(functions, mean_g=mean).d(omega)
        yield Line(f"d_{name} = %s", f"d_{{{name}}} = %s", (coefficient,))
        return
    for t, coefficient in enumerate(d.coefficients.values(), 1):
        yield Line(f"d_{t} = %s", f"d_{{{t}}} = %s", (coefficient,), "coefficients")
    names = _breakpoint_names(d)
    for name, point in zip(names, d._spectrum.breakpoints, strict=True):
        if point.exact.is_number and not point.exact.is_Rational:
            parts = (name, point.exact, f"{float(point.value):.10f}")
            yield Line("%s = %s ≈ %s", r"%s = %s \approx %s", parts, "breakpoints")
        else:
            yield _equation(name, point.exact, "breakpoints")
    if len(d._spectrum.real) < len(d.eigenvalues):
        yield _sentence("Some coefficients are complex, so they are neither positive nor negative.")
        return
    edges = [d.parameter_space[0], *names, d.parameter_space[1]]
    for low, high, signs in zip(edges, edges[1:], d.sign_pattern.values(), strict=False):
        parts = (low, high, " ".join(_SIGNS[sign] for sign in signs))
        yield Line("signs on (%s, %s): %s", r"\text{signs on } (%s,\ %s)\colon\ %s", parts)


def _breakpoint_names(d: Derived) -> list[Expr]:
    spectrum = d._spectrum
    pairs = [(z.value, t) for t, e in enumerate(spectrum.real, 1) for z in spectrum.zeros(e)]
    return [sympy.Symbol(f"z_{t}") for _, t in sorted(pairs)]


def _law(d: Derived) -> Iterator[Line]:
    if len(d.eigenvalues) > _MOST_LISTED and d._law("The law").count > _MOST_LISTED:
        yield _sentence("No closed form is known: see d.representation.")
        return
    _ = d.representation
    yield from _representation(d)
    if not d.has_closed_form:
        yield _sentence("No closed form is known: the cdf is this representation.")
    for branch in d._branches:
        yield from _branch(d, branch)
    if d._X is not None:
        yield _interval("support", d.support, "support")


def _representation(d: Derived) -> Iterator[Line]:
    left, tex_left = "Pr(λ̂ ≤ %s) = Pr(", r"\Pr(\hat\lambda \le %s) = \Pr\left("
    if d.indices:
        name = _subscript(d)
        rest = "" if d._X is None else ", without the first index"
        tex = rf"\sum d_{{{name}}}\,\chi^2_1 \le 0\right)\text{{{rest}}}"
        yield Line(f"{left}Σ d_{name}·χ²(1) ≤ 0){rest}", tex_left + tex, (d.z,))
        return
    law = d._residual
    names = [sympy.Symbol(f"d_{law.spectrum.real.index(e) + 1}") for e in law.df]
    others = [coefficient for coefficient, _ in d.terms[len(names) :]]
    mus = [sympy.Symbol(f"mu_{k}") for k in range(1, len(others) + 1)]
    parts = [p for name, (_, df) in zip(names + mus, d.terms, strict=True) for p in (name, df)]
    yield Line(
        left + " + ".join(["%s·χ²(%s)"] * len(d.terms)) + " ≤ 0)",
        tex_left + " + ".join([r"%s\,\chi^2_{%s}"] * len(d.terms)) + r" \le 0\right)",
        (d.z, *parts),
        "terms",
    )
    if any(core.size > 2 for core in law.cores):
        yield _sentence("W is not symmetric: each mu is an eigenvalue of the score's matrix.")
    else:
        yield from (_equation(mu, d_t, "terms") for mu, d_t in zip(mus, others, strict=True))


def _branch(d: Derived, branch: Branch) -> Iterator[Line]:
    names = dict(zip(d.breakpoints, _breakpoint_names(d), strict=True))
    low, high = (end if end.is_Atom else names.get(end, end) for end in (branch.low, branch.high))
    if low == high:
        yield Line("at %s = %s:", r"\text{at } %s = %s\colon", (d.z, low), "breakpoints")
    else:
        parts = (low, d.z, high)
        yield Line("for %s < %s < %s:", r"\text{for } %s < %s < %s\colon", parts, "breakpoints")
    if branch.f_form:
        tex = r"\qquad \text{cdf} = \Pr\left(F_{%s,\,%s} \le %s\right)"
        yield Line("  cdf = Pr(F(%s, %s) ≤ %s)", tex, branch.f_form, "cdf")
    else:
        yield Line("  cdf = %s", r"\qquad \text{cdf} = %s", (branch.cdf,), "cdf")
    if branch.low != branch.high:
        yield Line("  pdf = %s", r"\qquad \text{pdf} = %s", (branch.pdf,), "pdf")
    # The last two definitions are the derivatives of the first two.
    for pair in list(branch.where.items())[:2]:
        yield Line("  %s = %s", r"\qquad %s = %s", pair, "cdf")
    if branch.where:
        yield Line("  (a prime is the derivative in %s)", r"\qquad (\,' = d/d%s)", (d.z,))

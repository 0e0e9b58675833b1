"""A derivation's report as plain text and as LaTeX."""

from __future__ import annotations

from collections.abc import Collection
from functools import cache

import sympy
from sympy import Expr

from exactsar.base.errors import InputError, NotSinglePeakedError
from exactsar.symbolic.printing.legend import with_legend
from exactsar.symbolic.printing.report_line import Line, Part, Terms, heading, sentence
from exactsar.symbolic.printing.sections import Report
from exactsar.symbolic.printing.typesetter import Typesetter

# A longer formula is left out of the text, with a pointer to the attribute that holds it.
_LONGEST = 1500
# One page cannot hold every result of every family. These are taken first.
_BY_IMPORTANCE = (
    "assumptions",
    "spectrum",
    "cdf",
    "pdf",
    "coefficients",
    "breakpoints",
    "support",
    "variance",
    "quantile",
    "interval",
)
# Other attributes that a section shows.
_ALIASES = {
    "eigenvalues": "spectrum",
    "parameter_space": "spectrum",
    "score_polynomial": "score",
    "gamma_zeros": "breakpoints",
    "sign_pattern": "breakpoints",
    "terms": "representation",
    "noncentralities": "representation",
    "fisher_cdf": "fisher",
    "fisher_terms": "fisher",
}
_LETTERS = {
    "omega": "ω",
    "mu": "μ",
    "nu": "ν",
    "psi": "ψ",
    "theta": "θ",
    "delta": "δ",
    "beta": "β",
    "gbar": "ḡ",
    "lambda": "λ",
    "lambdahat": "λ̂",
}


class Selection:
    """The lines of chosen sections, with each definition once."""

    def __init__(self, report: Report, growing: Expr | str | None) -> None:
        self._report, self._limit = report, []
        if growing is not None:
            self._limit = [heading(f"Limit as {growing} grows"), *report.limit(growing)]
        self._section = cache(lambda name: list(report.with_total(list(report.sections[name]()))))

    def one(self, result: str) -> list[Line]:
        name = _ALIASES.get(result, result)
        if name not in self._report.sections:
            known = ", ".join(map(repr, self._report.sections))
            raise InputError(f"There is no result {result!r} to print. Choose 'all', or {known}.")
        lines = self._section(name) or [sentence("There are none.")]
        return with_legend(dict.fromkeys([*lines, *self._limit]))

    def several(self, chosen: Collection[str] | None = None) -> list[Line]:
        """Under their headings. A section that does not apply says why."""
        lines: dict[Line, None] = {}
        for words, names in self._report.outline().items():
            found: list[Line] = []
            for name in names:
                if chosen is None or name in chosen:
                    refusal = self.refusal(name)
                    found += [sentence(refusal)] if refusal else self._section(name)
            if new := [line for line in _by_branch(found) if line not in lines]:
                lines |= dict.fromkeys([heading(words), *new])
        return with_legend([*lines, *self._limit])

    def refusal(self, name: str) -> str | None:
        try:
            self._section(name)
        except (InputError, NotSinglePeakedError) as error:
            return str(error)
        return None


def _by_branch(lines: list[Line]) -> list[Line]:
    """Each line once, with what holds on one branch gathered under its first mention."""
    ordered: list[Line] = []
    for line in dict.fromkeys(lines):
        same = [i for i, other in enumerate(ordered) if other.branch == line.branch]
        branched = [i for i, other in enumerate(ordered) if other.branch is not None]
        if line.branch is None and branched and line.attribute == "pdf":
            ordered.insert(branched[0], line)
        else:
            ordered.insert(same[-1] + 1 if same and line.branch is not None else len(ordered), line)
    return ordered


def text(report: Report, result: str | None, growing: Expr | str | None) -> str:
    selection, printer = Selection(report, growing), _Printer(report.lam)
    rows = [report.title]
    for line in selection.several() if result in (None, "all") else selection.one(str(result)):
        body = line.text
        if line.parts:
            shown = map(printer.part, line.parts)
            pointer = f"(too long: see d.{line.attribute})"
            body %= tuple(part if len(part) <= _LONGEST else pointer for part in shown)
        rows.append(f"\n{body}" if line.kind == "heading" else f"  {body}")
    return "\n".join(rows)


class _Printer(sympy.printing.str.StrPrinter):
    def __init__(self, lam: Expr) -> None:
        super().__init__()
        self._lam = lam

    def part(self, part: Part) -> str:
        if isinstance(part, Terms):
            return " + ".join(map(self.doprint, part)).replace("+ -", "- ")
        return part if isinstance(part, str) else str(self.doprint(part))

    def _print_Relational(self, relation: sympy.Rel) -> str:
        if isinstance(relation, sympy.Ne):
            return f"{self.doprint(relation.lhs)} ≠ {self.doprint(relation.rhs)}"
        return str(super()._print_Relational(relation))

    def _print_Symbol(self, symbol: Expr) -> str:
        letter, mark, index = str(symbol.name).partition("_")
        name = _LETTERS.get(letter, letter) + mark + index
        if letter == "lambda" and index not in ("L", "U"):
            return "λ" if symbol == self._lam else str(symbol.name)
        return name


def latex(report: Report, result: str | Expr | None, growing: Expr | str | None) -> str:
    selection, typesetter = Selection(report, growing), Typesetter(report.notation)
    if isinstance(result, Expr):
        return typesetter.page(with_legend([Line("%s", "%s", (result,))]))
    if result == "all":
        return typesetter.pages(selection.several())
    if result is not None:
        return typesetter.page(selection.one(result))
    names = [name for names in report.outline().values() for name in names]
    first = [name for name in _BY_IMPORTANCE if name in names]
    chosen: list[str] = []

    def lines(taken: list[str]) -> list[Line]:
        left = ", ".join(
            name for name in names if name not in taken and not selection.refusal(name)
        )
        note = [sentence(f"See also d.latex(name) for {left}.")] if left else []
        return selection.several(taken) + note

    if typesetter.fits_page(lines(names)):
        return typesetter.page(lines(names))
    for name in dict.fromkeys([*first, *names]):
        if typesetter.fits_page(lines([*chosen, name])):
            chosen.append(name)
    return typesetter.page(lines(chosen))

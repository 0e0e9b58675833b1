"""Lines of a report as rows of LaTeX that fit a page.

A sum that is too wide is broken between its terms. Any other formula has parts taken out and named,
recurring ones first, and each name is defined in a row below.
"""

from __future__ import annotations

import itertools
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr

from exactsar.io.escape import latex_text
from exactsar.symbolic.algebra import coefficients_of
from exactsar.symbolic.functions import LargePower
from exactsar.symbolic.printing.notation import Notation
from exactsar.symbolic.printing.report_line import Line, Part, Terms, equation
from exactsar.symbolic.printing.tex_printer import ordered_terms, tex
from exactsar.symbolic.printing.tex_size import size
from exactsar.symbolic.real_roots import Root, X

# The text of LaTeX's article class is 345 by 550 points. This leaves room for errors of estimate,
# and for the indent under a heading.
_WIDTH, _HEIGHT = 326.0, 515.0
_BETWEEN_ROWS, _LEAST_ROW = 4.0, 16.0
_MOST_CHARACTERS = 440
_SENTENCE = 62
# A part narrower than this is no longer than its name would be.
_WORTH_NAMING = 30.0
# A formula that needs more nodes or names than this is past reading.
_MOST_NODES, _MOST_NAMES = 3000, 14


class _TooLongError(Exception):
    pass


@dataclass(frozen=True)
class _Row:
    source: str
    is_heading: bool = False
    # Whether it is a whole equation, which may stand beside another.
    is_whole: bool = False

    @property
    def height(self) -> float:
        return max(size(self.source).height + _BETWEEN_ROWS, _LEAST_ROW)


class Typesetter:
    def __init__(self, notation: Notation) -> None:
        self._notation = notation

    def fits_page(self, lines: Sequence[Line]) -> bool:
        return sum(row.height for row in self._rows(lines)) <= _HEIGHT

    def page(self, lines: Sequence[Line]) -> str:
        """An `aligned` environment. It cannot break, so it stops at the end of a page."""
        rows = self._rows(lines)
        if sum(row.height for row in rows) > _HEIGHT:
            while sum(row.height for row in rows) > _HEIGHT - _LEAST_ROW:
                rows.pop()
            rows += _sentence("The rest is too long for one page: see d.latex('all').")
        return _environment("aligned", rows)

    def pages(self, lines: Sequence[Line]) -> str:
        return "{\\allowdisplaybreaks\n" + _environment("align*", self._rows(lines)) + "}"

    def _rows(self, lines: Sequence[Line]) -> list[_Row]:
        setter, rows = _Formulas(self._notation), list[_Row]()
        for line in lines:
            for row in setter.rows(line):
                if rows and rows[-1].is_whole and row.is_whole:
                    both = rf"{rows[-1].source}, \qquad {row.source}"
                    if _fits(both):
                        rows[-1] = _Row(both, is_whole=True)
                        continue
                rows.append(row)
        return rows


def _environment(name: str, rows: Sequence[_Row]) -> str:
    indent = r"\quad " if any(row.is_heading for row in rows) else ""
    body = " \\\\\n".join("&" + ("" if row.is_heading else indent) + row.source for row in rows)
    return f"\\begin{{{name}}}\n{body}\n\\end{{{name}}}"


def _fits(source: str) -> bool:
    return len(source) <= _MOST_CHARACTERS and size(source).width <= _WIDTH


def _prose(words: str) -> str:
    return latex_text(words).replace("′", "$'$")


def _sentence(words: str) -> list[_Row]:
    return [_Row(rf"\text{{{_prose(row)}}}") for row in textwrap.wrap(words, _SENTENCE)]


def _source(part: Part) -> str:
    if isinstance(part, Terms):
        return " + ".join(map(tex, part)).replace("+ -", "-")
    if not isinstance(part, str):
        return tex(part)
    if part.isalpha():
        return rf"\text{{{part}}}"
    return re.sub("(?<![^ ])[+−0](?![^ ])", r"{\g<0>}", part).replace("−", "-")


class _Formulas:
    """Sets one formula after another, and remembers the parts that it has named."""

    def __init__(self, notation: Notation) -> None:
        self._notation = notation
        self._names: dict[Expr, Expr] = {}
        self._pending: list[Line] = []

    def rows(self, line: Line) -> list[_Row]:
        if line.kind == "heading":
            return [_Row(rf"\textbf{{{_prose(line.text)}}}", is_heading=True)]
        if line.kind == "sentence":
            # A refusal goes on to advise the programmer, which a printed page can spare.
            return _sentence(re.split(r"(?<=[a-z]\.) (?=Use |With |Give )", line.text)[0])
        before, rows = dict(self._names), []
        self._pending = [line]
        try:
            while self._pending:
                rows += self._set(self._pending.pop(0))
                if len(self._names) > len(before) + _MOST_NAMES:
                    raise _TooLongError
        except _TooLongError:
            self._names = before
            return _sentence(f"A formula is too long to print: see d.{line.attribute or 'text()'}.")
        return rows

    def _set(self, line: Line) -> list[_Row]:
        parts = [self._prepared(part) for part in line.parts]
        while not _fits(source := line.tex % tuple(map(_source, parts))):
            terms = _terms_of(parts[-1]) if line.tex.endswith("%s") else None
            if terms and not _recurring(parts):
                return self._broken(line.tex % (*map(_source, parts[:-1]), ""), terms)
            if line.tex.endswith("= %s") and (rows := _after_its_series(line.tex, parts)):
                return rows
            if line.tex.endswith("= %s") and _fits(alone := rf"\qquad = {_source(parts[-1])}"):
                return [
                    _Row(line.tex.removesuffix("= %s") % tuple(map(_source, parts[:-1]))),
                    _Row(alone),
                ]
            parts = self._shortened(parts, may_name_whole=not line.tex.endswith("= %s"))
        return [_Row(source, is_whole=line.kind == "equation")]

    def _broken(self, start: str, terms: Terms) -> list[_Row]:
        """A sum over several rows."""
        rows = [start]
        for place in range(len(terms)):
            opening = r"\qquad {} " if place else start
            while not _fits(opening + (shown := _signed(terms[place], is_first=not place))):
                (shorter,) = self._shortened([terms[place]], may_name_whole=True)
                terms = Terms((*terms[:place], shorter, *map(self._known, terms[place + 1 :])))
            if place and not _fits(f"{rows[-1]} {shown}"):
                rows.append(opening)
            rows[-1] += f" {shown}"
        return [_Row(row) for row in rows]

    def _prepared(self, part: Part) -> Part:
        """The part with a name for each root of a polynomial."""
        if isinstance(part, Terms):
            return Terms(map(self._prepared, part))
        if isinstance(part, str):
            return part
        part = sympy.sympify(part)
        if (
            next(itertools.islice(sympy.preorder_traversal(part), _MOST_NODES, None), None)
            is not None
        ):
            raise _TooLongError
        part = part.xreplace({power: power.shown() for power in part.atoms(LargePower)})
        roots = sorted(part.atoms(Root, sympy.CRootOf), key=sympy.default_sort_key)
        return part.xreplace({root: self._root(root) for root in roots})

    def _root(self, root: Expr) -> Expr:
        if root not in self._names:
            name = self._new_name("rho", root)
            if isinstance(root, Root):
                index, low, high, *coefficients = root.args
                words = rf"%s \text{{ is real root {index + 1}, from below, }}"
                if low.is_infinite and high.is_infinite:
                    where = Line("", words + r"\text{of}", (name,))
                else:
                    where = Line("", words + r"\text{in } [%s,\ %s] \text{ of}", (name, low, high))
            else:
                coefficients = coefficients_of(root.expr.xreplace({root.poly.gen: X}), X)
                where = Line(
                    "", r"%s \approx %s \text{ is a root of}", (name, root.eval_approx(10))
                )
            powers = enumerate(reversed(coefficients))
            terms = [sympy.Mul(c, name**k) for k, c in powers if c != 0]
            self._pending += [where, Line("", r"\quad %s", (Terms(reversed(terms)),))]
        return self._names[root]

    def _new_name(self, letter: str, value: Expr) -> Expr:
        names = (self._notation.symbol(letter, k) for k in itertools.count(1))
        self._names[value] = next(name for name in names if name not in self._names.values())
        return self._names[value]

    def _known(self, expression: Expr) -> Expr:
        return expression.xreplace(self._names)

    def _shortened(self, parts: Sequence[Part], *, may_name_whole: bool) -> list[Part]:
        """The parts with one more piece named: the one that saves most."""
        counts = _pieces(parts)
        if may_name_whole and len(parts) > 1:
            widest = max(parts, key=lambda part: size(_source(part)).width)
            if isinstance(widest, Expr) and not widest.is_Symbol:
                return _replaced(parts, {widest: self._define(widest)})
        choices = _recurring(parts) or [piece for piece in counts if piece not in parts]
        if not choices:
            return self._halved(parts, may_name_whole=may_name_whole)
        piece = max(choices, key=lambda piece: (piece in self._names, size(tex(piece)).width))
        return _replaced(parts, {piece: self._define(piece)})

    def _halved(self, parts: Sequence[Part], *, may_name_whole: bool) -> list[Part]:
        """With no sum left to name, name half of the longest product, or else a whole part."""
        formulas = [part for part in parts if isinstance(part, sympy.Basic)]
        nodes = [node for part in formulas for node in _open_nodes(part)]
        products = [node for node in nodes if node.is_Mul and len(node.args) > 3]
        if products:
            product = max(products, key=lambda node: size(tex(node)).width)
            factors, middle = product.as_ordered_factors(), len(product.args) // 2
            shorter = sympy.Mul(*factors[:middle], self._define(sympy.Mul(*factors[middle:])))
            return _replaced(parts, {product: shorter})
        wholes = [part for part in formulas if isinstance(part, Expr) and not part.is_Symbol]
        if not (may_name_whole and wholes):
            raise _TooLongError
        whole = max(wholes, key=lambda part: size(tex(part)).width)
        return _replaced(parts, {whole: self._define(whole)})

    def _define(self, piece: Expr) -> Expr:
        if piece not in self._names:
            self._pending.append(equation(self._new_name("A", piece), piece))
        return self._names[piece]


def _after_its_series(template: str, parts: Sequence[Part]) -> list[_Row]:
    """A multiple of a hypergeometric function, broken after the function, if both rows fit."""
    if not isinstance(parts[-1], sympy.Mul):
        return []
    factor, series = parts[-1].as_independent(sympy.hyper)
    rows = [
        template % (*map(_source, parts[:-1]), tex(series)),
        rf"\times {tex(factor)}",
    ]
    return [_Row(row) for row in rows] if series != 1 and all(map(_fits, rows)) else []


def _signed(term: Expr, *, is_first: bool) -> str:
    shown = tex(term)
    return shown if is_first or shown.startswith("-") else f"+ {shown}"


def _terms_of(part: Part) -> Terms | None:
    if isinstance(part, Terms):
        return part
    return Terms(ordered_terms(part)) if isinstance(part, sympy.Add) else None


def _replaced(parts: Sequence[Part], names: dict[Expr, Expr]) -> list[Part]:
    def put(part: Part) -> Part:
        if isinstance(part, Terms):
            return Terms(map(put, part))
        return part if isinstance(part, str) else part.xreplace(names)

    return [put(part) for part in parts]


def _open_nodes(expression: sympy.Basic) -> Iterator[sympy.Basic]:
    """Every part that holds no index of a sum around it."""
    yield expression
    if not getattr(expression, "bound_symbols", None):
        for argument in expression.args:
            yield from _open_nodes(argument)


def _pieces(parts: Sequence[Part]) -> Counter[Expr]:
    """How often each sum, root or function that is worth a name occurs."""
    formulas = [term for part in parts for term in (part if isinstance(part, Terms) else [part])]
    nodes = (node for f in formulas if not isinstance(f, str) for node in _open_nodes(f))
    counts = Counter(node for node in nodes if node.is_Add or _is_root(node) or node.is_Function)
    return Counter({n: k for n, k in counts.items() if size(tex(n)).width > _WORTH_NAMING})


def _is_root(node: sympy.Basic) -> bool:
    return bool(node.is_Pow and node.exp == sympy.S.Half)


def _recurring(parts: Sequence[Part]) -> list[Expr]:
    """Long pieces that occur more than once."""
    pieces = _pieces(parts).items()
    return [
        piece for piece, count in pieces if count > 1 and size(tex(piece)).width > 2 * _WORTH_NAMING
    ]

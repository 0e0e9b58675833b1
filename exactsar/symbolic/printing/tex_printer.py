"""sympy's LaTeX, with sums, powers and special functions written as the papers write them."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

import sympy
from sympy import Expr
from sympy.printing.latex import LatexPrinter

from exactsar.symbolic.functions import ChiSquare


@lru_cache(maxsize=4096)
def tex(expression: sympy.Basic) -> str:
    return str(_Printer({"mul_symbol": None}).doprint(expression))


def ordered_terms(total: Expr) -> list[Expr]:
    """sympy's order, but led by a term with no minus sign."""
    terms = total.as_ordered_terms()
    lead = next((term for term in terms if not term.could_extract_minus_sign()), terms[0])
    return [lead, *(term for term in terms if term is not lead)]


def _spelled(name: str) -> str:
    """A name in ASCII: Greek letters by their names, and others without their accents."""

    def spell(found: re.Match[str]) -> str:
        words = unicodedata.name(found[0], "").replace("LAMDA", "LAMBDA").split()
        if words[:1] == ["GREEK"]:
            return words[-1].lower() if "SMALL" in words else words[-1].capitalize()
        plain = unicodedata.normalize("NFKD", found[0].casefold()).encode("ascii", "ignore")
        return plain.decode() or f"u{ord(found[0]):x}"

    return re.sub(r"[^\x00-\x7f]", spell, name)


class _Printer(LatexPrinter):
    def _print_Symbol(self, symbol: Expr, style: str = "plain") -> str:
        return str(self._deal_with_super_sub(_spelled(symbol.name), style=style))

    def _as_ordered_terms(self, total: Expr, order: str | None = None) -> list[Expr]:
        return ordered_terms(total)

    def _print_Mul(self, product: Expr) -> str:
        variables = [part for part in product.args if isinstance(part, ChiSquare)]
        if variables and (coefficient := product / variables[0]) != -1:
            shown = self._print(coefficient)
            shown = rf"\left({shown}\right)" if coefficient.is_Add else shown
            return rf"{shown}\,{self._print(variables[0])}"
        # A power with a negative symbolic exponent belongs below the line.
        below = [p for p in product.args if p.is_Pow and p.exp.could_extract_minus_sign()]
        if not any(power.exp.free_symbols for power in below):
            return self._squares_gathered(product)
        top = sympy.Mul(*(part for part in product.args if part not in below))
        constant, top = top.as_coeff_Mul()
        bottom = sympy.Mul(constant.q, *(power.base ** _negated(power.exp) for power in below))
        sign = "- " if constant < 0 else ""
        return rf"{sign}\frac{{{self._factors(abs(constant.p), top)}}}{{{self._print(bottom)}}}"

    def _factors(self, constant: int, rest: Expr) -> str:
        return str(
            self._print(rest if constant == 1 else sympy.Mul(constant, rest, evaluate=False))
        )

    def _squares_gathered(self, product: Expr) -> str:
        """A ratio of several squares as the square of one ratio."""
        powers = [part.as_base_exp() for part in product.args]
        if len(powers) > 2 and {exponent for _, exponent in powers} == {2, -2}:
            root = sympy.Mul(*(base ** (exponent / 2) for base, exponent in powers))
            return rf"\left({self._print(root)}\right)^{{2}}"
        return str(super()._print_Mul(product))

    def _print_Pow(self, power: Expr) -> str:
        if power.exp.is_Rational or power.base.is_Function:
            return str(super()._print_Pow(power))
        base = self._print(power.base)
        base = base if power.base.is_Symbol else rf"\left({base}\right)"
        return f"{{{base}}}^{{{self._slashed(power.exp)}}}"

    def _slashed(self, value: Expr) -> str:
        """n/2, which stays legible in an exponent."""
        top, bottom = sympy.fraction(sympy.together(value))
        if bottom == 1:
            return str(self._print(value))
        shown = self._print(top)
        return (rf"\left({shown}\right)" if top.is_Add else shown) + f"/{self._print(bottom)}"

    def _parameters(self, *values: Expr) -> str:
        """The parameters of a special function, with small fractions."""
        shown = []
        for value in values:
            top, bottom = sympy.fraction(sympy.together(value))
            fraction = rf"\tfrac{{{self._print(top)}}}{{{self._print(bottom)}}}"
            shown.append(self._print(value) if bottom == 1 else fraction)
        return ", ".join(shown)

    def _call(self, name: str, groups: list[str], exp: str | None) -> str:
        call = rf"{name}\left({'; '.join(groups)}\right)"
        return call if exp is None else f"{call}^{{{exp}}}"

    def _print_beta(self, function: Expr, exp: str | None = None) -> str:
        return self._call("B", [self._parameters(function.args[0], function.args[-1])], exp)

    def _print_appellf1(self, function: Expr, exp: str | None = None) -> str:
        a, b, c, d, x, y = function.args
        groups = ((a,), (b, c), (d,), (x, y))
        return self._call("F_{1}", [self._parameters(*group) for group in groups], exp)

    def _print_hyper(self, function: Expr, exp: str | None = None) -> str:
        groups = [self._parameters(*function.ap), self._parameters(*function.bq)]
        name = f"{{}}_{{{len(function.ap)}}}F_{{{len(function.bq)}}}"
        return self._call(name, [*groups, self._print(function.argument)], exp)


def _negated(exponent: Expr) -> Expr:
    return sympy.factor_terms(-exponent)

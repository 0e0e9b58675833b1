"""What a report says of the quantiles and the interval."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import sympy
from sympy import Expr

from exactsar.symbolic.algebra import tidy
from exactsar.symbolic.exact_model import ExactModel
from exactsar.symbolic.f_quantile import FQuantile
from exactsar.symbolic.printing.notation import Notation
from exactsar.symbolic.printing.report_line import Line, equation
from exactsar.symbolic.results import Results


class InverseLines:
    def __init__(self, results: Results, model: ExactModel, notation: Notation) -> None:
        self._d, self._model, self._notation = results, model, notation

    def quantile(self) -> Iterator[Line]:
        name = self._notation.function("q")(self._d.probability)
        yield from self._inverse("quantile", name, self._d.quantile, self._d.probability)

    def median(self) -> Iterator[Line]:
        yield from self._inverse("median", "median", self._d.median, sympy.S.Half)

    def _inverse(self, attribute: str, name: Expr | str, value: Expr, at: Expr) -> Iterator[Line]:
        if len(self._model.scored.multiplicities) == 2:
            yield from self._cases(attribute, name, value, str(at))
            return
        # The equation is shorter, and says more, than the polynomial that it clears to.
        (branch,) = self._model.branches
        (first, below), (second, above) = self._d.terms
        ratio = tidy(-below * first / (above * second), self._d.z, self._d.lam)
        tex = r"%s \text{ is the } %s \text{ in } (%s,\ %s) \text{ at which}"
        parts = (name, self._d.z, branch.low, branch.high)
        yield Line("%s is the %s in (%s, %s) at which", tex, parts, attribute)
        yield equation(FQuantile(at, above, below, evaluate=False), ratio, attribute)

    def interval(self) -> Iterator[Line]:
        ends = self._d.interval
        names = [self._notation.symbol("lambda", side) for side in "LU"]
        tex = r"\text{interval } (%s,\ %s) \text{ for the estimate } %s \text{ at level } %s\colon"
        parts = (*names, self._d.z, self._d.probability)
        yield Line("interval (%s, %s) for the estimate %s at level %s:", tex, parts)
        lines = [self._cases("interval", *end) for end in zip(names, ends, "LU", strict=True)]
        for pair in itertools.zip_longest(*lines):
            yield from filter(None, pair)

    def _cases(self, attribute: str, name: Expr | str, value: Expr, index: str) -> Iterator[Line]:
        """A formula in θ and a quantile f of F, then each case in which an end replaces it."""
        cases = []
        while isinstance(value, sympy.Piecewise):
            cases += [case for case in value.args[:-1] if case.expr is not sympy.nan]
            value = value.args[-1].expr
        names, definitions = {}, []
        for critical in value.atoms(FQuantile):
            f = self._notation.symbol("f", index)
            theta = self._notation.symbol("theta", self._d.z if attribute == "interval" else None)
            names[critical] = f
            definitions.append(equation(f, critical, attribute))
            whole = next(
                node
                for node in sympy.postorder_traversal(value)
                if node.is_Mul and node.has(critical)
            )
            factor, root = whole.as_independent(critical)
            if self._model.domain.value(factor, {self._d.z: 0, self._d.lam: 0}).is_negative:
                factor, root = -factor, -root
            names[whole] = theta * root.xreplace(names)
            definitions.append(equation(theta, factor, attribute))
        yield equation(name, value.xreplace(names), attribute)
        for end, condition in cases:
            tex = r"\text{but } %s = %s \text{ if } %s"
            yield Line("but %s = %s if %s", tex, (name, end, condition.xreplace(names)), attribute)
        yield from definitions

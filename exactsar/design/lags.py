"""`lag(x)` and `lag(x, 2)` in a panel's formula.

Each column inside such a call gives way to a column of the same unit's earlier values, which joins
the data. So `lag(log(x))` is the logarithm of the column "lag(x)".
"""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Container, Iterable

from exactsar.base.errors import InputError

_CALL = re.compile(r"\blag\s*\(")


def syntax_tree(code: str, lookup: str) -> ast.Expression:
    """A factor's Python code, with each name in backticks as a call of the function `lookup`."""
    return ast.parse(re.sub("`([^`]*)`", lambda name: f"{lookup}({name[1]!r})", code), mode="eval")


def lag_name(column: str, steps: int) -> str:
    return f"lag({column})" if steps == 1 else f"lag({column}, {steps})"


def lags_in(texts: Iterable[object], columns: Container[object]) -> dict[str, tuple[str, int]]:
    """By its name, each column of earlier values that the terms read: its source, and the steps."""
    found: dict[str, tuple[str, int]] = {}

    def note(column: str, steps: int) -> bool:
        if column in columns:
            found[lag_name(column, steps)] = column, steps
        return column in columns

    for text in texts:
        if isinstance(text, str) and _CALL.search(text):
            for tree in _calls(text):
                _Lags("Q", note, is_strict=True).visit(tree)
    return found


def with_lagged_columns(tree: ast.AST, lookup: str, columns: Container[object]) -> ast.AST:
    """The code with each lag that the `columns` hold as a call of `lookup`."""
    return _Lags(lookup, lambda *lag: lag_name(*lag) in columns).visit(tree)


def _calls(text: str) -> list[ast.Expression]:
    """Whatever is malformed is left to the formula's own parser, which says why."""
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos import tokenize

    try:
        codes = [t.token for t in tokenize(text) if t.kind and t.kind.value == "python"]
        return [syntax_tree(code.strip(), "Q") for code in codes]
    except (FormulaicError, SyntaxError):
        return []


class _Lags(ast.NodeTransformer):
    def __init__(
        self, lookup: str, is_known: Callable[[str, int], bool], *, is_strict: bool = False
    ) -> None:
        self._lookup, self._is_known, self._is_strict = lookup, is_known, is_strict
        self._steps = self._replaced = 0

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._earlier(node, node.id)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name, first = getattr(node.func, "id", None), node.args[0] if node.args else None
        if name in (self._lookup, "Q") and isinstance(first, ast.Constant):
            return self._earlier(node, str(first.value))
        if name == "lag" and first is not None and (steps := self._steps_of(node)):
            before = self._replaced
            self._steps += steps
            inner: ast.AST = self.visit(first)
            self._steps -= steps
            return inner if self._replaced > before else node
        function = node.func
        self.generic_visit(node)
        node.func = function if name else node.func
        return node

    def _steps_of(self, node: ast.Call) -> int:
        given = [*node.args[1:], *(keyword.value for keyword in node.keywords)]
        steps = getattr(given[0], "value", None) if given else 1
        if len(given) <= 1 and type(steps) is int and steps > 0:
            return steps
        if self._is_strict:
            raise InputError(
                f"{ast.unparse(node)} must go back by a positive whole number of periods. Write "
                "lag(x) or lag(x, 2)."
            )
        return 0

    def _earlier(self, node: ast.AST, column: str) -> ast.AST:
        if not (self._steps and self._is_known(column, self._steps)):
            return node
        self._replaced += 1
        name = ast.Constant(lag_name(column, self._steps))
        return ast.Call(ast.Name(self._lookup, ast.Load()), [name], [])

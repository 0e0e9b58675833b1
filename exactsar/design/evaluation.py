"""formulaic's evaluation of terms, mended where it would give other numbers than were written.

This module loads formulaic, so import it only when a formula needs it.
"""

from __future__ import annotations

import ast
from collections import UserString
from collections.abc import Mapping

import numpy as np
import pandas as pd
from formulaic import FactorValues, Formula, ModelMatrix, ModelSpec
from formulaic.materializers import PandasMaterializer
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS

from exactsar.base.errors import InputError, listing
from exactsar.design.columns import UndefinedLabelsError, shortened
from exactsar.design.lags import syntax_tree, with_lagged_columns

# formulaic lacks the first, and takes the second for x¹⁰.
_OWN = {"sqrt": np.sqrt, "exp10": lambda x: np.power(10.0, x)}
FUNCTIONS = {**TRANSFORMS, **_OWN}
_LOGICAL = (ast.BitAnd, ast.BitOr, ast.BitXor)
_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


def model_matrix(
    side: Formula | ModelSpec, data: pd.DataFrame, *, sparse: bool = False
) -> ModelMatrix:
    """One side of a formula, with a row for each row of the data. A sparse one has every dummy."""
    context = {**_OWN, "_widened": _widened, "_column": data.__getitem__}
    evaluator = _Evaluator(data, context=context)
    form = {"output": "sparse", "ensure_full_rank": False} if sparse else {"output": "numpy"}
    return evaluator.get_model_matrix(side, na_action="ignore", **form)


class _Evaluator(PandasMaterializer):
    INTERFACE_EXPLICIT_OVERRIDES = False

    def _evaluate(self, expr: str, metadata: object, spec: ModelSpec) -> object:
        # formulaic would spell `a b` and `a.b` alike, and give both the centre of the first.
        tree = with_lagged_columns(syntax_tree(expr, "_column"), "_column", self.data.columns)
        code = ast.unparse(_Arithmetic().visit(tree))
        return super()._evaluate(code, metadata, spec)

    def _check_for_nulls(
        self, name: str, values: FactorValues, na_action: object, drop_rows: set[int]
    ) -> None:
        """A row with no label would get no dummy, and so join the baseline."""
        if values.__formulaic_metadata__.kind is not Factor.Kind.CATEGORICAL:
            return
        labels = pd.Series(values.__wrapped__)
        if labels.isna().any():
            raise UndefinedLabelsError(name, labels.isna().to_numpy())
        spelt = pd.Index([str(label) for label in labels.unique()])
        if spelt.has_duplicates:
            raise InputError(
                f"{shortened(name)} has the label {listing(spelt[spelt.duplicated()])} both as a "
                "number and as text. Convert the column to one type."
            )

    def _flatten_encoded_evaled_factor(self, name: str, values: FactorValues) -> dict[str, object]:
        """formulaic takes a string such as "__other__" for its own, and omits that dummy."""
        if isinstance(values, Mapping) and hasattr(values, "__formulaic_metadata__"):
            shown = {UserString(k) if isinstance(k, str) else k: v for k, v in values.items()}
            values = FactorValues(shown, metadata=values.__formulaic_metadata__)
        return super()._flatten_encoded_evaled_factor(name, values)


class _Arithmetic(ast.NodeTransformer):
    """Widens what enters a calculation. To numpy, True + True is True, and exp(True) is 2.719."""

    def visit(self, node: ast.AST) -> ast.AST:
        # Code with a scope of its own cannot see formulaic's context, where `_widened` lives.
        return node if isinstance(node, _SCOPES) else super().visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, _LOGICAL):
            is_power = isinstance(node.op, ast.Pow)
            node.left, node.right = _widen(node.left, is_power), _widen(node.right, is_power)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        # In ~(a * b) the product is meant as "and".
        if isinstance(node.op, ast.Invert) and isinstance(node.operand, ast.BinOp):
            self.generic_visit(node.operand)
            return node
        self.generic_visit(node)
        if isinstance(node.op, ast.USub):
            node.operand = _widen(node.operand)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        name = ast.unparse(node.func)
        function = getattr(np, name[3:], None) if name.startswith("np.") else FUNCTIONS.get(name)
        if isinstance(function, np.ufunc):
            is_logical = any(loop.startswith("?") for loop in function.types)
            if function is np.add or not is_logical:
                node.args = [_widen(argument) for argument in node.args]
        return node


def _widen(node: ast.expr, to_real: bool = False) -> ast.expr:
    return ast.Call(ast.Name("_widened", ast.Load()), [node, ast.Constant(to_real)], [])


def _widened(value: pd.Series, to_real: bool) -> pd.Series:
    """Numbers in 64 bits. Whole numbers stay whole, since they may go on to name dummies."""
    dtype = getattr(value, "dtype", None)
    if not isinstance(dtype, np.dtype) or dtype.kind not in "fiub":
        return value
    wide = np.dtype(float) if to_real else np.promote_types(dtype, np.int64)
    return value if dtype == wide else value.astype(wide)

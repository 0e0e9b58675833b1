"""A formula and a data frame, turned into y and X."""

from __future__ import annotations

import ast
import builtins
import math
import re
import warnings
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy.sparse as sp

from exactsar.base.checks import affordable
from exactsar.base.errors import ExactSarError, InputError, InputWarning, listing, warn
from exactsar.base.stored import Stored
from exactsar.base.types import Array
from exactsar.design import columns, doubtful_values
from exactsar.design.columns import shortened
from exactsar.design.lags import syntax_tree, with_lagged_columns
from exactsar.weights.map_links import FEATURE_KEY, is_geometry

if TYPE_CHECKING:
    from formulaic import Formula

_NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_TERM = rf"(?:{_NAME}|log\({_NAME}\))"
_PLAIN = re.compile(rf" *({_TERM}) *~ *((?:[01]|{_TERM})(?: *\+ *{_TERM})*)( *- *1)? *")
_REASON_ENDS = 160
_IN_FORMULA = " (named in the formula)"
_DOMAIN = "Correct the data, or check the formula: log needs positive values, for one."


@dataclass(frozen=True)
class Terms(Stored, kind="terms"):
    """A formula that fits some data's columns."""

    text: str
    outcome: str
    # The columns that each side reads.
    left: tuple[str, ...]
    right: tuple[str, ...]
    # Those that appear only inside C() or a comparison, where any text will do.
    labels: frozenset[str] = frozenset()
    # What "." stands for.
    available: tuple[str, ...] = ()
    # X's names, if the formula is a plain sum of numeric columns and their logarithms.
    plain: tuple[str, ...] | None = None

    @classmethod
    def read(cls, text: str, frame: pd.DataFrame, reserved: Collection[Hashable] = ()) -> Terms:
        """The terms of a formula. "." leaves out the `reserved` columns of ids and effects."""
        if not isinstance(text, str) or "~" not in text:
            raise InputError(
                f'The formula must be text such as "y ~ x1 + x2", with the outcome before the ~, '
                f"not {shortened(text) if isinstance(text, str) else type(text).__name__!r}."
            )
        return _plain_terms(text, frame) or _general_terms(text, frame, reserved)

    @property
    def outcome_on_right(self) -> tuple[str, ...]:
        """The columns through which the regressors depend on the outcome's own noise.

        In I(y/pop) ~ pop there are none: y, which only the left side reads, can carry the noise.
        """
        random = [name for name in self.left if name not in self.labels] or self.left
        return tuple(random) if set(random) <= set(self.right) else ()

    def evaluate(self, frame: pd.DataFrame) -> tuple[Array, Array, tuple[str, ...]]:
        """y, X and X's names, for rows that have no missing value."""
        if self.plain is not None:
            y, X = _plain_matrix((self.outcome,), frame)[:, 0], _plain_matrix(self.plain, frame)
            names = self.plain
        else:
            y, X, names = self._evaluate_in_general(frame)
        if self.outcome in names:
            raise InputError(
                f"The outcome {shortened(self.outcome)!r} is also on the right of the formula. "
                "Remove it."
            )
        self._warn_of_values(frame, self.left + self.right)
        columns.require_finite((self.outcome,), y, frame.index, _DOMAIN)
        columns.require_finite(names, X, frame.index, _DOMAIN)
        return y, X, names

    def outcomes(self, frame: pd.DataFrame) -> Array:
        """y alone, for rows that may lack the regressors."""
        if self.plain is not None:
            y = _plain_matrix((self.outcome,), frame)[:, 0]
        else:
            from exactsar.design.evaluation import model_matrix
            from exactsar.design.grammar import Grammar

            side, data = (
                Grammar(self.available).parse(self.text).lhs,
                self._variables(frame, self.left),
            )
            with _explained(self.text):
                y = np.asarray(model_matrix(side, data), dtype=float)[:, 0]
        columns.require_finite((self.outcome,), y, frame.index, _DOMAIN)
        return y

    def regressors(self, frame: pd.DataFrame, fitted: pd.DataFrame) -> Array:
        """X for new data, with the levels and centres that the `fitted` data gave."""
        if self.plain is not None:
            new = {name: _numbers(columns.column(frame, name, _IN_FORMULA)) for name in self.right}
            X, names = _plain_matrix(self.plain, pd.DataFrame(new, frame.index)), self.plain
        else:
            from exactsar.design.evaluation import model_matrix
            from exactsar.design.grammar import Grammar

            old = self._variables(fitted, self.right)
            new = {
                name: columns.like(frame[name], old[name]).reset_index(drop=True)
                for name in self.right
            }
            with _explained(self.text):
                spec = model_matrix(Grammar(self.available).parse(self.text).rhs, old).model_spec
                matrix = model_matrix(spec, pd.DataFrame(new, pd.RangeIndex(len(frame))))
                X, names = np.asarray(matrix, dtype=float), spec.column_names
        self._warn_of_values(frame, self.right)
        columns.require_finite(tuple(names), X, frame.index, "Correct the new data.")
        return X

    def columns_reading(self, fitted: pd.DataFrame | None) -> dict[str, list[int]]:
        """For each variable on the right, the columns of X that it enters."""
        found: dict[str, list[int]] = {name: [] for name in self.right}
        if self.plain is not None:
            for j, name in enumerate(self.plain):
                found.get(_column_of(name), []).append(j)
        elif found:
            from exactsar.design.evaluation import model_matrix
            from exactsar.design.grammar import Grammar

            data = self._variables(fitted, self.right)
            with _explained(self.text):
                spec = model_matrix(Grammar(self.available).parse(self.text).rhs, data).model_spec
            for term, places in spec.term_indices.items():
                for name in dict(_uses([term], data)):
                    found[name] += places
        return found

    def sparse_regressors(self, frame: pd.DataFrame) -> sp.csc_array:
        """The right side with every dummy of every term, so that the columns may be collinear."""
        from exactsar.design.evaluation import model_matrix
        from exactsar.design.grammar import Grammar

        self._warn_of_values(frame, self.right)
        data = self._variables(frame, self.right)
        with _explained(self.text.partition("~")[2].strip()):
            side = Grammar(self.available).parse(self.text).rhs
            return sp.csc_array(model_matrix(side, data, sparse=True).__wrapped__, dtype=float)

    def _warn_of_values(self, frame: pd.DataFrame, names: tuple[str, ...]) -> None:
        for name in dict.fromkeys(names):
            values = columns.column(frame, name, _IN_FORMULA)
            if not columns.is_numeric(values):
                doubtful_values.warn_of_spellings(values)
            if name not in self.labels and columns.holds_numbers(values):
                doubtful_values.warn_of_codes(name, values.to_numpy(float), frame.index, self.text)

    def _variables(self, frame: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
        found = {}
        for name in names:
            values = columns.column(frame, name, _IN_FORMULA)
            if name not in self.labels:
                values = columns.as_variable(values, offer_labels=True)
            if isinstance(values.dtype, pd.CategoricalDtype):
                values = values.cat.remove_unused_categories()
            elif not columns.is_numeric(values) and values.dtype.kind not in "mM":
                values = values.astype(object)
            found[name] = values.reset_index(drop=True)
        return pd.DataFrame(found, index=pd.RangeIndex(len(frame)))

    def _evaluate_in_general(self, frame: pd.DataFrame) -> tuple[Array, Array, tuple[str, ...]]:
        from exactsar.design.evaluation import model_matrix
        from exactsar.design.grammar import Grammar

        data = self._variables(frame, tuple(dict.fromkeys(self.left + self.right)))
        for name in self.left:
            if not columns.is_numeric(data[name]) and name not in self.labels:
                raise InputError(
                    f"The outcome {name!r} holds labels such as {data[name].iloc[0]!r}, but the "
                    "model needs numbers. Choose a numeric column."
                )
        with _explained(self.text):
            formula = Grammar(self.available).parse(self.text)
            _require_room(formula.rhs, data)
            y = np.asarray(model_matrix(formula.lhs, data), dtype=float)
            if len(formula.rhs) == 0:
                X, names = np.empty((len(data), 0)), ()
            else:
                matrix = model_matrix(formula.rhs, data)
                X, names = np.asarray(matrix, dtype=float), tuple(matrix.model_spec.column_names)
        if y.shape != (len(data), 1):
            raise InputError(
                f"The outcome {shortened(self.outcome)!r} must be one column of numbers."
            )
        return y[:, 0], X, names


def _numbers(values: pd.Series) -> Array:
    numbers = columns.as_variable(values if columns.is_numeric(values) else values.astype(object))
    if not columns.is_numeric(numbers):
        raise InputError(f"Column {values.name!r} holds text, but the model needs numbers.")
    return np.asarray(numbers, dtype=float)


def _column_of(term: str) -> str:
    return term[4:-1] if term.endswith(")") else term


def _plain_terms(text: str, frame: pd.DataFrame) -> Terms | None:
    """The terms of a sum of numeric columns and their logarithms, or None for another formula."""
    # In CPU time the Columbus fit takes 2.1 ms this way. Through formulaic it takes 7.4 ms, and
    # 130 ms more the first time, for the import.
    match = _PLAIN.fullmatch(text)
    if match is None:
        return None
    outcome, parts = match[1], [part.strip() for part in match[2].split("+")]
    terms = [part for part in parts if part not in ("0", "1")]
    used = [_column_of(term) for term in (outcome, *terms)]
    if len(set(terms)) < len(terms) or {"Intercept", "log"}.intersection(used):
        return None
    if not all(columns.is_numeric(columns.column(frame, name, _IN_FORMULA)) for name in used):
        return None
    names = terms if parts[0] == "0" or match[3] else ["Intercept", *terms]
    return Terms(text, outcome, (used[0],), tuple(dict.fromkeys(used[1:])), plain=tuple(names))


def _plain_matrix(names: tuple[str, ...], frame: pd.DataFrame) -> Array:
    matrix = np.ones((len(frame), len(names)), order="F")
    for j, name in enumerate(names):
        if name != "Intercept":
            matrix[:, j] = frame[_column_of(name)].to_numpy(dtype=float)
        if name.endswith(")"):
            with np.errstate(all="ignore"):
                np.log(matrix[:, j], out=matrix[:, j])
    return matrix


def _general_terms(text: str, frame: pd.DataFrame, reserved: Collection[Hashable]) -> Terms:
    from exactsar.design.grammar import Grammar

    shapes = (name for name, values in frame.items() if is_geometry(values))
    reserved = [*reserved, *shapes, frame.attrs.get(FEATURE_KEY)]
    available = tuple(c for c in frame.columns if isinstance(c, str) and c not in reserved)
    with _explained(text):
        grammar = Grammar(available)
        formula = grammar.parse(text)
        sides = getattr(formula, "lhs", None), getattr(formula, "rhs", None)
        if any(side is None or isinstance(side, tuple) for side in sides) or len(formula.lhs) != 1:
            raise InputError(
                f"The formula {shortened(text)!r} must have one outcome and one ~, as in "
                '"y ~ x1 + x2". For a sum as the outcome write I(a + b), and to fit fixed effects '
                "use absorb."
            )
        left = list(_uses(formula.lhs, frame))
        if grammar.met_dot:
            available = tuple(name for name in available if name not in dict(left))
            grammar = Grammar(available)
            formula = grammar.parse(text)
        right = list(_uses(formula.rhs, frame))
    for power in grammar.idle_powers:
        warn(
            f"In a formula, {power} crosses a term with itself, which leaves it as it was. For "
            f"the power, write I({power}).",
            InputWarning,
        )
    if grammar.met_dot and (unnamed := [c for c in frame.columns if not isinstance(c, str)]):
        warn(
            f'The "." leaves out the columns {listing(unnamed)}, whose names are not text. To use '
            "them, rename them, as with data.rename(columns=str).",
            InputWarning,
        )
    as_values = {name for name, is_label in left + right if not is_label}
    left_names, right_names = (tuple(dict(side)) for side in (left, right))
    labels = frozenset(left_names + right_names) - as_values
    outcome = ":".join(factor.expr for factor in formula.lhs[0].factors)
    if not left_names:
        raise InputError(
            f"The outcome {shortened(outcome)!r} names no column. Put one before the ~."
        )
    return Terms(text, outcome, left_names, right_names, labels, available)


def _uses(side: Formula, frame: pd.DataFrame) -> Iterator[tuple[str, bool]]:
    """Each column that one side reads, and whether as a label.

    formulaic's `required_variables` misses those inside transforms such as center().
    """
    from exactsar.design.evaluation import FUNCTIONS

    for factor in (factor for term in side for factor in term.factors):
        if factor.eval_method.value == "lookup":
            columns.column(frame, factor.expr, _IN_FORMULA)
            yield factor.expr, False
        elif factor.eval_method.value == "python":
            tree = with_lagged_columns(syntax_tree(factor.expr, "Q"), "Q", frame.columns)
            local = {n.arg for n in ast.walk(tree) if isinstance(n, ast.arg)}
            local |= {name for name, _ in _names(tree, False, ast.Store)}
            for name, is_label in _names(tree, False, ast.Load):
                known = name in FUNCTIONS or hasattr(builtins, name)
                if name not in local and (name in frame.columns or not known):
                    columns.column(frame, name, _IN_FORMULA)
                    yield name, is_label


def _names(node: ast.AST, is_label: bool, use: type) -> Iterator[tuple[str, bool]]:
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Name) and isinstance(node.ctx, use):
        yield node.id, is_label
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        children.remove(node.func)
        is_label = node.func.id == "C" or (is_label and node.func.id == "Q")
        if node.func.id == "Q" and use is ast.Load and isinstance(node.args[0], ast.Constant):
            yield str(node.args[0].value), is_label
    elif isinstance(node, ast.Compare):
        is_label = any(isinstance(getattr(side, "value", None), str) for side in children)
    else:
        is_label = isinstance(node, ast.Attribute) and node.attr in ("str", "dt", "isin", "astype")
    for child in children:
        yield from _names(child, is_label, use)


def _require_room(side: Formula, data: pd.DataFrame) -> None:
    """Count the dummies before they are built."""
    if len(side) > len(data):
        raise InputError(
            f"The formula has {len(side):,} terms, but {len(data):,} units set the limit at "
            f"{len(data) - 2:,}. Use fewer regressors or more units."
        )
    width = 0
    for term in side:
        levels = {}
        for factor in term.factors:
            inner = re.match(r"C\(`?([^`,()]+)`?[,)]", factor.expr)
            name = inner[1] if inner else factor.expr
            if name in data.columns and (inner or not columns.is_numeric(data[name])):
                levels[name] = data[name].nunique()
        for name, count in levels.items():
            if count == len(data) > 2:
                raise InputError(
                    f"Column {name!r} has another label in each row, such as "
                    f"{listing(data[name][:2])}, so its dummies would fit the data perfectly. "
                    "Convert it to numbers, or leave it out."
                )
        width += math.prod(levels.values())
        what = f"The {width:,} dummies up to the term {shortened(term)}"
        affordable(24.0 * width * len(data), what, "Use fewer, or fit with absorb instead.")


@contextmanager
def _explained(text: str) -> Iterator[None]:
    """A formula is code, so it can fail in any way. What it leaves undefined is named later."""
    from formulaic.errors import DataMismatchWarning

    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            warnings.simplefilter("error", np.exceptions.ComplexWarning)
            yield
    except (ExactSarError, MemoryError):
        raise
    except DataMismatchWarning as warning:
        labels = re.search(r"\{.*\}", str(warning))
        raise InputError(
            f"The data have labels that the model has no dummy for: {labels[0] if labels else ''}. "
            "Use only the labels that it knows."
        ) from None
    except Exception as error:
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)).split("\n\n")[0].strip().rstrip(".")
        if len(reason) > 2 * _REASON_ENDS:
            # The parser quotes the term first, and gives the cause last.
            reason = f"{reason[:_REASON_ENDS]} ... {reason[-_REASON_ENDS:]}"
        raise InputError(
            f"The formula {shortened(text)!r} cannot be used: {reason}. Write it as in "
            '"log(y) ~ x + I(x**2) + C(group)", with backticks around a name that has spaces.'
        ) from error

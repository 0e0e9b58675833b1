"""A family with other values for its symbols."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import sympy
from sympy import Expr

from exactsar.base.checks import whole_number
from exactsar.base.errors import InputError, listing
from exactsar.base.rationals import exact, has_symbols
from exactsar.base.types import Exact, Size
from exactsar.symbolic.invariant_regressors import Regressors
from exactsar.symbolic.structure import least_sizes
from exactsar.weights.block_links import BlockLinks
from exactsar.weights.lattices import LatticeLinks
from exactsar.weights.links import Links
from exactsar.weights.patterns import Pattern
from exactsar.weights.products import ProductLinks


def symbols_of(weights: Links, X: Regressors, periods: Expr | None) -> set[Expr]:
    symbols = set(weights.symbols) | (set() if periods is None else periods.free_symbols)
    if isinstance(X, dict):
        symbols = symbols.union(*(count.free_symbols for count in X.values()))
    return symbols


def find(key: Expr | str, symbols: Collection[Expr]) -> Expr:
    """The symbol with this name, whatever assumptions it carries."""
    for symbol in symbols:
        if str(symbol) == str(key):
            return symbol
    known = f"its symbols are {listing(sorted(symbols, key=str), 12)}" if symbols else "it has none"
    raise InputError(
        f"{key} is not a symbol of this family: {known}. For z and λ, substitute in a result such "
        "as d.cdf, or use d.law(lam)."
    )


def substitute(
    weights: Links, X: Regressors, periods: Expr | None, pairs: Mapping[Expr | str, Exact]
) -> tuple[Links, Regressors, Expr | None]:
    symbols = symbols_of(weights, X, periods)
    values = {find(k, symbols): sympy.sympify(exact(str(k), v)) for k, v in pairs.items()}

    for name, size, least in least_sizes(weights):
        if has_symbols(size) and not has_symbols(_put(size, values)):
            whole_number(f"{name}, here {size},", sympy.sympify(_put(size, values)), least)
    if isinstance(X, dict):
        X = {_put(value, values): _put(dimension, values) for value, dimension in X.items()}
    return _with_values(weights, values), X, None if periods is None else periods.xreplace(values)


def _put(part: Exact, values: dict[Expr, Expr]) -> Exact:
    return exact("A weight", sympy.sympify(part).xreplace(values)) if has_symbols(part) else part


def _with_values(weights: Links, values: dict[Expr, Expr]) -> Links:
    def count(part: Size) -> Size:
        value = _put(part, values)
        return value if has_symbols(value) else int(value)

    if isinstance(weights, ProductLinks):
        first, second = (_with_values(factor, values) for factor in (weights.first, weights.second))
        return replace(weights, first=first, second=second)
    if isinstance(weights, LatticeLinks):
        return replace(weights, shape=tuple(map(count, weights.shape)))
    if isinstance(weights, BlockLinks):
        patterns = tuple(
            Pattern(
                tuple(map(count, pattern.sizes)),
                tuple(tuple(_put(link, values) for link in row) for row in pattern.links),
                count(pattern.copies),
                tuple(map(count, pattern.cells)),
            )
            for pattern in weights.raw_patterns
        )
        weights = replace(weights, raw_patterns=patterns, name=_renamed(weights.name, values))
        weights.check_scaling()
    return weights


def _renamed(name: str, values: dict[Expr, Expr]) -> str:
    shown = {str(s): str(v) if v.is_Atom else f"({v})" for s, v in values.items()}
    # The first words of a name describe the family; its sizes follow "of".
    kind, of, sizes = name.partition(" of ")
    return kind + of + re.sub(r"\w+", lambda word: shown.get(word[0], word[0]), sizes)

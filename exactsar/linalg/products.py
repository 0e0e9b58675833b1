"""Columns h ⊗ v in a balanced panel: a path over the periods, times a pattern over the units."""

from __future__ import annotations

import scipy.sparse as sp

from exactsar.base.types import Array
from exactsar.linalg.span import Span, as_columns


def with_products(span: Span, paths: Array, patterns: sp.csc_array) -> Span:
    """`span`, whose levels are those of one period, with the column h_j ⊗ v_j for each j."""
    columns = sp.vstack([patterns @ sp.diags_array(row) for row in paths], format="csc")
    return span.extended(span.basis_beyond(as_columns([columns])))

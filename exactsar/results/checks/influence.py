"""The rows on which λ̂ rests."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from exactsar.base.cautions import Caution
from exactsar.base.errors import quietly
from exactsar.base.types import Array
from exactsar.design.columns import name_rows
from exactsar.design.design import Design
from exactsar.estimation.covariance.score_forms import orthonormal_effects, removed_span
from exactsar.linalg.span import Span
from exactsar.results import abilities
from exactsar.results.checks.pulls import first_order_pulls
from exactsar.results.checks.refit import comparison, lams_on
from exactsar.results.fitted import Fitted

# A row stands out with a residual of this many robust deviations, or with this leverage.
_GROSS, _LEVERAGE = 5.0, 0.6
# Rows within this factor of the grossest are tried together, unless they are more than this many.
_ALIKE, _MOST_TOGETHER = 1.5, 10
# Residuals with under this share of the sum of squares do not move λ̂ by chance.
_SHARE = 0.03
_NO_RESIDUAL = 1e-9


def influence(fit: Fitted) -> pd.DataFrame:
    fit.abilities.require(abilities.INFLUENCE)
    removed = removed_span(fit.estimate)
    if found := _culprits(fit, removed):
        # Beside a gross error, the others' pulls would only say how near to it they lie.
        rows, other = found
        with quietly():
            pulls = first_order_pulls(Fitted(_unobserving(fit.design, rows), fit.options))
        pulls[rows] = fit.estimate.lam - other
    else:
        pulls = first_order_pulls(fit)
    names = ["pull"] if fit.order == 1 else [f"pull_{name}" for name in fit.parameters.names]
    values = np.column_stack([pulls, _studentised(fit, removed), removed.leverages()])
    return fit.by_row(values, [*names, "residual", "leverage"])


def influential_rows(fit: Fitted) -> Iterator[Caution]:
    is_covered = fit.abilities.allow(abilities.INFLUENCE)
    if is_covered and (found := _culprits(fit, removed_span(fit.estimate))):
        rows, other = found
        sizes = comparison(fit, "without them" if len(rows) > 1 else "without that row", other)
        yield Caution(
            "BiasWarning",
            f"The estimate rests on {_named(fit, rows)}, far from the rest.{sizes} Check the "
            'values there. To leave one out, make it missing and give missing="unobserved". '
            "influence() has every row's pull.",
        )


def _culprits(fit: Fitted, removed: Span) -> tuple[Array, Array] | None:
    """Rows that stand out and move a λ̂ by over its standard error, and the λ̂ without them."""
    squares = fit.estimate.residuals**2
    for rows in _suspects(fit, removed):
        other = lams_on(_unobserving(fit.design, rows), fit)
        # Gross rows widen the standard errors too.
        errors = _standard_errors(fit) * np.sqrt(max(1 - squares[rows].sum() / squares.sum(), 0))
        if other is not None and (np.abs(other - fit.estimate.lam) > errors).any():
            return rows, other
    return None


def _named(fit: Fitted, rows: Array) -> str:
    design, W = fit.design, fit.design.weights[0]
    mask = np.isin(np.arange(len(design.y)), rows)
    has_ids = W.labels is not None or design.origin.cells is not None
    return name_rows(design.index, mask) + (f" (id {W.name_units(mask)})" if has_ids else "")


def _standard_errors(fit: Fitted) -> Array:
    """For normal errors, since an outlier widens a sandwich by its own pull."""
    return np.sqrt(fit.lams_of(fit.by_likelihood.information.covariance().diagonal()))


def _studentised(fit: Fitted, removed: Span) -> Array:
    own, e = 1 - removed.leverages(), fit.estimate.residuals
    return np.asarray(e / np.sqrt(np.where(own > _NO_RESIDUAL, own, np.inf) * (e @ e) / own.sum()))


def _suspects(fit: Fitted, removed: Span) -> Iterator[Array]:
    """The sets of rows that are worth a fit without them. Like outliers hide each other."""
    sizes, e = np.abs(_studentised(fit, removed)), fit.estimate.residuals
    if sizes.max() > _GROSS * np.median(sizes[sizes > 0]) / ndtri(0.75):
        # A share s of noise shrinks λ̂ by about sλ.
        least = _SHARE / max(1, _SHARE * np.abs(fit.estimate.lam / _standard_errors(fit)).max())
        alike = np.flatnonzero(sizes > sizes.max() / _ALIKE)
        together = [alike] if 1 < len(alike) <= _MOST_TOGETHER else []
        for rows in (*together, sizes.argmax(0, keepdims=True)):
            if e[rows] @ e[rows] > least * (e @ e):
                yield rows
    of_effects = orthonormal_effects(fit.estimate).leverages()
    leverages = (removed.leverages() - of_effects) / np.maximum(1 - of_effects, _NO_RESIDUAL)
    # A row with a dummy of its own has no residual, and is out already.
    leverages[sizes == 0] = 0
    if leverages.max() > max(_LEVERAGE, _GROSS * leverages.mean()):
        yield leverages.argmax(0, keepdims=True)


def _unobserving(design: Design, rows: Array) -> Design:
    mask = np.zeros(len(design.y), bool) if design.unobserved is None else design.unobserved.copy()
    mask[rows] = True
    return replace(design, unobserved=mask)

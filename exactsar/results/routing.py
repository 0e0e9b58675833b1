"""Whether a fit takes the matrix-free route."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from exactsar.base.errors import InputError, PrecisionError
from exactsar.design.design import Design
from exactsar.linalg import routes
from exactsar.linalg.span import is_constant_within
from exactsar.results import abilities
from exactsar.results.abilities import Abilities, Trait
from exactsar.results.options import Options
from exactsar.weights.panel_links import PanelLinks

_Fit = TypeVar("_Fit")


def on_its_route(design: Design, options: Options, fit: Callable[[Design, Options], _Fit]) -> _Fit:
    """The fit, with "auto" settled in its options, so that a stored one keeps its route."""
    free, factorised = (replace(options, route=name) for name in ("matrix-free", "factorised"))
    able, W = Abilities(factorised, len(design.weights), design), design.weights[0].operator.one
    # These need no factorisation anyway, and have no numerical error.
    is_moot = Trait.NO_LAM in able.traits or W.route is routes.Route.STRUCTURED
    if options.route == "factorised" or is_moot:
        return fit(design, factorised)
    reason = _refusal(able)
    if options.route == "matrix-free":
        if reason:
            raise InputError(reason, advice="Leave out route= (--route) for any other fit.")
        return fit(design, free)
    # A fit by moments needs no factorisation either.
    if reason and Trait.MOMENTS not in able.traits and W.defies_factorising:
        raise InputError(
            f"These weights are too large to factorise. {reason}",
            advice='Fit one of those, or give estimator="moments" (--estimator moments).',
        )
    if reason or not (_is_slow_panel(design) or W.is_slow_to_factorise):
        return fit(design, factorised)
    try:
        return fit(design, replace(free, may_factorise=not W.defies_factorising))
    except PrecisionError:
        if W.defies_factorising:
            raise
    return fit(design, factorised)


def _is_slow_panel(design: Design) -> bool:
    """Whether the units' effects tie many uneven periods into one system with a full factor."""
    panel = design.weights[0]
    if not isinstance(panel, PanelLinks) or panel.present.all() or not routes.may_be_slow(panel.n):
        return False
    units = panel.present.nonzero()[1]
    labels = (effect for effect in design.effects.values() if isinstance(effect, np.ndarray))
    if not any(is_constant_within(g, units) and is_constant_within(units, g) for g in labels):
        return False
    parts = np.bincount(panel.units.operator.components)
    return routes.is_slow_panel(parts.tolist(), panel.n / panel.units.n)


def _refusal(able: Abilities) -> str:
    options, reason = able.options, able.refusal(abilities.MATRIX_FREE_FIT, advise=False)
    for name in ("cov", "elimination"):
        if (value := getattr(options, name)) != getattr(Options, name):
            reason = reason or f'The matrix-free route does not cover {name}="{value}".'
    return (
        reason and f"{reason} It fits the plain lag, Durbin and error models by their likelihood."
    )

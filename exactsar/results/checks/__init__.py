"""A fit's cautions: the warnings that fitting gave, and what a closer look finds.

A check is a function of the fit that yields a `Caution` for each doubt, and is listed here.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

from exactsar.base import errors
from exactsar.base.cautions import Caution
from exactsar.inference.connectivity import connectivity_warning
from exactsar.results.checks import (
    dynamics,
    group_effects,
    influence,
    moments,
    origin,
    outcome,
    serial,
    tails,
)
from exactsar.results.fitted import Fitted

Check: TypeAlias = Callable[[Fitted], Iterable[Caution]]


def _connectivity(fit: Fitted) -> Iterator[Caution]:
    found = map(
        connectivity_warning,
        fit.design.weights if fit.order and fit.estimator.has_likelihood else (),
    )
    return (Caution("BiasWarning", message) for message in found if message)


# These are cheap, run at each fit, and warn.
_AT_ONCE: tuple[Check, ...] = (
    outcome.on_right,
    outcome.own_past,
    origin.of_origin,
    moments.weak_instruments,
    moments.out_of_range,
    moments.few_clusters,
)
# These run only for a report, and do not warn.
_ON_REQUEST: tuple[Check, ...] = (
    _connectivity,
    dynamics.of_dynamics,
    outcome.binary,
    outcome.demeaned,
    group_effects.lacking,
    influence.influential_rows,
    tails.heavy_tails,
    serial.serial_correlation,
    moments.invalid_instruments,
)


def warn_of(fit: Fitted) -> None:
    for check in _AT_ONCE:
        for caution in check(fit):
            errors.warn(caution.message, getattr(errors, caution.kind))


def cautions_of(fit: Fitted) -> tuple[Caution, ...]:
    found = (caution for check in _ON_REQUEST for caution in check(fit))
    return tuple(dict.fromkeys([*fit.warned, *found]))

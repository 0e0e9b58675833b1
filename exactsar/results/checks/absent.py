"""The warning for rows that left W although the user has not said that their units do not exist."""

from __future__ import annotations

from collections.abc import Callable

from exactsar.base.errors import ExactSarError, InputWarning, quietly, warn
from exactsar.design.design import Design
from exactsar.results.checks.refit import stated
from exactsar.results.fitted import Fitted
from exactsar.weights.panel_links import PanelLinks

# Up to this many rows, the fit under the other reading takes a fraction of a second.
_CHEAP_ROWS = 2000


def warn_of_absent(fit: Fitted, as_unobserved: Callable[[], Design]) -> None:
    design = fit.design
    what = "cell(s)" if isinstance(design.weights[0], PanelLinks) else "unit(s)"
    is_cheap = fit.order and len(design.y) + design.absent <= _CHEAP_ROWS
    warn(
        f"{design.absent:,} {what} with no data were read as absent: they left W, as if they did "
        f"not exist{_giving(fit)}. If they exist and still move their neighbours, as with "
        'non-response, that can bias λ̂ badly. Give missing="unobserved" (--missing unobserved) for '
        f'that reading{_other(fit, as_unobserved) if is_cheap else ""}, or missing="absent" to '
        "confirm this one.",
        InputWarning,
    )


def _giving(fit: Fitted) -> str:
    values = stated(fit, fit.maximum.lam)
    return values and f", which gives {values}"


def _other(fit: Fitted, as_unobserved: Callable[[], Design]) -> str:
    try:
        with quietly():
            return _giving(Fitted(as_unobserved(), fit.options))
    except ExactSarError:
        return ", although these data give no estimate under it"

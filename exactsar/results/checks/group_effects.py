"""Group weights with no effect for each group, where λ̂ takes up whatever the members share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from exactsar.base.cautions import Caution
from exactsar.results.checks.outcome import are_absorbed, panel_units
from exactsar.results.checks.refit import comparison, lams_on
from exactsar.results.fitted import Fitted
from exactsar.weights.panel_links import PanelLinks


def lacking(fit: Fitted) -> Iterator[Caution]:
    design, links = fit.design, fit.design.weights[0]
    W = (links.units if isinstance(links, PanelLinks) else links).operator
    sizes = np.bincount(W.components)
    is_groups = np.all(W.neighbour_counts >= sizes[W.components] - 1) and (sizes > 1).sum() > 1
    if not (fit.model.lags_outcome and is_groups):
        return
    groups = W.components[panel_units(links)] if isinstance(links, PanelLinks) else W.components
    if are_absorbed(fit, groups, by_regressors=True):
        return
    other = lams_on(replace(design, effects={**design.effects, "groups of W": groups}), fit)
    sizes_text = comparison(fit, "with an effect for each group", other) or (
        " These data give no estimate beside such effects, which needs groups of unequal sizes and "
        "regressors that vary within them."
    )
    yield Caution(
        "BiasWarning",
        "W is group weights and the groups have no effects, so λ̂ counts whatever their members "
        "share, such as a teacher, as their influence on each other. To allow for that, give the "
        f"groups' column as absorb= (--absorb).{sizes_text}",
    )

"""Whether λ̂ depends on the outcome's origin, through islands or other unequal row sums.

Adding c to y adds c(1 − λW)ι to (I − λW)y. The regressors take that up only if they span Wι.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from exactsar.base.cautions import Caution
from exactsar.base.types import Array
from exactsar.design import islands
from exactsar.design.assembly import with_island_intercepts, with_row_sums
from exactsar.estimation.parameters import Role
from exactsar.results.checks.refit import comparison, lams_on
from exactsar.results.fitted import Fitted

# The origin matters once moving it to the mean, and by one deviation more, would change what the
# regressors leave of Wy by this share.
_MATTERS = 0.1
# Row sums that differ by less than this share are equal but for rounding.
_EQUAL = 1e-9


def of_origin(fit: Fitted) -> Iterator[Caution]:
    design = fit.design
    notes, (has_islands, has_other_sums) = " ".join(design.island_warnings), _causes(fit)
    if has_islands or has_other_sums:
        of_islands, of_sums = _shares(fit)
        if has_islands and (of_islands > _MATTERS or (notes and of_islands > _EQUAL)):
            other = lams_on(with_island_intercepts(design), fit)
            notes = notes or f"Some units have no neighbours. {islands.ADVICE}"
            notes += comparison(fit, 'with islands="intercept"', other)
        if has_other_sums and of_sums > _MATTERS:
            yield Caution("BiasWarning", _on_row_sums(fit))
    if notes:
        yield Caution("IslandWarning", notes)


def _row_sums(fit: Fitted) -> list[Array]:
    """Of each matrix that lags the outcome."""
    lagging = (fit.weights[p.matrix] for p in fit.parameters if p.role is Role.LAG)
    return [W.lag(np.ones(W.n)) for W in lagging]


def _causes(fit: Fitted) -> tuple[bool, bool]:
    """Whether some rows sum to zero, and whether the others' sums differ."""
    has_islands = has_other_sums = False
    for sums in _row_sums(fit):
        linked = sums[sums != 0]
        has_islands |= len(linked) < len(sums)
        has_other_sums |= bool(linked.size and np.ptp(linked) > _EQUAL * np.abs(linked).max())
    return has_islands, has_other_sums


def _shares(fit: Fitted) -> tuple[float, float]:
    """The shares that the islands, and the other rows' sums, add to Wy as the origin moves."""
    sample, scales, y = fit.sample, fit.scales, fit.design.y
    Q = np.linalg.qr(sample.space.project(sample.X))[0]

    def left(values: Array) -> float:
        within = sample.space.project(values / scales)
        return float(np.linalg.norm(within - Q @ (Q.T @ within)))

    reach, found = abs(y.mean()) + y.std(), np.zeros(2)
    # With no intercept, the user has chosen the origin.
    has_intercept = left(np.ones(len(y))) <= _EQUAL * np.linalg.norm(1 / scales)
    lagging = (p for p in fit.parameters if p.role is Role.LAG)
    for p, sums in zip(lagging, _row_sums(fit), strict=True):
        size, whole = left(fit.weights[p.matrix].lag(y)), left(sums)
        if whole > _EQUAL * np.linalg.norm(sums / scales):
            level = sums[sums != 0].mean() * (sums != 0)
            parts = left(level), has_intercept * min(whole, left(sums - level))
            found = np.maximum(found, reach * np.array(parts) / size)
    return float(found[0]), float(found[1])


def _on_row_sums(fit: Fitted) -> str:
    sums = max(_row_sums(fit), key=np.ptp)
    sizes = comparison(fit, "with row_sums=True", lams_on(with_row_sums(fit.design), fit))
    return (
        f"The row sums of W differ, from {sums.min():.4g} to {sums.max():.4g}, so the estimate of "
        "λ depends on the origin of y: it changes if a constant is added to y. Give row_sums=True "
        '(--row-sums) to add them as a regressor, which frees it, or scale W by normalize("row").'
        f"{sizes}"
    )

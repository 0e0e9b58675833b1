"""Which regressors `lagged=` names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

# None for no lagged regressors, True for all, or their names.
Lagged: TypeAlias = str | Sequence[str] | Literal[True] | None
_IDLE = str.maketrans("", "", " `")


def columns_named(lagged: Lagged, names: Sequence[str]) -> dict[str, list[int]]:
    """For each name in `lagged`: its column, or all the dummies of its factor, or none."""
    if lagged is None or lagged is True:
        return {}
    asked = [lagged] if isinstance(lagged, str) or not np.iterable(lagged) else list(lagged)

    def matching(term: str, among: Sequence[str]) -> list[int]:
        return [j for j, name in enumerate(among) if name == term or name.startswith(f"{term}[")]

    # A formula respaces its terms, and drops their backticks.
    bare = [name.translate(_IDLE) for name in names]
    return {t: matching(t, names) or matching(str(t).translate(_IDLE), bare) for t in asked}

"""Type names shared by the layers."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Left loose on purpose: arithmetic between numpy's precise dtypes defeats the checker.
Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
# An int, a Fraction or a sympy expression.
Exact: TypeAlias = Any
# The two ends of an interval, such as a parameter space.
Range: TypeAlias = tuple[float, float]

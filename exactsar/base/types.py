"""Type names shared by the layers.

Names in quotes belong to packages that are slow to import, and are for the checker only.
"""

from __future__ import annotations

from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
import numpy.typing as npt

if TYPE_CHECKING:
    import mpmath
    import pandas as pd
    import sympy

# Left loose on purpose: arithmetic between numpy's precise dtypes defeats the checker.
Array: TypeAlias = npt.NDArray[Any]
# Numbers as users may give them: one, a list, an array, or a pandas column or frame.
ArrayLike: TypeAlias = Union[npt.ArrayLike, "pd.Series", "pd.DataFrame"]
# A number that was never rounded. An expression may hold symbols.
Exact: TypeAlias = Union[int, Fraction, "sympy.Expr"]
# One number as users may give it. Text is a decimal or a ratio, such as "0.3" or "1/3".
Real: TypeAlias = Union[Exact, float, Decimal, str, np.integer, np.floating, "mpmath.mpf"]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
# The two ends of an interval, such as a parameter space.
Range: TypeAlias = tuple[float, float]
# A count of units or groups: an int, or an expression in symbols. The checker would refuse the
# union wherever an array is built, since it cannot see that `require_numbers` came first.
Size: TypeAlias = "sympy.Expr"

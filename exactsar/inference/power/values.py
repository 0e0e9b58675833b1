"""Numbers that carry their simulation error."""

from __future__ import annotations

from typing import Self

import numpy as np

from exactsar.base.stored import Call, stored
from exactsar.base.types import Array
from exactsar.quadform.distribution import Result


class Figure(float):
    """A float with its `standard_error`, which is None unless it was simulated."""

    standard_error: float | None

    def __new__(cls, value: float, standard_error: float | None = None) -> Self:
        figure = super().__new__(cls, value)
        figure.standard_error = standard_error
        return figure

    def __repr__(self) -> str:
        if self.standard_error is None:
            return repr(float(self))
        return f"{float(self):.6g} ± {self.standard_error:.2g}"

    def __reduce__(self) -> Call:
        return stored("figure", value=float(self), standard_error=self.standard_error)


class Figures(np.ndarray):
    """An array with the `standard_error` of each entry. A slice of it has None."""

    standard_error: Array | None = None

    @classmethod
    def of(cls, values: Array, standard_error: Array | None) -> Figures:
        figures = values.view(cls)
        figures.standard_error = standard_error
        return figures

    def __array_wrap__(self, array: Array, context: object = None, scalar: bool = False) -> Result:
        return np.asarray(array)[()]

    def __reduce_ex__(self, protocol: object) -> Call:
        return stored("figures", values=np.asarray(self), standard_error=self.standard_error)

"""The base of this package's own sympy functions."""

from __future__ import annotations

import sys
from collections.abc import Callable

import mpmath
import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr
from sympy.printing.printer import Printer


class Printed(sympy.Function):
    """A real function that prints as `shown()`, and evaluates by `value(digits)`."""

    is_real = True

    @property
    def is_number(self) -> bool:
        return not self.free_symbols

    def shown(self) -> Expr:
        """Each subclass gives this. sympy's metaclass would not enforce `abstractmethod`."""
        raise NotImplementedError

    def _sympystr(self, printer: Printer) -> object:
        return printer._print(self.shown())

    _pretty = _sympystr

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        text = self._latex_body(printer)
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"

    def _latex_body(self, printer: Printer) -> str:
        return str(printer._print(self.shown()))

    def _eval_evalf(self, precision: int) -> Expr | None:
        if self.free_symbols:
            return None
        return self.value(mpmath.libmp.prec_to_dps(precision) + 2)

    def value(self, digits: int) -> Expr | None:
        return None

    @classmethod
    def _imp_(cls, *args: ArrayLike) -> ArrayLike:
        """What `lambdify` calls."""
        return elementwise(cls, *args)


def elementwise(build: Callable[..., Expr], *args: ArrayLike) -> ArrayLike:
    """An expression at each element of the arguments, to mpmath's present precision."""

    def at(*values: float) -> float | mpmath.mpf | Expr:
        result = build(*values).evalf(mpmath.mp.dps)
        number = float if mpmath.mp.dps <= sys.float_info.dig else mpmath.mpf
        return number(result) if result.is_Number else result

    values = np.frompyfunc(at, len(args), 1)(*args)
    return np.array(values.tolist()) if isinstance(values, np.ndarray) else values

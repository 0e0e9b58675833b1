"""Zonal polynomials in symbols, and how fast their series reach the functions that they sum to."""

import math

import numpy as np
import sympy
from _shared import arguments

from exactsar import zonal


def main() -> None:
    orders = (2, 5) if arguments(__doc__).quick else (2, 5, 10, 20, 30)
    a, b, c = sympy.symbols("a b c")
    for kappa in ([3], [2, 1], [1, 1, 1]):
        print(f"C_{kappa} = {zonal.partition(kappa, [a, b, c])}")
    print(f"C_[1, 1] of a matrix = {zonal.partition([1, 1], sympy.Matrix([[a, b], [b, c]]))}")
    print(f"Mixture weights = {zonal.mixture_weights([1, a], df=2, count=3, phi=1).tolist()}")
    x = np.array([0.4, 0.25, -0.3, 0.1])
    print("\nRelative errors of the partial sums:\n\norder  exp(tr A)  det(I − A)^(−3/2)")
    for order in orders:
        first = zonal.hyper([], [], x, order=order) / math.exp(x.sum()) - 1
        second = zonal.hyper([1.5], [], x, order=order) * np.prod(1 - x) ** 1.5 - 1
        print(f"{order:5} {first:10.1e} {second:18.1e}")


if __name__ == "__main__":
    main()

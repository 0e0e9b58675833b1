"""Zonal polynomials, and the series that are built on them.

A matrix is given by its eigenvalues. Results are floats, or with `digits` mpmath numbers with every
digit right, or sympy expressions if an input holds symbols. Numbers are exact, and a float means
the decimal it prints as.
"""

from exactsar.zonal.any_partition import hyper, partition
from exactsar.zonal.top_order import hyp1f1, mixture_weights, polynomial

__all__ = ["hyp1f1", "hyper", "mixture_weights", "partition", "polynomial"]

"""Closed forms derived with sympy from the structure of a family.

Internal: the public names are those of `exactsar.__all__`.
"""

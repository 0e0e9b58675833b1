"""Closed forms derived with sympy from the structure of a family."""

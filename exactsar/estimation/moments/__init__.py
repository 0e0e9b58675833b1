"""Estimators that need no determinant: two-stage least squares, and moments of the errors."""

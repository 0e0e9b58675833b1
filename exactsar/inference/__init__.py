"""Exact intervals and tests, corrections and diagnostics.

Internal: the public names are those of `exactsar.__all__`.
"""

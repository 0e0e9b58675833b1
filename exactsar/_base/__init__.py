"""Errors, input checks and small tools that every layer uses.

Internal: the public names are those of `exactsar.__all__`.
"""

"""Weights matrices: their scalings, spectra, structured families and file formats.

Internal: the public names are those of `exactsar.__all__`.
"""

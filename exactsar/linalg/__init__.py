"""Spectra, reductions, sparse factors and log-determinants. This layer knows only matrices."""

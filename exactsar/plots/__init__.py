"""Pictures of laws, fits and designs. They need matplotlib, which the `plot` extra installs.

Each function draws on `ax`, or on a new figure if there is none, and returns the axes.
"""

from __future__ import annotations

from exactsar.plots.designs import bias, confidence_bands, power
from exactsar.plots.distributions import cdf, density
from exactsar.plots.fits import profile_likelihood, pvalue_curve

__all__ = [
    "bias",
    "cdf",
    "confidence_bands",
    "density",
    "power",
    "profile_likelihood",
    "pvalue_curve",
]

"""Pictures of laws, fits, maps and designs. They need matplotlib, which the `plot` extra installs.

Each function draws on `ax`, or on a new figure if there is none, and returns the axes.
"""

from __future__ import annotations

from exactsar.plots.designs import bias, confidence_bands, power
from exactsar.plots.distributions import cdf, density
from exactsar.plots.dynamics import response
from exactsar.plots.estimates import intervals
from exactsar.plots.fits import moran_scatter, profile_likelihood, pvalue_curve
from exactsar.plots.maps import link_map, unit_map

__all__ = [
    "bias",
    "cdf",
    "confidence_bands",
    "density",
    "intervals",
    "link_map",
    "moran_scatter",
    "power",
    "profile_likelihood",
    "pvalue_curve",
    "response",
    "unit_map",
]

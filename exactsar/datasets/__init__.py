"""Classic data sets. Each is a data frame with row-standardised weights, and one has a map.

The files come from the R package spData 2.2.1 (Bivand, Nowosad and Lovelace), under CC0.
"""

from __future__ import annotations

from dataclasses import replace
from importlib import resources
from pathlib import Path

import pandas as pd

from exactsar.io.formats import read_weights
from exactsar.weights.value import Weights, as_public, links_of

__all__ = ["baltimore", "carolina", "columbus", "columbus_shapefile", "eire"]


def columbus() -> tuple[pd.DataFrame, Weights]:
    """Crime in 49 neighbourhoods of Columbus, Ohio, in 1980, linked where they touch.

    CRIME is burglaries and vehicle thefts per thousand households. INC and HOVAL are household
    income and housing value in thousands of dollars. X and Y locate the centroids.
    From Anselin (1988), Spatial Econometrics: Methods and Models.

    Returns
    -------
    data : DataFrame
        A row for each neighbourhood.
    weights : Weights
        Row-standardised, in the order of the rows.

    Examples
    --------
    >>> data, W = columbus()
    >>> data.shape, W.n
    ((49, 6), 49)
    """
    return _load("columbus")


def columbus_shapefile() -> Path:
    """The path of the map of `columbus`, for `read_data`. POLYID holds the ids.

    It is in the units of the digitiser, with no coordinate system. Its queen contiguity has three
    pairs of neighbours more than the weights of `columbus`.

    Returns
    -------
    pathlib.Path
        The .shp file within the installed package.

    Examples
    --------
    >>> columbus_shapefile().name
    'columbus.shp'
    """
    return Path(__file__).with_name("columbus.shp")


def eire() -> tuple[pd.DataFrame, Weights]:
    """The 26 counties of Ireland, linked where they touch.

    OWNCONS is the percentage of its farm output that a county consumes itself, and ROADACC an
    index of access to arterial roads. From Cliff and Ord (1973), Spatial Autocorrelation.

    Returns
    -------
    data : DataFrame
        A row for each county.
    weights : Weights
        Row-standardised, in the order of the rows.

    Examples
    --------
    >>> eire()[1].n
    26
    """
    return _load("eire")


def baltimore() -> tuple[pd.DataFrame, Weights]:
    """211 house sales in Baltimore in 1978, each linked to its seven nearest, so W is asymmetric.

    PRICE is in thousands of dollars, AGE in years and SQFT in hundreds of square feet. PATIO is
    0 or 1. From Dubin (1992), Spatial autocorrelation and neighborhood quality.

    Returns
    -------
    data : DataFrame
        A row for each sale.
    weights : Weights
        Row-standardised, in the order of the rows.

    Examples
    --------
    >>> baltimore()[1].to_sparse().nnz == 7 * 211
    True
    """
    return _load("baltimore")


def carolina() -> tuple[pd.DataFrame, Weights]:
    """A panel: births and sudden infant deaths in North Carolina's 100 counties, in two periods.

    `nonwhite` counts the births that were recorded as non-white. Counties are linked where they
    touch. From Cressie and Read (1985), Do sudden infant deaths come in clusters?

    Returns
    -------
    data : DataFrame
        A row for each county in each period.
    weights : Weights
        Row-standardised, for one period.

    Examples
    --------
    >>> data, W = carolina()
    >>> len(data), W.n
    (200, 100)
    """
    return _load("carolina")


def _load(name: str) -> tuple[pd.DataFrame, Weights]:
    folder = resources.files(__name__)
    with (folder / f"{name}.csv").open("rb") as file:
        data = pd.read_csv(file)
    with resources.as_file(folder / f"{name}.gal") as path:
        links = links_of(read_weights(path))
    # People simulate frames of their own on these weights, in the order of the units.
    return data, as_public(replace(links, key_is_optional=True))

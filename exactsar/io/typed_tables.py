"""Files whose columns carry their own types: Parquet, Stata, dBase and maps."""

from __future__ import annotations

import importlib.util
import io
from collections.abc import Collection

import numpy as np
import pandas as pd

from exactsar.io.decoding import Source
from exactsar.io.map_files import read_map
from exactsar.io.sheets import library_reading


def read_typed(
    source: Source, encoding: str | None, layer: str | None = None, labels: Collection[str] = ()
) -> pd.DataFrame:
    if source.is_parquet:
        return _parquet(source)
    return _stata(source) if source.is_stata else read_map(source, encoding, layer, labels)


def _parquet(source: Source) -> pd.DataFrame:
    with library_reading(source, "a Parquet file", "pyarrow"):
        from pyarrow.parquet import read_schema

        is_map = b"geo" in (read_schema(io.BytesIO(source.content)).metadata or {})
        # Without geopandas the other columns can still be fitted.
        if is_map and importlib.util.find_spec("geopandas"):
            import geopandas

            return geopandas.read_parquet(io.BytesIO(source.content))
        return pd.read_parquet(io.BytesIO(source.content))


def _stata(source: Source) -> pd.DataFrame:
    def read(**options: object) -> pd.DataFrame:
        # As in Stata's own regressions, a variable with value labels is its numbers.
        with library_reading(source, "a Stata file"):
            return pd.read_stata(io.BytesIO(source.content), convert_categoricals=False, **options)

    # Older pandas leaves a column of years with a gap as objects.
    frame = read().infer_objects()
    if dates := list(frame.select_dtypes("datetime")):
        # pandas does not tell the formats. Under %ty alone is the stored number the year.
        for name, stored in read(columns=dates, convert_dates=False).items():
            days = frame[name].dropna().dt
            if days.is_year_start.all() and np.array_equal(days.year, stored.dropna()):
                frame[name] = stored.astype(float if stored.hasnans else np.int64)
    return frame

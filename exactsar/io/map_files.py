"""Shapefiles, GeoPackages, GeoJSON and dBase tables, checked here and read by geopandas."""

from __future__ import annotations

import io
import json
import re
import tempfile
import warnings
import zipfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path, PurePosixPath
from types import ModuleType

import pandas as pd

from exactsar.base.errors import listing
from exactsar.io import dbase
from exactsar.io.dbase import DAMAGED
from exactsar.io.decoding import Source
from exactsar.io.shapes import geo_extra, is_undefined
from exactsar.io.sheets import ZIP, library_reading
from exactsar.weights.map_links import FEATURE_KEY

# The files that make one shapefile, and what those hold that it cannot do without.
_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_NEEDED = {".shp": "the shapes", ".shx": "the index of the shapes", ".dbf": "the data"}
_SHAPEFILE, _GEOPACKAGE = b"\0\0\x27\x0a", b"SQLite format 3\0"
# The bytes of the header of a .shp or .shx, and of each entry in a .shx.
_HEADER, _ENTRY = 100, 8
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:.*)?")


def is_map(source: Source) -> bool:
    if source.content.startswith(ZIP):
        with library_reading(source, "an Excel workbook or a zipped map"):
            return any(path.suffix.lower() in _NEEDED for path in _members(source))
    if source.suffix in (".geojson", ".json"):
        return source.suffix == ".geojson" or b'"FeatureCollection"' in source.content
    return source.suffix in (*_NEEDED, ".gpkg") and b"\0" in source.content


def read_map(
    source: Source, encoding: str | None, layer: str | None, labels: Collection[str]
) -> pd.DataFrame:
    """A GeoDataFrame, or a plain frame if the file holds no shapes."""
    geopandas = geo_extra("geopandas")
    with (
        library_reading(source, "a map"),
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(record=True) as remarks,
    ):
        # GDAL reports what it could not read as warnings of this class.
        warnings.simplefilter("always", RuntimeWarning)
        if source.content.startswith(ZIP) or source.suffix in _NEEDED:
            frame = _shapefile(geopandas, source, Path(folder), encoding, layer)
        elif source.suffix == ".gpkg":
            frame = _geopackage(geopandas, source, encoding, layer, labels)
        else:
            _chosen(source, [Path(source.name).stem], layer)
            frame = _geojson(geopandas, source, encoding, labels)
    for remark in remarks:
        if issubclass(remark.category, UserWarning | RuntimeWarning):
            source.warn(None, str(remark.message).removeprefix(f"{source.name}: "))
    if len(frame) == 0:
        raise source.error(None, "the map has no rows. Export it again with its features.")
    if is_undefined(getattr(frame, "crs", None)):
        frame = frame.set_crs(None, allow_override=True)
    return frame


def _add_key(frame: pd.DataFrame, name: str, values: Collection[object]) -> None:
    """The features' own ids, which GDAL keeps apart from the columns."""
    frame.insert(0, name, values)
    frame.attrs[FEATURE_KEY] = name


def _chosen(source: Source, layers: list[str], layer: str | None) -> str:
    if layer is None and len(layers) == 1:
        return layers[0]
    if layer is None or layer not in layers:
        fault = "there are several layers" if layer is None else f"there is no layer {layer!r}"
        raise source.error(None, f"{fault}. Give layer= (--layer), one of {listing(layers, 20)}.")
    return layer


def _geopackage(
    geopandas: ModuleType,
    source: Source,
    encoding: str | None,
    layer: str | None,
    labels: Collection[str],
) -> pd.DataFrame:
    if not source.content.startswith(_GEOPACKAGE):
        raise source.error(None, f"this is not a GeoPackage. {DAMAGED}")
    if encoding is not None:
        raise source.error(None, "a GeoPackage is always Unicode. Leave out encoding=.")
    # It is read where it lies, since a program that has it open keeps its last edits beside it.
    path = Path(source.name).expanduser().resolve()
    # QGIS saves its colours as one more table.
    layers = [name for name in geopandas.list_layers(path)["name"] if name != "layer_styles"]
    layer = _chosen(source, layers, layer)
    frame = geopandas.read_file(path, layer=layer, fid_as_index=True)
    keys, frame = frame.index.tolist(), frame.reset_index(drop=True)
    name = geo_extra("pyogrio").read_info(path, layer=layer)["fid_column"]
    # The usual key only counts the rows, and could be mistaken for a weights file's ids.
    counts_rows = name == "fid" and keys == list(range(1, len(keys) + 1))
    if name and name not in frame and (not counts_rows or name in map(str.lower, labels)):
        _add_key(frame, name, keys)
    return frame


def _geojson(
    geopandas: ModuleType, source: Source, encoding: str | None, labels: Collection[str]
) -> pd.DataFrame:
    try:
        content = json.loads(source.text(encoding))
    except json.JSONDecodeError as error:
        raise source.error(error.lineno, f"this is not JSON ({error.msg}). {DAMAGED}") from None
    features = content.get("features") if isinstance(content, dict) else None
    if not isinstance(features, list) or content.get("type") != "FeatureCollection":
        raise source.error(None, "this is not a GeoJSON FeatureCollection. Export the map as one.")
    # GDAL skips the features and the geometry that it does not understand.
    for number, feature in enumerate(features, 1):
        if not isinstance(feature, dict) or feature.get("type") != "Feature":
            raise source.error(None, f'feature {number} lacks "type": "Feature". Correct it.')
    keys = [feature.pop("id", None) for feature in features]
    text = json.dumps(content, ensure_ascii=False)
    # GDAL would take a code such as 01-02-03 for a date.
    frame = geopandas.read_file(io.BytesIO(text.encode()), DATE_AS_STRING="YES")
    for number, (feature, shape) in enumerate(zip(features, frame.geometry, strict=True), 1):
        if shape is None and feature.get("geometry"):
            raise source.error(None, f"the geometry of feature {number} is not valid. Correct it.")
    for name in frame.columns.difference(list(labels)):
        frame[name] = _with_dates(frame[name])
    if any(key is not None for key in keys):
        if not all(type(key) is int or key is None for key in keys):
            keys = [key if key is None else str(key) for key in keys]
        if "id" not in frame:
            _add_key(frame, "id", keys)
        elif "feature_id" not in frame and list(map(str, frame["id"])) != list(map(str, keys)):
            _add_key(frame, "feature_id", keys)
    return frame


def _with_dates(values: pd.Series) -> pd.Series:
    """JSON has no type for dates. Only text such as 2020-12-31 is surely one."""
    cells = values.dropna()
    if len(cells) and all(isinstance(cell, str) and _ISO_DATE.fullmatch(cell) for cell in cells):
        has_zone = bool(cells.str.contains(r":.*[Z+-]").any())
        with suppress(ValueError):
            return pd.to_datetime(values, format="ISO8601", utc=has_zone)
    return values


def _shapefile(
    geopandas: ModuleType, source: Source, folder: Path, encoding: str | None, layer: str | None
) -> pd.DataFrame:
    is_zipped = source.content.startswith(ZIP)
    parts = _zipped_parts(source, layer) if is_zipped else _parts_beside(source, layer)
    is_table = source.suffix == ".dbf" or (is_zipped and not parts.keys() & {".shp", ".shx"})
    if is_table:
        parts = {suffix: parts[suffix] for suffix in parts.keys() & {".dbf", ".cpg"}}
    else:
        _require_whole(source, parts)
    for suffix in parts.keys() - {".cpg"}:
        (folder / f"map{suffix}").write_bytes(parts[suffix])
    path = folder / ("map.dbf" if is_table else "map.shp")
    return dbase.read_table(
        source, parts, encoding, lambda encoding: geopandas.read_file(path, encoding=encoding)
    )


def _members(source: Source) -> dict[PurePosixPath, str]:
    """The files in a zip, without the hidden copies that macOS adds."""
    names = zipfile.ZipFile(io.BytesIO(source.content)).namelist()
    paths = {PurePosixPath(name.replace("\\", "/")): name for name in names}
    return {path: name for path, name in paths.items() if not path.name.startswith("._")}


def _zipped_parts(source: Source, layer: str | None) -> dict[str, bytes]:
    archive, layers = zipfile.ZipFile(io.BytesIO(source.content)), dict[str, dict[str, str]]()
    for path, name in _members(source).items():
        if path.suffix.lower() in _PARTS:
            layers.setdefault(str(path.with_suffix("")), {})[path.suffix.lower()] = name
    names = [name for name, parts in layers.items() if parts.keys() & _NEEDED]
    members = layers[_chosen(source, names, layer)]
    return {suffix: archive.read(name) for suffix, name in members.items()}


def _parts_beside(source: Source, layer: str | None) -> dict[str, bytes]:
    path = Path(source.name).expanduser()
    _chosen(source, [path.stem], layer)
    # Old programs change the case of names. A name in the same case comes last, and so wins.
    alike = [file for file in path.parent.iterdir() if file.stem.lower() == path.stem.lower()]
    files = {f.suffix.lower(): f for f in sorted(alike, key=lambda f: f.stem == path.stem)}
    parts = {suffix: Source.open(files[suffix]).content for suffix in files.keys() & _PARTS}
    return parts | {source.suffix: source.content}


def _require_whole(source: Source, parts: dict[str, bytes]) -> None:
    """GDAL would return the rows that it can find, and pair shapes with another table's rows."""
    if lacking := [f"{suffix} ({what})" for suffix, what in _NEEDED.items() if suffix not in parts]:
        raise source.error(
            None,
            f"the shapefile lacks its {' and its '.join(lacking)}. Keep the .shp, .shx and .dbf "
            "together, under one name.",
        )
    for suffix in (".shp", ".shx"):
        content = parts[suffix]
        stated = 2 * int.from_bytes(content[24:28], "big")
        if not content.startswith(_SHAPEFILE) or len(content) < max(stated, _HEADER):
            raise source.error(None, f"the {suffix} file is damaged or cut short. {DAMAGED}")
    shapes = (2 * int.from_bytes(parts[".shx"][24:28], "big") - _HEADER) // _ENTRY
    if shapes != (rows := len(dbase.record_marks(source, parts[".dbf"]))):
        raise source.error(
            None,
            f"there are {shapes:,} shapes, but the .dbf has {rows:,} rows. Restore the .dbf that "
            "came with the map.",
        )

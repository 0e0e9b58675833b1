"""The options that name the data and the weights, which the commands share."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, get_args

from exactsar.base.checks import whole_number
from exactsar.base.errors import InputError, InputWarning, warn
from exactsar.design.gaps import MISSING_CHOICES
from exactsar.io.formats import FORMATS, SELF_LINKS, VALUES, read_weights
from exactsar.weights.scaling import Normalization
from exactsar.weights.value import Weights, links_of

if TYPE_CHECKING:
    import pandas as pd

# The options that mean nothing without another.
_GOES_WITH = {"snap": "contiguity", "ties": "nearest", "metric": "nearest"}
_NEED_DATA = ("formula", "groups", "contiguity", "nearest", "id", "layer", "labels")


def add_options(parser: argparse.ArgumentParser, *, data_required: bool) -> None:
    parser.add_argument(
        "data",
        metavar="DATA",
        nargs=None if data_required else "?",
        help="a CSV, TSV, Excel, Stata or Parquet file, or a map (.shp, .zip, .gpkg, .geojson)",
    )
    parser.add_argument("--formula", required=data_required, help='such as "y ~ x1 + log(x2)"')
    links = parser.add_mutually_exclusive_group(required=True)
    links.add_argument(
        "--weights",
        metavar="FILE",
        action="append",
        help="a weights file; repeat the option for a higher-order model",
    )
    links.add_argument(
        "--groups", metavar="COLUMN", help="link the rows that share a label in this column"
    )
    links.add_argument(
        "--contiguity",
        choices=("queen", "rook"),
        help="link the map's polygons where they share a vertex (queen) or an edge (rook)",
    )
    links.add_argument("--nearest", metavar="K", help="link each unit of the map to its K nearest")
    parser.add_argument("--id", metavar="COLUMN", help="the column that holds the weights' ids")
    parser.add_argument(
        "--labels",
        metavar="COLUMN",
        action="append",
        help="keep this column as written, with codes such as 1.10 or NA; may be repeated",
    )
    add_normalize(parser)
    parser.add_argument(
        "--missing",
        choices=MISSING_CHOICES,
        default="raise",
        help="stop at missing values, or read their units as unobserved, which keeps W whole, or "
        "as absent from W (default: raise)",
    )
    add_reading_options(parser)
    add = parser.add_argument_group("maps", "A message says when one is needed.").add_argument
    add("--layer", metavar="NAME", help="of a GeoPackage or zip that has several")
    add("--snap", metavar="GAP", help="with --contiguity, bridge gaps up to this width")
    add("--ties", choices=("first", "all"), help="with --nearest, which of equally near units")
    add(
        "--metric",
        choices=("euclidean", "great-circle"),
        help="with --nearest, for a map that has no coordinate system",
    )


def add_normalize(parser: argparse._ActionsContainer) -> None:
    choices = (*get_args(Normalization), "none")
    parser.add_argument(
        "--normalize", choices=choices, default="row", help="how to scale W (default: row)"
    )


def normalization(args: argparse.Namespace) -> Normalization | None:
    return None if args.normalize == "none" else args.normalize


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "ambiguous files", "These are detected. A message says when one is needed."
    ).add_argument
    add("--encoding", metavar="NAME", help="of the text files, such as cp1250")
    for prefix, file in (("--", "the data"), ("--weights-", "the weights")):
        add(f"{prefix}separator", metavar="CHAR", help=f"in {file}: a character, tab or space")
        add(f"{prefix}decimal", choices=(".", ","), metavar="MARK", help=f"in {file}: . or ,")
        add(f"{prefix}sheet", metavar="NAME", help=f"the Excel sheet that holds {file}")
    add("--weights-format", choices=FORMATS, metavar="NAME", help=", ".join(FORMATS))
    add(
        "--values",
        choices=VALUES,
        help="read the weights file's values as weights, invert them as distances, or ignore them",
    )
    add("--self-links", choices=SELF_LINKS, help="what to do with the diagonal of W")
    for flag, const, way in (("--directed", True, "one way"), ("--undirected", False, "both ways")):
        add(flag, dest="directed", action="store_const", const=const, help=f"a link runs {way}")


def load(args: argparse.Namespace) -> tuple[pd.DataFrame | None, Weights | list[Weights]]:
    """The data, indexed by line for messages, and the weights: a list if there are several."""
    for option, other in _GOES_WITH.items():
        if getattr(args, option) is not None and getattr(args, other) is None:
            raise InputError(f"--{option} goes with --{other}. Leave it out.")
    weights = [weights_file(path, args) for path in args.weights or ()]
    frame = None
    if args.data is not None:
        from exactsar.io.data_files import read_with_lines

        labels = args.labels or []
        names = (args.id, args.groups, *labels, *(links_of(W).id_column for W in weights))
        reading = (args.encoding, args.separator, args.decimal, args.sheet, args.layer)
        frame = read_with_lines(args.data, [name for name in names if name], *reading)
        if args.groups is not None:
            return frame, _groups(frame, args.groups, normalization(args), args.groups in labels)
        if not weights:
            return frame, _from_map(frame, args)
    elif needs := [f"--{o}" for o in _NEED_DATA if getattr(args, o) is not None]:
        raise InputError(f"{needs[0]} refers to the data. Name the data file too.")
    return frame, weights[0] if len(weights) == 1 else weights


def weights_file(path: str, args: argparse.Namespace) -> Weights:
    return read_weights(
        path,
        normalization(args),
        format=args.weights_format,
        values=args.values,
        directed=args.directed,
        self_links=args.self_links,
        encoding=args.encoding,
        separator=args.weights_separator,
        decimal=args.weights_decimal,
        sheet=args.weights_sheet,
    )


def _from_map(frame: pd.DataFrame, args: argparse.Namespace) -> Weights:
    from exactsar.coordinates import contiguity, nearest_neighbours
    from exactsar.design.map_rows import one_row_each
    from exactsar.weights.map_links import geometry_column

    if geometry_column(frame) is None:
        raise InputError(
            f"--contiguity and --nearest need a map, but {args.data} has no geometry. Name a "
            ".shp, .gpkg or .geojson file, or give --weights."
        )
    if args.id is None and getattr(args, "time", None) is not None:
        raise InputError("--time needs --id too: the column that holds the units' ids.")
    scale = normalization(args)
    if args.contiguity is not None:
        return contiguity(frame, args.contiguity, args.id, snap=args.snap, normalize=scale)
    k = whole_number("--nearest", args.nearest, 1)
    units = frame if args.id is None else one_row_each(frame, args.id).rename_axis(args.id)
    return nearest_neighbours(units, k, ties=args.ties, metric=args.metric, normalize=scale)


def _groups(
    frame: pd.DataFrame, name: str, normalize: Normalization | None, as_written: bool
) -> Weights:
    from exactsar.design import columns
    from exactsar.families import groups_from_labels

    labels = columns.column(frame, name, " (given as --groups)")
    if (missing := columns.is_missing(labels)).any():
        raise InputError(
            f"The group label {name!r} is missing in {columns.name_rows(frame.index, missing)}. "
            "Fill in the labels, or remove those rows."
        )
    if not as_written and (doubtful := labels.isin(["NA"]).to_numpy()).any():
        warn(
            f"'NA' in {columns.name_rows(frame.index, doubtful)} was read as a group. If it marks "
            f"a missing label, fill it in or remove those rows. --labels {name} confirms it.",
            InputWarning,
        )
    return groups_from_labels(labels, normalize)

"""The options that name the data and the weights, which the commands share."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, get_args

from exactsar.base.errors import InputError
from exactsar.io.formats import FORMATS, SELF_LINKS, VALUES, read_weights
from exactsar.weights.scaling import Normalization
from exactsar.weights.value import Weights, links_of

if TYPE_CHECKING:
    import pandas as pd


def add_options(parser: argparse.ArgumentParser, *, data_required: bool) -> None:
    parser.add_argument(
        "data",
        metavar="DATA",
        nargs=None if data_required else "?",
        help="a CSV, TSV, Excel, Stata or Parquet file with one row per unit",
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
    parser.add_argument("--id", metavar="COLUMN", help="the column that holds the weights' ids")
    add_normalize(parser)
    parser.add_argument(
        "--missing",
        choices=("raise", "drop"),
        default="raise",
        help="stop at missing values, or drop those units from the data and W (default: raise)",
    )
    add_reading_options(parser)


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
    weights = [weights_file(path, args) for path in args.weights or ()]
    frame = None
    if args.data is not None:
        from exactsar.io.data_files import read_with_lines

        names = (args.id, args.groups, *(links_of(W).id_column for W in weights))
        reading = (args.encoding, args.separator, args.decimal, args.sheet)
        frame = read_with_lines(args.data, [name for name in names if name], *reading)
        if args.groups is not None:
            return frame, _groups(frame, args.groups, normalization(args))
    elif needs := [f"--{o}" for o in ("formula", "groups", "id") if getattr(args, o) is not None]:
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


def _groups(frame: pd.DataFrame, name: str, normalize: Normalization | None) -> Weights:
    from exactsar.families import groups_from_labels
    from exactsar.fitting.data import columns

    labels = columns.column(frame, name, " (given as --groups)")
    if (missing := columns.is_missing(labels)).any():
        raise InputError(
            f"The group label {name!r} is missing in {columns.name_rows(frame.index, missing)}. "
            "Fill in the labels, or remove those rows."
        )
    return groups_from_labels(labels, normalize)

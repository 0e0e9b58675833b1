"""The options that name weights with no data: families by their sizes, and weights files."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterator
from itertools import product

from exactsar import families
from exactsar.base.checks import whole_number
from exactsar.base.errors import InputError, listing
from exactsar.cli import inputs
from exactsar.studies.tables.points import grid
from exactsar.weights.value import Weights

# The families that one number fixes, and those that two do.
_BY_SIZE = {name: getattr(families, name) for name in ("complete", "star", "cycle", "path")}
_BY_PAIR = {"bipartite": families.complete_bipartite, "lattice": families.lattice}


def add_options(parser: argparse.ArgumentParser, how_many: str) -> None:
    group = parser.add_argument_group("weights", how_many)
    add = group.add_argument
    add("--groups", action="append", metavar="SIZES", help="groups of these sizes, such as 2,3,4")
    add("--balanced", action="append", metavar="GRID", help="groups of one size, for each size")
    add(
        "--counts",
        metavar="COUNTS",
        help="for --groups, one number of groups or one per size; for --balanced, a GRID",
    )
    for name in _BY_SIZE:
        add(f"--{name}", action="append", metavar="GRID", help=f"the {name} graph of each size")
    add("--bipartite", action="append", metavar="P,Q", help="the complete bipartite graph")
    add("--lattice", action="append", metavar="ROWS,COLS", help="a lattice with rook links")
    add("--weights", action="append", metavar="FILE", help="a weights file")
    inputs.add_normalize(group)


def load(args: argparse.Namespace) -> Iterator[tuple[str, Weights]]:
    normalize = inputs.normalization(args)
    if args.counts is not None and not (args.groups or args.balanced):
        raise InputError("--counts goes with --groups or --balanced. Add one, or leave it out.")
    counts = _sizes("counts", ["1" if args.counts is None else args.counts])
    for text in args.groups or ():
        sizes = _sizes("groups", [text])
        name = f"groups {_joined(sizes)}" + ("" if args.counts is None else f" x {_joined(counts)}")
        yield name, families.groups(sizes, counts if len(counts) > 1 else counts[0], normalize)
    for size, count in product(_sizes("balanced", args.balanced), counts):
        yield f"m={size} r={count}", families.groups([size], count, normalize)
    for option, family in _BY_SIZE.items():
        for n in _sizes(option, getattr(args, option)):
            yield f"{option} {n}", family(n, normalize)
    for option, of_pair in _BY_PAIR.items():
        for text in getattr(args, option) or ():
            pair = _sizes(option, [text])
            if len(pair) != 2:
                raise InputError(f"--{option} takes two sizes, such as 2,5, not {listing(pair)}.")
            yield f"{option} {_joined(pair)}", of_pair(pair[0], pair[1], normalize)
    for path in args.weights or ():
        yield path, _read(path, args)


def _read(path: str, args: argparse.Namespace) -> Weights:
    # With no data file, its options can only mean the weights file.
    for option in () if vars(args).get("data") else ("separator", "decimal", "sheet"):
        vars(args)[f"weights_{option}"] = vars(args)[f"weights_{option}"] or vars(args)[option]
    weights = inputs.weights_file(path, args)
    if (
        vars(args).get("output")
        and os.path.exists(args.output)
        and os.path.samefile(args.output, path)
    ):
        raise InputError(f"--output would replace the weights file {path}. Choose another name.")
    return weights


def _sizes(option: str, texts: list[str] | None) -> list[int]:
    values = (value for text in texts or () for value in grid(f"--{option}", text))
    return [whole_number(f"--{option}", str(value), 1) for value in values]


def _joined(numbers: list[int]) -> str:
    return ",".join(map(str, numbers))

"""`exactsar derive`: closed forms for a family named on the command line."""

from __future__ import annotations

import argparse
import re

import sympy

from exactsar import families
from exactsar.base.errors import InputError
from exactsar.cli import inputs
from exactsar.io.formats import read_weights
from exactsar.symbolic import invariant_regressors
from exactsar.symbolic.derivation import derive
from exactsar.weights.value import Weights

# Each flag, with what it takes and its help.
_FAMILIES = {
    "groups": ("SIZES", "groups of these sizes, ascending"),
    "complete": ("N", "one group of N"),
    "bipartite": ("P,Q", "the complete bipartite graph"),
    "multipartite": ("SIZES", "the complete multipartite graph"),
    "star": ("N", "a star of N units"),
    "cycle": ("N", "a ring of N units"),
    "path": ("N", "a line of N units"),
    "lattice": ("ROWS,COLS", "a rook lattice"),
}
_NAME = re.compile(r"[^\W\d_]\w{0,29}")
_WHOLE = re.compile(r"[0-9]{1,15}")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Each size is a whole number or a name, as in: exactsar derive --groups m1,m2 --counts r1,2"
    )
    family = parser.add_mutually_exclusive_group(required=True)
    for name, (takes, meaning) in _FAMILIES.items():
        family.add_argument(f"--{name}", metavar=takes, help=meaning)
    family.add_argument("--weights", metavar="FILE", help="a small weights file of whole numbers")
    parser.add_argument("--counts", help="how many groups of each size (default: 1)")
    inputs.add_normalize(parser)
    parser.add_argument(
        "--regressors",
        choices=[name.replace(" ", "-") for name in invariant_regressors.NAMES],
        help="regressors of the model (default: none)",
    )
    parser.add_argument("--limit", metavar="NAME", help="add the limiting law as this size grows")
    parser.add_argument("--latex", action="store_true", help="print LaTeX instead of text")


def run(args: argparse.Namespace) -> None:
    derivation = derive(_weights(args), args.regressors and args.regressors.replace("-", " "))
    print((derivation.latex if args.latex else derivation.text)(limit=args.limit))


def _weights(args: argparse.Namespace) -> Weights:
    normalize = inputs.normalization(args)
    if args.counts is not None and args.groups is None:
        raise InputError("--counts goes with --groups only. Leave it out.")
    if args.weights is not None:
        return read_weights(args.weights, normalize=normalize)
    (name,) = (name for name in _FAMILIES if getattr(args, name) is not None)
    sizes = _sizes(name, getattr(args, name))
    if name == "groups":
        counts = [1] if args.counts is None else _sizes("counts", args.counts)
        return families.groups(sizes, counts if len(counts) > 1 else counts[0], normalize)
    takes = _FAMILIES[name][0]
    if takes != "SIZES" and len(sizes) != len(takes.split(",")):
        raise InputError(f"--{name} takes {takes}, but has {len(sizes)} value(s).")
    if name.endswith("partite"):
        return families.complete_multipartite(sizes, normalize)
    return getattr(families, name)(*sizes, normalize)


def _sizes(flag: str, text: str) -> list[int | sympy.Symbol]:
    """Whole numbers and names. The text is matched against patterns and never evaluated."""
    words = [word.strip() for word in text.split(",")]
    for word in words:
        if not (_WHOLE.fullmatch(word) or _NAME.fullmatch(word)):
            raise InputError(
                f"--{flag} has {word!r}, which is neither a positive whole number nor a name. "
                f"Separate them with commas, as in --{flag} m or --{flag} 2,m2."
            )
    return [int(word) if _WHOLE.fullmatch(word) else sympy.Symbol(word) for word in words]

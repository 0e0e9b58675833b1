"""`exactsar derive`: closed forms for a family named on the command line."""

from __future__ import annotations

import argparse
import re
from typing import get_args

import sympy

from exactsar import families
from exactsar.base.errors import InputError
from exactsar.cli import inputs
from exactsar.io.formats import read_weights
from exactsar.symbolic import invariant_regressors, panels
from exactsar.symbolic.derivation import derive
from exactsar.symbolic.exact_model import ESTIMATORS, MODELS
from exactsar.weights.products import ProductKind
from exactsar.weights.scaling import Normalization
from exactsar.weights.value import Weights

# Each flag, with what it takes and its help.
_FAMILIES = {
    "groups": ("SIZES", "groups of these sizes, ascending"),
    "complete": ("N", "one group of N"),
    "bipartite": ("P,Q", "the complete bipartite graph"),
    "multipartite": ("SIZES", "the complete multipartite graph"),
    "star": ("N", "a star of N units"),
    "cycle": ("N", "a ring of N units"),
    "circulant": ("N", "a ring of N units, linked at the distances --offsets"),
    "path": ("N", "a line of N units"),
    "lattice": ("ROWS,COLS", "a rook lattice"),
}
# The flags that describe a family further, and the families that take each.
_DETAILS = {
    "counts": ("groups", "multipartite"),
    "include_self": ("groups",),
    "offsets": ("circulant",),
}
_REGRESSORS = tuple(dict.fromkeys([*invariant_regressors.NAMES, *panels.EFFECTS]))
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
    parser.add_argument("--counts", help="how many groups or parts of each size (default: 1)")
    parser.add_argument(
        "--include-self", action="store_true", help="count each member among its own group"
    )
    parser.add_argument("--offsets", help="the distances of a circulant's links, such as 1,2")
    product = parser.add_mutually_exclusive_group()
    for kind in get_args(ProductKind):
        product.add_argument(
            f"--{kind}",
            metavar="FAMILY:SIZES",
            help="take this product with a second family, such as cycle:4",
        )
    inputs.add_normalize(parser)
    parser.add_argument(
        "--regressors",
        choices=[name.replace(" ", "-") for name in _REGRESSORS],
        help="regressors of the model (default: none)",
    )
    parser.add_argument(
        "--estimator",
        default="ml",
        choices=ESTIMATORS,
        help="adjusted centres the score on what the regressors leave (default: ml)",
    )
    parser.add_argument("--model", default="lag", choices=MODELS, help="(default: lag)")
    parser.add_argument("--periods", metavar="T", help="a balanced panel with this many periods")
    parser.add_argument("--result", metavar="NAME", help="print one result, such as cdf, or all")
    parser.add_argument("--limit", metavar="NAME", help="add the limiting law as this size grows")
    parser.add_argument("--latex", action="store_true", help="print LaTeX instead of text")


def run(args: argparse.Namespace) -> None:
    regressors = {name.replace(" ", "-"): name for name in _REGRESSORS}.get(args.regressors)
    periods = None
    if args.periods is not None:
        periods, *others = _sizes("periods", args.periods)
        if others:
            raise InputError("--periods takes one whole number or one name, as in --periods T.")
    derivation = derive(_weights(args), regressors, args.estimator, args.model, periods=periods)
    print((derivation.latex if args.latex else derivation.text)(args.result, limit=args.limit))


def _weights(args: argparse.Namespace) -> Weights:
    normalize = inputs.normalization(args)
    for kind in get_args(ProductKind):
        if (second := getattr(args, kind)) is not None:
            return families.product(_first(args, None), _second(kind, second), kind, normalize)
    return _first(args, normalize)


def _first(args: argparse.Namespace, normalize: Normalization | None) -> Weights:
    name = next((name for name in _FAMILIES if getattr(args, name) is not None), "weights")
    for detail, takers in _DETAILS.items():
        if getattr(args, detail) not in (None, False) and name not in takers:
            flags = " or ".join(f"--{taker}" for taker in reversed(takers))
            raise InputError(f"--{detail.replace('_', '-')} goes with {flags} only. Leave it out.")
    if name == "weights":
        return read_weights(args.weights, normalize=normalize)
    more = args.offsets if name == "circulant" else args.counts
    return _family(name, getattr(args, name), more, normalize, include_self=args.include_self)


def _second(flag: str, text: str) -> Weights:
    """The second factor: a family and its sizes, then any counts or offsets."""
    name, *parts = text.split(":")
    takes_more = name in (*_DETAILS["counts"], *_DETAILS["offsets"])
    if name not in _FAMILIES or not 1 <= len(parts) <= 1 + takes_more:
        raise InputError(
            f"--{flag} has {text!r}, but takes a family and its sizes, then any counts or offsets: "
            f"cycle:4, groups:m:r or circulant:9:1,2. The families are {', '.join(_FAMILIES)}."
        )
    return _family(name, parts[0], parts[1] if len(parts) > 1 else None, None)


def _family(
    name: str,
    text: str,
    more: str | None,
    normalize: Normalization | None,
    *,
    include_self: bool = False,
) -> Weights:
    """`more` holds the counts, or a circulant's offsets."""
    sizes, takes = _sizes(name, text), _FAMILIES[name][0]
    if takes != "SIZES" and len(sizes) != len(takes.split(",")):
        raise InputError(f"--{name} takes {takes}, but has {len(sizes)} value(s).")
    if name == "circulant":
        if more is None:
            raise InputError("A circulant needs its offsets, as in --circulant 9 --offsets 1,2.")
        return families.circulant(sizes[0], _sizes("offsets", more), normalize)
    listed = [1] if more is None else _sizes("counts", more)
    counts = listed if len(listed) > 1 else listed[0]
    if name == "groups":
        return families.groups(sizes, counts, normalize, include_self=include_self)
    if name.endswith("partite"):
        return families.complete_multipartite(sizes, counts, normalize)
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

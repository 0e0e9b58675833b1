"""Structured weights. Sizes are whole numbers, or sympy symbols for `derive`.

The block families never build their matrix, so they serve for millions of units. Each function
takes `normalize`, as `Weights.normalize` does; None keeps the raw links.

>>> groups([2, 3, 4]).parameter_space
(-1.0, 1.0)
>>> groups(6, counts=5).parameter_space
(-5.0, 1.0)
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import cast, get_args

import numpy as np

from exactsar.base.checks import choice, whole_number
from exactsar.base.errors import InputError, IslandWarning, listing, warn
from exactsar.base.rationals import exact, has_symbols
from exactsar.base.types import Real, Size
from exactsar.weights.block_links import BlockLinks, groups_of
from exactsar.weights.foreign import WeightsLike, as_links
from exactsar.weights.lattices import LatticeLinks
from exactsar.weights.patterns import GROUP, Pattern
from exactsar.weights.products import ProductKind, ProductLinks
from exactsar.weights.scaling import Normalization, Scaling
from exactsar.weights.value import Weights, as_public

__all__ = [
    "blocks",
    "circulant",
    "complete",
    "complete_bipartite",
    "complete_multipartite",
    "cycle",
    "groups",
    "groups_from_labels",
    "lattice",
    "path",
    "product",
    "star",
]


def groups(
    sizes: Real | Iterable[Real],
    counts: Real | Iterable[Real] = 1,
    normalize: Normalization | None = "row",
    *,
    include_self: bool = False,
) -> Weights:
    """Groups in which everyone is linked to everyone else.

    Parameters
    ----------
    sizes : int, sympy expression, or a list of them
        The number of members in a group, at least 2.
    counts : int, sympy expression, or a list of them
        The number of groups of each size: one number, or one per size.
    normalize : {"row", "symmetric", "spectral", "minmax", "norm", None}
        The scaling, as in `Weights.normalize`. None keeps links of one.
    include_self : bool
        Whether each member counts among its own peers, so that its lag is the group's mean.

    Returns
    -------
    Weights
        The units come group after group, in the order of `sizes`.

    Examples
    --------
    >>> groups([2, 3], counts=[4, 1]).n
    11
    >>> groups(3, include_self=True).lag([1, 2, 6]).round(12).tolist()
    [3.0, 3.0, 3.0]
    """
    if isinstance(normalize, bool) and not include_self:
        normalize, include_self = "row", normalize
    if include_self not in (True, False):
        raise InputError(f"include_self must be True or False, not {include_self!r}.")
    sizes = [_group_size(size) for size in _several("sizes", sizes)]
    counts = _counts("A count of groups", counts, len(sizes))
    cells = (0,) if include_self else ()
    patterns = [Pattern((m,), GROUP, r, cells) for m, r in zip(sizes, counts, strict=True)]
    kind = "self-inclusive groups" if include_self else "groups"
    name = f"{kind} of {listing(sizes)} with counts {listing(counts)}"
    return as_public(BlockLinks(name, tuple(patterns)).normalize(normalize))


def groups_from_labels(
    labels: Iterable[Hashable], normalize: Normalization | None = "row"
) -> Weights:
    """Groups from each unit's label.

    A group of one is an island: it stays in the data, with a warning.

    Parameters
    ----------
    labels : iterable
        One label for each unit, of any type and in any order. A Series is remembered by its
        name and index, so that a fit follows its rows through a later sort. Other labels
        meet the data's rows by position.
    normalize : {"row", "symmetric", "spectral", "minmax", "norm", None}
        The scaling, as in `Weights.normalize`. None keeps links of one.

    Returns
    -------
    Weights
        The units come in the order of `labels`.

    Examples
    --------
    >>> groups_from_labels(["b", "a", "b", "a", "b"]).lag([1, 10, 2, 20, 3]).tolist()
    [2.5, 20.0, 2.0, 10.0, 1.5]
    """
    import pandas as pd

    from exactsar.design.doubtful_values import warn_of_spellings

    if isinstance(labels, str) or not np.iterable(labels) or getattr(labels, "ndim", 1) != 1:
        raise InputError("labels must hold one group label per unit, such as data['school'].")
    series = pd.Series(labels if hasattr(labels, "dtype") else list(labels))
    if series.empty:
        raise InputError("There are no labels. Give one group label per unit.")
    codes, names = pd.factorize(series)
    missing = codes < 0
    if names.dtype.kind not in "iufb":
        blank = [i for i, name in enumerate(names) if isinstance(name, str) and not name.strip()]
        missing |= np.isin(codes, blank)
    if missing.any():
        raise InputError(
            f"The group label is missing in row {listing(series.index[missing])}. "
            "Fill in the labels, or remove those rows."
        )
    warn_of_spellings(series.rename("labels") if series.name is None else series)
    alone = np.flatnonzero(np.bincount(codes) == 1)
    if alone.size:
        warn(
            f"{alone.size:,} group(s) have one member ({listing(names[alone])}). These units are "
            "islands: they stay in the data, with no peers. The estimate of λ then depends on "
            'the origin of y, unless you call fit(..., islands="intercept") or "drop" (--islands).',
            IslandWarning,
        )
    column = labels.copy() if isinstance(labels, pd.Series) else None
    return as_public(replace(groups_of(codes), column=column).normalize(normalize))


def blocks(
    sizes: Iterable[Real],
    links: Sequence[Sequence[Real]],
    copies: Real = 1,
    normalize: Normalization | None = "row",
) -> Weights:
    """Your own pattern of blocks whose members are alike. No unit is linked to itself.

    Parameters
    ----------
    sizes : list of int or sympy expression
        The number of members in each block.
    links : square table of numbers or sympy expressions
        `links[i][j]` is the weight from each member of block i to each member of block j.
    copies : int or sympy expression
        How many times the pattern is repeated, with no links between the copies.
    normalize : {"row", "symmetric", "spectral", "minmax", "norm", None}
        The scaling, as in `Weights.normalize`. None keeps `links` as given.

    Returns
    -------
    Weights
        The units come copy after copy, and block after block within each.

    Examples
    --------
    A core of three, linked to each other and to five outsiders:

    >>> blocks([3, 5], [[1, 1], [1, 0]]).eigenvalues().round(4).tolist()
    [-0.7143, -0.1429, -0.1429, 0.0, 0.0, 0.0, 0.0, 1.0]
    """
    sizes = tuple(_size("A block size", size, 1) for size in _several("sizes", sizes))
    table = np.array(links, dtype=object)
    if table.shape != (len(sizes), len(sizes)):
        raise InputError(
            f"links must have one row and one column for each of the {len(sizes)} blocks, "
            f"but has shape {table.shape}."
        )
    weights = tuple(tuple(exact("A link", link) for link in row) for row in table)
    pattern = Pattern(sizes, weights, _size("copies", copies, 1))
    return as_public(BlockLinks(f"blocks of {listing(sizes)}", (pattern,)).normalize(normalize))


def complete_multipartite(
    sizes: Real | Iterable[Real],
    counts: Real | Iterable[Real] | None = 1,
    normalize: Normalization | None = "row",
) -> Weights:
    """Everyone is linked to everyone outside their own part.

    Parameters
    ----------
    sizes : int, sympy expression, or a list of them
        The number of members in a part.
    counts : int, sympy expression, or a list of them
        The number of parts of each size: one number, or one per size. A name or None in its
        place is `normalize`.
    normalize : {"row", "symmetric", "spectral", "minmax", "norm", None}
        The scaling, as in `Weights.normalize`. None keeps links of one.

    Returns
    -------
    Weights
        The units come part after part.

    Examples
    --------
    >>> complete_multipartite(2, 3).eigenvalues().tolist()
    [-0.5, -0.5, 0.0, 0.0, 0.0, 1.0]
    """
    if counts is None or isinstance(counts, str):
        if normalize != "row":
            raise InputError(f"normalize is given twice: as {counts!r} and as {normalize!r}.")
        counts, normalize = 1, cast("Normalization | None", counts)
    sizes = [_size("A block size", size, 1) for size in _several("sizes", sizes)]
    counts = _counts("A count of parts", counts, len(sizes))
    if counts == [1]:
        raise InputError(
            "A multipartite graph needs at least two parts. Give two or more sizes, or counts."
        )
    # The parts of one size are a block, which is linked to itself if there are several.
    links = tuple(
        tuple(Fraction(int(i != j or count != 1)) for j in range(len(sizes)))
        for i, count in enumerate(counts)
    )
    pattern = Pattern(tuple(sizes), links)
    name = f"complete multipartite graph with parts of {listing(sizes)}"
    if set(counts) != {1}:
        totals = tuple(size * count for size, count in zip(sizes, counts, strict=True))
        pattern = Pattern(totals, links, cells=tuple(sizes))
        name += f" with counts {listing(counts)}"
    return as_public(BlockLinks(name, (pattern,)).normalize(normalize))


def complete_bipartite(p: Real, q: Real, normalize: Normalization | None = "row") -> Weights:
    """Each of p units is linked to each of q others.

    Parameters
    ----------
    p, q : int or sympy expression
        The sizes of the two sides.
    normalize : {"row", "symmetric", "spectral", "minmax", "norm", None}
        The scaling, as in `Weights.normalize`. None keeps links of one. "symmetric" gives
        each link 1/√(pq).

    Returns
    -------
    Weights
        The side of p comes first.

    Examples
    --------
    >>> complete_bipartite(1, 4, "symmetric").to_dense()[0].tolist()
    [0.0, 0.5, 0.5, 0.5, 0.5]
    """
    return complete_multipartite([p, q], normalize=normalize)


def star(n: Real, normalize: Normalization | None = "row") -> Weights:
    """One unit that is linked to all the others.

    Parameters
    ----------
    n : int or sympy expression
        The number of units with the centre, at least 2.
    normalize : {"row", "symmetric", "spectral", "minmax", "norm", None}
        The scaling, as in `Weights.normalize`. None keeps links of one.

    Returns
    -------
    Weights
        The centre comes first.

    Examples
    --------
    >>> star(3).lag([10, 1, 2]).tolist()
    [1.5, 10.0, 10.0]
    """
    return complete_bipartite(1, _size("n", n, 2) - 1, normalize)


def complete(n: Real, normalize: Normalization | None = "row") -> Weights:
    """One group, in which everyone is linked to everyone else.

    Parameters
    ----------
    n : int or sympy expression
        The number of units, at least 2.
    normalize : {"row", "symmetric", "spectral", "minmax", "norm", None}
        The scaling, as in `Weights.normalize`. None keeps links of one.

    Returns
    -------
    Weights
        The same as `groups(n)`.

    Examples
    --------
    >>> complete(5).parameter_space
    (-4.0, 1.0)
    """
    return groups([n], 1, normalize)


def cycle(n: Real, normalize: Normalization | None = "row") -> Weights:
    """Units on a ring, each linked to the one on either side.

    Parameters
    ----------
    n : int or sympy expression
        The number of units, at least 3.
    normalize : {"row", "symmetric", "spectral", "minmax", "norm", None}
        The scaling, as in `Weights.normalize`. None keeps links of one.

    Returns
    -------
    Weights
        The units come in their order round the ring.

    Examples
    --------
    >>> cycle(4).to_dense()[0].tolist()
    [0.0, 0.5, 0.0, 0.5]
    """
    return as_public(LatticeLinks("cycle", (_size("n", n, 3),)).normalize(normalize))


def circulant(
    n: Real, offsets: int | Iterable[int], normalize: Normalization | None = "row"
) -> Weights:
    """Units on a ring, each linked to those at some distances on either side.

    Parameters
    ----------
    n : int or sympy expression
        The number of units, at least 3.
    offsets : int or list of int
        The distances, from 1 to n/2.
    normalize : {"row", "symmetric", "spectral", "minmax", "norm", None}
        The scaling, as in `Weights.normalize`. None keeps links of one.

    Returns
    -------
    Weights
        The units come in their order round the ring.

    Examples
    --------
    >>> circulant(6, [1, 3], None).to_dense()[0].tolist()
    [0.0, 1.0, 0.0, 1.0, 0.0, 1.0]
    """
    n = _size("n", n, 3)
    steps = sorted(whole_number("An offset", step, 1) for step in _several("offsets", offsets))
    if len(set(steps)) < len(steps):
        raise InputError(f"The offsets {listing(steps)} repeat a distance. Give each once.")
    if not has_symbols(n) and 2 * steps[-1] > n:
        raise InputError(
            f"On a ring of {n}, no unit is {steps[-1]} away. Give offsets of at most {n // 2}."
        )
    return as_public(LatticeLinks("circulant", (n,), tuple(steps)).normalize(normalize))


def path(n: Real, normalize: Normalization | None = "row") -> Weights:
    """Units on a line, each linked to the one on either side.

    Parameters
    ----------
    n : int or sympy expression
        The number of units, at least 2.
    normalize : {"row", "symmetric", "spectral", "minmax", "norm", None}
        The scaling, as in `Weights.normalize`. None keeps links of one.

    Returns
    -------
    Weights
        The units come from one end to the other.

    Examples
    --------
    >>> path(3).lag([1, 2, 4]).tolist()
    [2.0, 2.5, 2.0]
    """
    return as_public(LatticeLinks("path", (_size("n", n, 2),)).normalize(normalize))


def lattice(rows: Real, cols: Real, normalize: Normalization | None = "row") -> Weights:
    """A grid whose cells are linked across their sides.

    Parameters
    ----------
    rows, cols : int or sympy expression
        The shape of the grid, which needs at least two cells.
    normalize : {"row", "symmetric", "spectral", "minmax", "norm", None}
        The scaling, as in `Weights.normalize`. None keeps links of one.

    Returns
    -------
    Weights
        The cells come row by row.

    Examples
    --------
    >>> lattice(2, 3, None).to_dense()[1].tolist()
    [1.0, 0.0, 1.0, 0.0, 1.0, 0.0]
    """
    shape = (_size("rows", rows, 1), _size("cols", cols, 1))
    if shape == (1, 1):
        raise InputError("A lattice of one cell has no links. Give at least two cells.")
    return as_public(LatticeLinks("lattice", shape).normalize(normalize))


def product(
    a: WeightsLike, b: WeightsLike, kind: ProductKind, normalize: Normalization | None = "row"
) -> Weights:
    """The product of the unscaled links of any two weights, which is then scaled.

    Parameters
    ----------
    a, b : Weights, or anything that `fit` takes as weights
        The factors.
    kind : {"cartesian", "kronecker"}
        "cartesian" links pairs that agree in one place and are linked in the other.
        "kronecker" links those linked in both.
    normalize : {"row", "symmetric", "spectral", "minmax", "norm", None}
        The scaling of the product, as in `Weights.normalize`.

    Returns
    -------
    Weights
        Its units are the pairs (i, j), with j running fastest.

    Examples
    --------
    A torus:

    >>> product(cycle(4), cycle(6), "cartesian").parameter_space
    (-1.0, 1.0)
    """
    choice("kind", kind, get_args(ProductKind))
    first, second = (replace(as_links(factor), scaling=Scaling()) for factor in (a, b))
    return as_public(ProductLinks(first, second, kind).normalize(normalize))


def _counts(name: str, counts: Real | Iterable[Real], length: int) -> list[Size]:
    listed = _several("counts", counts) if np.iterable(counts) else [counts] * length
    if len(listed) != length:
        raise InputError(
            f"There are {length} sizes but {len(listed)} counts. Give one count, or one per size."
        )
    return [_size(name, count, 1) for count in listed]


def _several(name: str, values: Real | Iterable[Real]) -> list[Size]:
    listed = list(values) if isinstance(values, Iterable) and np.iterable(values) else [values]
    if isinstance(values, str) or not listed:
        raise InputError(f"{name} must be a list of numbers such as [2, 3, 4], not {values!r}.")
    return listed


def _size(name: str, value: Real, least: int) -> Size:
    return value if has_symbols(value) else whole_number(name, value, least)


def _group_size(value: Real) -> Size:
    if value == 1:
        raise InputError(
            "A group of size 1 has no peers: sizes must be at least 2. For data with such "
            "units, use groups_from_labels(), which keeps them as islands."
        )
    return _size("A group size", value, 2)

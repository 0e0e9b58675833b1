"""Other packages' objects as Links. They are known by their methods, so none is imported."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from exactsar.base.checks import floats
from exactsar.base.errors import InputError, listing
from exactsar.base.ids import by_value, column_order
from exactsar.weights.link_lists import NumberedLinks, counts_from_zero
from exactsar.weights.links import Links, MatrixLinks

if TYPE_CHECKING:
    import libpysal
    import networkx
    import pandas as pd


class UnlikeLabelsError(InputError):
    """A frame's rows and columns have different labels, of which they have `shared` in common."""

    def __init__(self, message: str, shared: int = 0) -> None:
        super().__init__(message)
        self.shared = shared


def of_other_package(weights: libpysal.weights.W | networkx.Graph | pd.DataFrame) -> Links | None:
    """The object's links and ids, or None if it can only be a bare matrix."""
    if weights is None or isinstance(weights, str | os.PathLike | dict):
        raise InputError(
            "The weights must be Weights, a square matrix, a libpysal W or Graph, or a networkx "
            f"graph, not {type(weights).__name__}. To read a file, use read_weights(path)."
        )
    # Asking the class keeps a frame's columns from posing as methods.
    kind = type(weights)
    if hasattr(kind, "is_multigraph"):
        return _of_networkx(weights)
    if hasattr(kind, "unique_ids") or hasattr(kind, "id_order"):
        ids = weights.unique_ids if hasattr(kind, "unique_ids") else weights.id_order
        return (NumberedLinks if counts_from_zero(ids) else MatrixLinks).read(weights.sparse, ids)
    if hasattr(kind, "iloc") and weights.ndim == 2:
        return _of_frame(weights)
    return None


def _of_networkx(graph: networkx.Graph) -> Links:
    """A graph's links. As in networkx, an edge weighs 1 by default, and parallel edges add up."""
    place = {node: i for i, node in enumerate(graph)}
    links = [(place[u], place[v], w) for u, v, w in graph.edges(data="weight", default=1)]
    if not graph.is_directed():
        links += [(j, i, w) for i, j, w in links if i != j]
    rows, columns = (np.array([link[k] for link in links], dtype=int) for k in (0, 1))
    values = floats("The graph's weights", [link[2] for link in links])
    return NumberedLinks.read(
        sp.csr_array((values, (rows, columns)), shape=(len(place),) * 2), place
    )


def _of_frame(frame: pd.DataFrame) -> Links:
    """A frame's links, with its labels as ids. 0, 1, 2, ... are no labels."""
    side, top = frame.index.tolist(), frame.columns.tolist()
    matrix, plain = frame.to_numpy(), list(range(len(side)))
    if len(side) != len(top) or side == top == plain:
        return MatrixLinks.read(matrix)
    for key in (lambda label: label, by_value):
        if order := column_order(side, top, key):
            return MatrixLinks.read(matrix[:, order], side)
    if plain in (side, top):
        return MatrixLinks.read(matrix, top if side == plain else side)
    odd = [label for label in side if label not in top] or side
    raise UnlikeLabelsError(
        f"The rows and columns of the weights have different labels, such as {listing(odd)}. "
        "Give both the same ids, each once, or pass a plain array.",
        len(set(map(by_value, side)) & set(map(by_value, top))),
    )

"""Matrices saved by scipy.sparse.save_npz, numpy.savez or numpy.save. Nothing is unpickled."""

from __future__ import annotations

import io

import numpy as np
import scipy.sparse as sp

from exactsar.base.errors import listing
from exactsar.base.types import Array
from exactsar.io.decoding import Source
from exactsar.io.formats import fields
from exactsar.io.formats.file_links import FileLinks
from exactsar.io.sheets import library_reading


def read(source: Source) -> FileLinks:
    with library_reading(source, "a numpy or scipy file"):
        saved = np.load(io.BytesIO(source.content), allow_pickle=False)
        arrays = {"matrix": saved} if isinstance(saved, np.ndarray) else dict(saved)
        labels = arrays.pop("ids").ravel().tolist() if "ids" in arrays else None
        matrix = _sparse(source, arrays) if "format" in arrays else _only(source, arrays)
        shape = matrix.shape
        if len(shape) != 2 or not 0 < shape[0] == shape[1] or matrix.dtype.kind not in "fiub":
            raise source.error(
                None, f"expected a square real matrix, but found {matrix.dtype} of shape {shape}."
            )
        if labels is not None and not len(set(labels)) == len(labels) == shape[0]:
            raise source.error(None, f"the array 'ids' must hold {shape[0]:,} distinct ids.")
        return FileLinks.of_matrix(source, matrix.astype(float), labels, None)


def _sparse(source: Source, arrays: dict[str, Array]) -> sp.sparray:
    fields.require_plausible(source, None, int(arrays["shape"].max()), arrays["data"].size)
    matrix = sp.load_npz(io.BytesIO(source.content))
    if hasattr(matrix, "check_format"):
        # Compiled code would follow a damaged index out of the array.
        matrix.check_format(full_check=True)
    return matrix


def _only(source: Source, arrays: dict[str, Array]) -> Array:
    if len(arrays) != 1:
        raise source.error(
            None, f"it holds the arrays {listing(arrays)}. Save one matrix, and perhaps 'ids'."
        )
    return next(iter(arrays.values()))

"""`Weights`: the face that `Links` show to users."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from weakref import WeakValueDictionary

import numpy as np
import scipy.sparse as sp

from exactsar.base.checks import floats
from exactsar.base.errors import InputError, InputWarning, listing, warn
from exactsar.base.stored import Call, stored
from exactsar.base.types import Array, ArrayLike, Range
from exactsar.weights.link_lists import counts_from_zero
from exactsar.weights.links import Links, MatrixLinks, read_ids, require_listable
from exactsar.weights.other_packages import UnlikeLabelsError, of_other_package
from exactsar.weights.scaling import Normalization, Scaling


class Weights:
    """An immutable n × n weights matrix with the ids of its units.

    Parameters
    ----------
    matrix : array, sparse array, DataFrame, graph or Weights
        Anything that `fit` takes as weights. Its values are used as given. A labelled
        frame, a libpysal W or Graph, a networkx graph and other Weights bring their ids.
        Fractions, strings such as "1/3" and sympy numbers stay exact for `digits=` and
        `derive`.
    ids : iterable, optional
        One distinct id for each row as it stands, in place of any that `matrix` has.
        Weights with no ids meet the data's rows by position.

    Examples
    --------
    >>> W = Weights([[0, 1, 1], [1, 0, 1], [1, 1, 0]], ids=["a", "b", "c"])
    >>> [round(end, 10) for end in W.parameter_space]
    [-1.0, 0.5]

    The parameter space comes from the spectrum, so it is not (−1, 1) even after scaling:

    >>> [round(end, 10) for end in W.normalize("row").parameter_space]
    [-2.0, 1.0]
    """

    _links: Links

    def __init__(
        self, matrix: ArrayLike | sp.sparray | Weights, ids: Iterable[Hashable] | None = None
    ) -> None:
        links = _with_own_ids(matrix, has_ids=ids is not None)
        if links is None:
            links = MatrixLinks.read(matrix, ids)
        elif ids is not None:
            links = _renamed(links, ids)
        self._show(links)

    def _show(self, links: Links) -> Weights:
        vars(self)["_links"] = links
        _FACES[links] = self
        return self

    @property
    def n(self) -> int:
        """The number of units."""
        return self._links.n

    @property
    def ids(self) -> tuple[Hashable, ...]:
        """The units' ids in the order of the rows; 0 to n − 1 if none were given."""
        return self._links.ids

    @property
    def islands(self) -> tuple[Hashable, ...]:
        """The ids of the units that have no neighbours."""
        return self._links.islands

    @property
    def scaling(self) -> str:
        """How the values were scaled, in words."""
        return str(self._links.scaling)

    @property
    def parameter_space(self) -> Range:
        """(low, high): the widest interval around zero on which I − λW is not singular.

        An end is infinite where W has no real eigenvalue of that sign.
        """
        return self._links.operator.parameter_space

    def eigenvalues(self) -> Array:
        """All the eigenvalues, each as often as it occurs.

        Returns
        -------
        ndarray
            The n values in ascending order, complex only if some are.

        Examples
        --------
        >>> Weights([[0, 1], [4, 0]]).eigenvalues().round(12).tolist()
        [-2.0, 2.0]
        """
        spectrum = self._links.operator.spectrum
        require_listable(self.n, "eigenvalues", each=16.0)
        return np.repeat(spectrum.values, spectrum.counts)

    def normalize(self, how: Normalization | None = "row") -> Weights:
        """The same links under another scaling.

        Parameters
        ----------
        how : {"row", "symmetric", "spectral", "minmax", "norm", None}
            "row" makes each row sum to one, and "symmetric" is D^(-1/2) W D^(-1/2) for the row
            sums D. Both start again from the unscaled links, and leave islands at zero. The
            others divide the present values by one number: the "spectral" radius, the "minmax"
            of the row and column sums, or the 2-"norm". None changes nothing.

        Returns
        -------
        Weights
            New weights with the same ids.

        Examples
        --------
        >>> W = Weights([[0, 1], [4, 0]])
        >>> W.normalize("row").to_dense().tolist()
        [[0.0, 1.0], [1.0, 0.0]]
        >>> W.normalize("symmetric").to_dense().tolist()
        [[0.0, 0.5], [2.0, 0.0]]
        """
        return as_public(self._links.normalize(how))

    def to_sparse(self) -> sp.csr_array:
        """The scaled matrix, with only its links stored.

        Returns
        -------
        scipy.sparse.csr_array
            A copy, in the order of `ids`.

        Examples
        --------
        >>> Weights([[0, 1], [4, 0]]).to_sparse().nnz
        2
        """
        return self._links.operator.matrix.copy()

    def to_dense(self) -> Array:
        """The scaled matrix, with all its entries.

        Returns
        -------
        ndarray
            A copy, in the order of `ids`.

        Examples
        --------
        >>> Weights([[0, 1], [4, 0]]).to_dense().tolist()
        [[0.0, 1.0], [4.0, 0.0]]
        """
        return self._links.operator.to_dense()

    def lag(self, values: ArrayLike) -> Array:
        """W times a vector or a matrix.

        Parameters
        ----------
        values : array_like
            One row for each unit, in the order of `ids`. A pandas index is not consulted.

        Returns
        -------
        ndarray
            The spatial lag, in the shape of `values`.

        Examples
        --------
        >>> Weights([[0, 1], [4, 0]]).lag([10, 20]).tolist()
        [20.0, 40.0]
        """
        array = floats("values", values)
        if array.ndim not in (1, 2) or len(array) != self.n:
            raise InputError(
                f"The values have shape {array.shape}, but the weights have {self.n:,} units. "
                "Give one row per unit."
            )
        return self._links.operator.lag(array)

    def __repr__(self) -> str:
        return f"<Weights: {self._links.describe()}; {self.scaling}>"

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("Weights are immutable. normalize() returns new ones.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __reduce__(self) -> Call:
        return stored("weights", links=self._links)


def _with_own_ids(matrix: ArrayLike | sp.sparray | Weights, *, has_ids: bool) -> Links | None:
    """The values with whatever the object knows of its units, or None if it is a bare matrix."""
    if isinstance(matrix, Weights):
        links, values = links_of(matrix), matrix.to_sparse()
        if isinstance(links, MatrixLinks):
            values.sort_indices()
            return replace(links, raw=values, given=None, scaling=Scaling())
        return MatrixLinks.read(values, links.labels)
    try:
        return of_other_package(matrix)
    except UnlikeLabelsError as error:
        # R writes 1, 2, ... down the side and V1, V2, ... along the top.
        if error.shared and not has_ids:
            raise
        if not has_ids:
            warn(
                "The rows and columns of the weights have unrelated labels, so the units have no "
                "ids and will meet the data by position. Name them with ids=, or pass a plain "
                "array.",
                InputWarning,
            )
        return None


def _renamed(links: Links, ids: Iterable[Hashable]) -> Links:
    own, new = links.labels, read_ids(ids, links.n)
    if own and own != new and set(own) == set(new) and not counts_from_zero(own):
        warn(
            f"The weights already have these ids, in another order ({listing(own[:3])}, ...). "
            "ids= renames the rows as they stand, and moves none. To keep each unit's own id, "
            "leave it out; to rename, pass a plain array.",
            InputWarning,
        )
    return MatrixLinks(raw=links.raw, given=links.given, labels=new)


# So that users get back the very object that they gave.
_FACES: WeakValueDictionary[Links, Weights] = WeakValueDictionary()


def as_public(links: Links) -> Weights:
    return _FACES.get(links) or object.__new__(Weights)._show(links)


def links_of(weights: Weights) -> Links:
    return weights._links

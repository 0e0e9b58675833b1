"""W and a sample as exact numbers, and as balls in orthonormal coordinates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat, ctx, fmpq, fmpq_mat

from exactsar.base.errors import PrecisionError
from exactsar.base.types import Array
from exactsar.laws.precise.exact_roots import ExactSpectrum, spectrum_of
from exactsar.laws.precise.pieces import MOST_ROWS, Piece, pieces_of
from exactsar.quadform.precise import ball_eigen
from exactsar.quadform.precise.ball_law import exact_number
from exactsar.quadform.precise.balls import Undecided, ball, precision, rational
from exactsar.weights.block_links import BlockLinks
from exactsar.weights.links import Links, MatrixLinks
from exactsar.weights.panel_links import PanelLinks
from exactsar.weights.scaling import Scaling

# A block family's data are read in integers: this many products take about ten seconds.
MOST_PRODUCTS = 20_000_000
# The normal equations square the condition number of X, which these bits absorb.
_SOLVING_BITS = 96
WAY_OUT = "Leave out digits=, for ten digits in double precision."


class Block(NamedTuple):
    """`copies` of a piece of W in balls. The piece that holds the data has y and any X."""

    W: arb_mat
    copies: int
    y: arb_mat | None = None
    X: arb_mat | None = None
    # The columns on which the score is centred.
    centre: arb_mat | None = None

    def inverse(self, lam: arb) -> arb_mat:
        """S_λ⁻¹."""
        unit = ball_eigen.identity(self.W.nrows())
        return _solved(unit - self.W * lam, unit)

    def residual_maker(self, columns: arb_mat | None) -> arb_mat:
        """The matrix that projects off some columns."""
        unit = ball_eigen.identity(self.W.nrows())
        if columns is None:
            return unit
        with precision(ctx.prec + _SOLVING_BITS):
            return unit - columns * _solved(columns.transpose() * columns, columns.transpose())


def _solved(matrix: arb_mat, right: arb_mat) -> arb_mat:
    try:
        return matrix.solve(right, algorithm="precond")
    except ZeroDivisionError:
        raise Undecided("a matrix cannot be told from a singular one") from None


def require_small(weights: Links, columns: int, *, scaled: bool = False) -> None:
    """Refuse a sample that is past the limits, before anything is computed from it."""
    if scaled or not isinstance(weights, BlockLinks):
        if weights.n > MOST_ROWS:
            raise PrecisionError(
                f"digits= covers {MOST_ROWS} rows, or more only for a block family such as "
                f"groups() with equal variances, and there are {weights.n:,}. {WAY_OUT}"
            )
    elif columns > MOST_ROWS or weights.n * columns**2 > MOST_PRODUCTS:
        raise PrecisionError(
            f"digits= covers {MOST_ROWS} columns, and {MOST_PRODUCTS:,} rows times squared "
            f"columns. With y and any effects, there are {weights.n:,} rows and {columns:,} "
            f"columns. {WAY_OUT}"
        )


class ExactSample:
    """The `core` holds the given `columns`, in its X. The `others` hold no data.

    Known `variances` are a metric, in which the errors are equally spread.
    """

    def __init__(self, weights: Links, columns: Array, variances: Array | None = None) -> None:
        self.n = weights.n
        if isinstance(weights, PanelLinks) or variances is not None:
            weights = _by_entry(weights)
        self._weights = weights
        try:
            *self.others, self.core = pieces_of(weights, columns)
        except PrecisionError:
            raise PrecisionError(
                f"With these regressors and effects, digits= needs exact algebra on more than "
                f"{MOST_ROWS} rows, which is the limit. {WAY_OUT}"
            ) from None
        if variances is not None:
            metric = [1 / rational(exact_number("variances", v)) for v in variances.tolist()]
            self.core = replace(self.core, metric=metric)

    def columns(self, places: Sequence[int]) -> fmpq_mat:
        rows = self.core.X.tolist()
        return fmpq_mat(len(rows), len(places), [row[j] for row in rows for j in places])

    @cached_property
    def spectrum(self) -> ExactSpectrum:
        return spectrum_of(self._weights, pieces_of(self._weights, None))

    def blocks(self, y: fmpq_mat, X: fmpq_mat, centre: fmpq_mat) -> list[Block]:
        """The pieces in balls, with the core first."""
        *rest, core = in_balls(self._weights, [*self.others, self.core], lambda: self.spectrum)
        with precision(ctx.prec + _SOLVING_BITS):
            up = _roots(self.core.metric, 1)
            data = (up * arb_mat(part) if part.ncols() else None for part in (y, X, centre))
            return [Block(core.W, 1, *data), *rest]


def in_balls(
    weights: Links, pieces: Sequence[Piece], spectrum: Callable[[], ExactSpectrum] | None = None
) -> list[Block]:
    """The pieces with their X, in orthonormal coordinates. Only a divisor needs the `spectrum`."""
    with precision(ctx.prec + _SOLVING_BITS):
        divisor = arb(1)
        if weights.scaling.divisor is not None:
            found = spectrum() if spectrum else spectrum_of(weights, pieces_of(weights, None))
            divisor = ball(found.eigenvalues().divisor)
        blocks = []
        for piece in pieces:
            up, down = _roots(piece.metric, 1), _roots(piece.metric, -1)
            X = None if piece.X is None else up * arb_mat(piece.X)
            blocks.append(Block(up * arb_mat(piece.W) * down * (1 / divisor), piece.copies, X=X))
        return blocks


def beside(*parts: fmpq_mat) -> fmpq_mat:
    """The columns of all the parts, without those that earlier ones span."""
    columns = [column for part in parts for column in part.transpose().tolist()]
    rows = parts[0].nrows()
    if columns:
        echelon, rank = fmpq_mat(columns).transpose().rref()
        leading = (next(j for j, v in enumerate(row) if v) for row in echelon.tolist()[:rank])
        columns = [columns[j] for j in leading]
    return fmpq_mat(len(columns), rows, [v for column in columns for v in column]).transpose()


def _roots(metric: Sequence[fmpq], power: int) -> arb_mat:
    diagonal = arb_mat(len(metric), len(metric))
    for i, length in enumerate(metric):
        diagonal[i, i] = arb(length**power).sqrt()
    return diagonal


def _by_entry(weights: Links) -> Links:
    """The same weights as one matrix, with each period of a panel scaled by its own recipe."""
    parts = weights.by_period if isinstance(weights, PanelLinks) else [weights]
    divisor = weights.scaling.divisor
    if divisor and len({id(part) for part in parts}) > 1:
        raise PrecisionError(
            f'digits= does not cover an unbalanced panel with normalize="{divisor}", which divides '
            f"each period by a number of its own. {WAY_OUT}"
        )
    starts = np.cumsum([0, *(part.n for part in parts[:-1])]).tolist()
    entries = {
        (start + i, start + j): value
        for start, part in zip(starts, parts, strict=True)
        for (i, j), value in part.exact_entries().items()
    }
    return MatrixLinks(raw=weights.raw, given=entries, scaling=Scaling(divisor=divisor))

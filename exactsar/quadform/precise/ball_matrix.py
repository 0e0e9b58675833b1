"""From a symmetric matrix of balls to a χ² sum, and to that sum's tail at zero."""

from __future__ import annotations

from collections.abc import Sequence

from flint import arb, arb_mat, fmpq

from exactsar.quadform.precise import methods
from exactsar.quadform.precise.ball_eigen import Eigenspace
from exactsar.quadform.precise.balls import Found, Undecided, total
from exactsar.quadform.precise.form import Form, Term


def terms_of(
    spaces: Sequence[Eigenspace], copies: int, mean: Sequence[arb] = (), nullity: int = 0
) -> list[Term]:
    """A term for each eigenspace. Zero is known to be an eigenvalue `nullity` times."""
    terms = []
    for value, columns in spaces:
        is_null = value.contains(0) and len(columns) == nullity
        if is_null and sum(space.value.contains(0) for space in spaces) > 1:
            raise Undecided("an eigenvalue of the form cannot be told from zero")
        shift = total(m * m for m in mean[columns.start : columns.stop])
        terms.append(Term(arb(0) if is_null else value, fmpq(len(columns) * copies, 2), shift))
    return terms


def tail_at_zero(terms: Sequence[Term]) -> tuple[Found, bool]:
    """The smaller tail, and whether it is the upper one.

    A tail is monotone in each coefficient. So if one may be zero, its two ends enclose the tail.
    """
    kept = [term for term in terms if not term.d.is_zero()]
    if not any(term.d.contains(0) for term in kept):
        return methods.small_tail(Form(tuple(kept)), arb(0), "auto")

    def moved(side: int) -> tuple[Found, bool]:
        ends = (t._replace(d=side * t.d.abs_upper()) if t.d.contains(0) else t for t in kept)
        return methods.small_tail(Form(tuple(ends)), arb(0), "contour")

    (found, is_upper), (other, same) = moved(-1), moved(1)
    enclosure = found.ball.union(other.ball if same == is_upper else 1 - other.ball)
    return found._replace(ball=enclosure), is_upper


def slope_weights(
    terms: Sequence[Term], spaces: Sequence[Eigenspace], slope: arb_mat, mean: Sequence[arb]
) -> list[tuple[arb, arb]]:
    """tr(RA′) + μ'RA′Rμ, with R = (I − 2sA)⁻¹, in partial fractions: those of each r_j and r_j².

    The `slope` A′ and the `mean` are in the coordinates of the eigenvectors.
    """
    means = arb_mat(len(mean), len(spaces))
    for i, space in enumerate(spaces):
        for j in space.columns:
            means[j, i] = mean[j]
    cross = (means.transpose() * slope * means).tolist()
    is_central = all(m.is_zero() for m in mean)
    weights = []
    for i, (term, space) in enumerate(zip(terms, spaces, strict=True)):
        first = 2 * term.shape / len(space.columns) * total(slope[j, j] for j in space.columns)
        if not is_central:
            others = (cross[i][k] / (term.d - t.d) for k, t in enumerate(terms) if k != i)
            first += 2 * term.d * total(others)
        weights.append((first, cross[i][i]))
    return weights

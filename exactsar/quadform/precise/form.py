"""A χ² sum whose coefficients are balls."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from flint import arb, fmpq

from exactsar.quadform.precise.balls import sign, total


class Term(NamedTuple):
    """One term of a χ² sum: d·χ²(2·shape, noncentrality), with d not zero."""

    d: arb
    shape: fmpq
    noncentrality: arb = arb(0)


class Weight(NamedTuple):
    """The factor with which the moment generating function inverts to a density.

    It is constant + Σ (first_j·r_j + second_j·r_j²), with r_j = 1/(1 − 2s·d_j). The default gives
    the density of the sum itself. The derivative of a tail in a parameter has the same form.
    """

    constant: arb = arb(1)
    first: Sequence[arb] = ()
    second: Sequence[arb] = ()


class Plan(NamedTuple):
    """What a method would cost, as `balls.work` counts it, and the function that does it."""

    cost: float
    run: Callable[[], arb]


class NotApplicable(Exception):
    """The method does not cover this form. The message says what it does cover."""


@dataclass(frozen=True)
class Form:
    """The sum Σ d_j χ²(ν_j, δ_j) of independent terms."""

    terms: tuple[Term, ...]

    @cached_property
    def sides(self) -> tuple[list[Term], list[Term]]:
        """The positive terms, and the negative ones with their sign removed."""
        signs = [sign(term.d, "a coefficient") for term in self.terms]
        return (
            [term for term, s in zip(self.terms, signs, strict=True) if s > 0],
            [term._replace(d=-term.d) for term, s in zip(self.terms, signs, strict=True) if s < 0],
        )

    @cached_property
    def is_central(self) -> bool:
        return all(term.noncentrality.is_zero() for term in self.terms)

    def require_central(self) -> None:
        if not self.is_central:
            raise NotApplicable("covers central χ² variables only")

    def mean(self) -> arb:
        return total(term.d * (2 * term.shape + term.noncentrality) for term in self.terms)

    def mirrored(self) -> Form:
        return Form(tuple(term._replace(d=-term.d) for term in self.terms))

    def raised(self, index: int) -> Form:
        """The form with two more degrees of freedom in one term, which is what r_j does."""
        terms = list(self.terms)
        terms[index] = terms[index]._replace(shape=terms[index].shape + 1)
        return Form(tuple(terms))


def shape_of(terms: Sequence[Term]) -> fmpq:
    """Half the degrees of freedom of all the terms."""
    return sum(term.shape for term in terms)

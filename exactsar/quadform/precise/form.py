"""A χ² sum whose coefficients are balls."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from flint import arb

from exactsar.quadform.precise.balls import sign, total


class Term(NamedTuple):
    """d·χ²(2·shape, noncentrality). `shape` is an exact fmpq, and d is not zero."""

    d: Any
    shape: Any
    noncentrality: Any = arb(0)


class Weight(NamedTuple):
    """The factor constant + Σ (first_j·r_j + second_j·r_j²), with r_j = 1/(1 − 2s·d_j).

    Times the moment generating function, it inverts to a density. The default gives the density
    of the sum itself. The derivative of a tail in a parameter of the d_j has the same form.
    """

    constant: Any = arb(1)
    first: Sequence[Any] = ()
    second: Sequence[Any] = ()


class Plan(NamedTuple):
    """What a method would cost, as `balls.work` counts it, and the function that does it."""

    cost: float
    run: Callable[[], Any]


class NotApplicable(Exception):
    """The method does not cover this form. The message says what it does cover."""


@dataclass(frozen=True)
class Form:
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

    def mean(self) -> Any:
        return total(term.d * (2 * term.shape + term.noncentrality) for term in self.terms)

    def mirrored(self) -> Form:
        return Form(tuple(term._replace(d=-term.d) for term in self.terms))

    def raised(self, index: int) -> Form:
        """The form with two more degrees of freedom in one term, which is what r_j does."""
        terms = list(self.terms)
        terms[index] = terms[index]._replace(shape=terms[index].shape + 1)
        return Form(tuple(terms))


def shape_of(terms: Sequence[Term]) -> Any:
    """Half the degrees of freedom of all the terms."""
    return sum(term.shape for term in terms)

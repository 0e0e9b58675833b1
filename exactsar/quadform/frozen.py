"""The methods that users call on any law. An engine does the work, in doubles or in balls."""

from __future__ import annotations

import math
from abc import ABCMeta, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from exactsar.base.checks import probability, whole_number
from exactsar.base.errors import InputError
from exactsar.base.parallel import showing_progress
from exactsar.base.rationals import exact
from exactsar.base.seeds import generator
from exactsar.base.stored import Call
from exactsar.base.types import ArrayLike, Real, Seed
from exactsar.quadform.distribution import Engine, Pointwise, Result, Tail
from exactsar.quadform.expectation import Function

if TYPE_CHECKING:
    from exactsar.quadform.precise.ball_law import BallEngine, Quantity
    from exactsar.quadform.precise.balls import Enclosure

# `largest_error` looks at this many points between each two of these quantiles.
_KNOTS = (1e-4, 0.01, 0.1, 0.5, 0.9, 0.99, 1 - 1e-4)
_POINTS_BETWEEN_KNOTS = 50


# Not `ABC` as a base: its slots would keep the stand-in of an old pickle from becoming a law.
class Tails(metaclass=ABCMeta):
    """Both tails of a continuous law and their logarithms, each with relative accuracy."""

    @abstractmethod
    def _at(self, quantity: Tail, x: ArrayLike | Real) -> Result: ...

    def cdf(self, x: ArrayLike | Real) -> Result:
        """The probability of a value at most x."""
        return self._at("cdf", x)

    def sf(self, x: ArrayLike | Real) -> Result:
        """The probability of a value above x. Use it for small upper tails, not 1 − cdf."""
        return self._at("sf", x)

    def logcdf(self, x: ArrayLike | Real) -> Result:
        """The logarithm of `cdf`, which stays finite where `cdf` underflows."""
        return self._at("logcdf", x)

    def logsf(self, x: ArrayLike | Real) -> Result:
        """The logarithm of `sf`, which stays finite where `sf` underflows."""
        return self._at("logsf", x)


@dataclass(eq=False, repr=False, kw_only=True)
class Distribution(Tails):
    """A frozen distribution in the manner of scipy.stats. Every method broadcasts.

    `method` is the method asked for, `digits` the number of digits (None for floats), and `exact`
    is False for a simulation or an approximation.
    """

    engine: Engine
    # The call that builds it again. A pickle holds nothing else.
    recipe: Call
    # If there is one, it gives every result but the draws.
    balls: BallEngine | None = None
    # The exact law that an approximation stands in for.
    reference: Engine | None = None
    method: str = "auto"
    exact: bool = True

    def __reduce__(self) -> Call:
        return self.recipe

    @property
    def digits(self) -> int | None:
        return self.balls.digits if self.balls else None

    @property
    def _arithmetic(self) -> Engine | BallEngine:
        return self.balls or self.engine

    @showing_progress("Evaluating the law")
    def _at(self, quantity: Pointwise, x: Result) -> Result:
        return self._arithmetic.at(quantity, x)

    def support(self) -> tuple[Result, Result]:
        """The ends of the interval that holds all the probability."""
        return self._arithmetic.support()

    def pdf(self, x: ArrayLike | Real) -> Result:
        """The density, which is infinite where it is unbounded."""
        return self._at("pdf", x)

    def logpdf(self, x: ArrayLike | Real) -> Result:
        """The logarithm of `pdf`."""
        return self._at("logpdf", x)

    def ppf(self, q: ArrayLike | Real) -> Result:
        """The inverse of `cdf`."""
        return self._at("ppf", q)

    def isf(self, q: ArrayLike | Real) -> Result:
        """The inverse of `sf`."""
        return self._at("isf", q)

    def median(self) -> Result:
        return self.ppf(0.5)

    def interval(self, confidence: Real = 0.95) -> tuple[Result, Result]:
        """The interval with equal tails that holds this much probability."""
        level = exact("confidence", confidence) if self.balls else None
        if level is None or not 0 < level < 1:
            level = probability("confidence", confidence)
        return self.ppf((1 - level) / 2), self.isf((1 - level) / 2)

    def mean(self) -> Result:
        return self.moment(1)

    @showing_progress("Variance")
    def var(self) -> Result:
        return self._arithmetic.var()

    @showing_progress("Standard deviation")
    def std(self) -> Result:
        return self._arithmetic.std()

    @showing_progress("Moment")
    def moment(self, order: int) -> Result:
        """The moment about zero of the given order."""
        if self.balls:
            return self.balls.at("moment", order)
        return self.engine.moment(whole_number("order", order, 0))

    @showing_progress("Expectation")
    def expect(self, f: Function) -> float:
        """The mean of f(X), to about 1e-10 of the mean of |f(X)|, with any point masses.

        Parameters
        ----------
        f : callable
            Takes one float to one float. It may jump, but a narrow spike can go unseen.

        Returns
        -------
        float
            For a simulated law, the mean over its draws.

        Examples
        --------
        >>> import exactsar as es
        >>> law = es.mle_distribution(es.families.groups([6], 5), 0.3)
        >>> print(f"{law.expect(lambda z: z):.8f} {law.expect(lambda z: z > 0.1):.8f}")
        0.20913854 0.72940147
        """
        if not callable(f):
            raise InputError(f"f must be a function, such as abs, not {f!r}.")
        if self.digits:
            raise InputError(
                "No digits can be proved for the mean of an arbitrary function.",
                advice="Leave out digits=, or use moment().",
            )
        return self.engine.expect(f)

    @showing_progress("Drawing")
    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Result:
        """Random draws in floats. `random_state` is a seed or a numpy Generator."""
        sizes: Result = () if size is None else size if np.iterable(size) else (size,)
        shape = tuple(whole_number("size", length, 0) for length in sizes)
        return self.engine.draw(math.prod(shape), generator(random_state)).reshape(shape)[()]

    def enclosure(self, quantity: Quantity, at: Real | None = None) -> Enclosure:
        """One result with bounds on it and the method used, such as `enclosure("cdf", 0.5)`.

        `quantity` names a method of the distribution, and `at` is its argument if it has one.
        """
        if self.balls is None:
            raise InputError("Only an exact law with digits has enclosures. Give digits=15.")
        return self.balls.enclosure(quantity, at)

    def error(self, x: ArrayLike) -> Result:
        """The cdf of an approximation less the exact one."""
        true_lower, true_upper = np.exp(self._exact_engine().both_tails(x))
        lower, upper = np.exp(self.engine.both_tails(x))
        return np.where(true_lower < 0.5, lower - true_lower, true_upper - upper)[()]

    def largest_error(self) -> float:
        """The largest size of `error` on a fine grid that spans 99.98% of the exact law."""
        knots = self._exact_engine().at("ppf", _KNOTS)
        grid = np.linspace(knots[:-1], knots[1:], _POINTS_BETWEEN_KNOTS)
        return float(np.abs(self.error(grid)).max())

    def _exact_engine(self) -> Engine:
        if self.reference is None:
            raise InputError(
                'Only a law from groups.approximate() or method="saddlepoint" can measure its '
                f"error against the exact one, not {self!r}."
            )
        return self.reference

"""The methods that users call on any law. An engine does the work, in doubles or in balls."""

from __future__ import annotations

import math
from abc import ABCMeta, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from exactsar.base.checks import probability, whole_number
from exactsar.base.docstrings import documented_with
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
_ARGUMENTS = """
x : float or array_like
    The points. With `digits`, a Fraction or a string such as "1/3" is read exactly.
q : float or array_like
    Probabilities, from 0 to 1.
"""


# Not `ABC` as a base: its slots would keep the stand-in of an old pickle from becoming a law.
@documented_with(_ARGUMENTS)
class Tails(metaclass=ABCMeta):
    """Both tails of a continuous law and their logarithms, each with relative accuracy."""

    @abstractmethod
    def _at(self, quantity: Tail, x: ArrayLike | Real) -> Result: ...

    def cdf(self, x: ArrayLike | Real) -> Result:
        """The probability of a value at most x.

        Parameters
        ----------
        x

        Returns
        -------
        float or ndarray
            The lower tail at each point.

        Examples
        --------
        >>> import exactsar as es
        >>> es.ChiSquareSum([1, -1], df=2).cdf([0, 2]).round(6).tolist()
        [0.5, 0.81606]
        """
        return self._at("cdf", x)

    def sf(self, x: ArrayLike | Real) -> Result:
        """The probability of a value above x. Use it for small upper tails, not 1 − cdf.

        Parameters
        ----------
        x

        Returns
        -------
        float or ndarray
            The upper tail at each point.

        Examples
        --------
        >>> import exactsar as es
        >>> print(f"{es.ChiSquareSum([1, -1], df=2).sf(200):.6e}")
        1.860038e-44
        """
        return self._at("sf", x)

    def logcdf(self, x: ArrayLike | Real) -> Result:
        """The logarithm of `cdf`, which stays finite where `cdf` underflows.

        Parameters
        ----------
        x

        Returns
        -------
        float or ndarray
            The natural logarithm of the lower tail at each point.

        Examples
        --------
        >>> import exactsar as es
        >>> print(f"{es.ChiSquareSum([1, -1], df=2).logcdf(-4000):.6f}")
        -2000.693147
        """
        return self._at("logcdf", x)

    def logsf(self, x: ArrayLike | Real) -> Result:
        """The logarithm of `sf`, which stays finite where `sf` underflows.

        Parameters
        ----------
        x

        Returns
        -------
        float or ndarray
            The natural logarithm of the upper tail at each point.

        Examples
        --------
        >>> import exactsar as es
        >>> print(f"{es.ChiSquareSum([1, -1], df=2).logsf(4000):.6f}")
        -2000.693147
        """
        return self._at("logsf", x)


@documented_with(_ARGUMENTS)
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
        """The number of proved digits in each result, or None for floats."""
        return self.balls.digits if self.balls else None

    @property
    def _arithmetic(self) -> Engine | BallEngine:
        return self.balls or self.engine

    @showing_progress("Evaluating the law")
    def _at(self, quantity: Pointwise, x: Result) -> Result:
        return self._arithmetic.at(quantity, x)

    def support(self) -> tuple[Result, Result]:
        """The ends of the interval that holds all the probability.

        Returns
        -------
        low, high : float
            Either may be infinite.

        Examples
        --------
        >>> import exactsar as es
        >>> es.ChiSquareSum([1, 2]).support()
        (0.0, inf)
        """
        return self._arithmetic.support()

    def pdf(self, x: ArrayLike | Real) -> Result:
        """The density, which is infinite where it is unbounded.

        Parameters
        ----------
        x

        Returns
        -------
        float or ndarray
            The density at each point.

        Examples
        --------
        >>> import exactsar as es
        >>> es.ChiSquareSum([1, -1], df=2).pdf([0, 2]).round(6).tolist()
        [0.25, 0.09197]
        """
        return self._at("pdf", x)

    def logpdf(self, x: ArrayLike | Real) -> Result:
        """The logarithm of `pdf`.

        Parameters
        ----------
        x

        Returns
        -------
        float or ndarray
            The natural logarithm of the density at each point.

        Examples
        --------
        >>> import exactsar as es
        >>> print(f"{es.ChiSquareSum([1, -1], df=2).logpdf(4000):.6f}")
        -2001.386294
        """
        return self._at("logpdf", x)

    def ppf(self, q: ArrayLike | Real) -> Result:
        """The inverse of `cdf`.

        Parameters
        ----------
        q

        Returns
        -------
        float or ndarray
            The point that has each probability below it.

        Examples
        --------
        >>> import exactsar as es
        >>> print(f"{es.ChiSquareSum([1]).ppf(0.95):.6f}")
        3.841459
        """
        return self._at("ppf", q)

    def isf(self, q: ArrayLike | Real) -> Result:
        """The inverse of `sf`.

        Parameters
        ----------
        q

        Returns
        -------
        float or ndarray
            The point that has each probability above it.

        Examples
        --------
        >>> import exactsar as es
        >>> print(f"{es.ChiSquareSum([1]).isf(1e-20):.6f}")
        87.161733
        """
        return self._at("isf", q)

    def median(self) -> Result:
        """The point with half the probability on each side.

        Returns
        -------
        float
            `ppf(0.5)`.

        Examples
        --------
        >>> import exactsar as es
        >>> print(f"{es.ChiSquareSum([1], df=2).median():.6f}")
        1.386294
        """
        return self.ppf(0.5)

    def interval(self, confidence: Real = 0.95) -> tuple[Result, Result]:
        """The interval with equal tails that holds this much probability.

        Parameters
        ----------
        confidence : float
            The probability within it, between 0 and 1.

        Returns
        -------
        low, high : float
            Two quantiles of the law. They are not a confidence interval for λ.

        Examples
        --------
        >>> import exactsar as es
        >>> print("{:.6f} {:.6f}".format(*es.ChiSquareSum([1], df=2).interval(0.9)))
        0.102587 5.991465
        """
        level = exact("confidence", confidence) if self.balls else None
        if level is None or not 0 < level < 1:
            level = probability("confidence", confidence)
        return self.ppf((1 - level) / 2), self.isf((1 - level) / 2)

    def mean(self) -> Result:
        """The expected value.

        Returns
        -------
        float
            `moment(1)`.

        Examples
        --------
        >>> import exactsar as es
        >>> print(es.ChiSquareSum([2, -1], df=3).mean())
        3.0
        """
        return self.moment(1)

    @showing_progress("Variance")
    def var(self) -> Result:
        """The variance.

        Returns
        -------
        float
            The second moment about the mean.

        Examples
        --------
        >>> import exactsar as es
        >>> print(es.ChiSquareSum([2, -1], df=3).var())
        30.0
        """
        return self._arithmetic.var()

    @showing_progress("Standard deviation")
    def std(self) -> Result:
        """The standard deviation.

        Returns
        -------
        float
            The square root of `var()`.

        Examples
        --------
        >>> import exactsar as es
        >>> print(es.ChiSquareSum([1], df=2).std())
        2.0
        """
        return self._arithmetic.std()

    @showing_progress("Moment")
    def moment(self, order: int) -> Result:
        """The moment about zero of the given order.

        Parameters
        ----------
        order : int
            From 0 up.

        Returns
        -------
        float
            The expected value of that power.

        Examples
        --------
        >>> import exactsar as es
        >>> print(es.ChiSquareSum([1], df=2).moment(3))
        48.0
        """
        if self.balls:
            return self.balls.at("moment", order)
        return self.engine.moment(whole_number("order", order, 0))

    @showing_progress("Expectation")
    def expect(self, f: Function) -> float:
        """The mean of f(X), to about 1e-10 of its mean absolute value, with any point masses.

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
        """Random draws, which are floats even with `digits`.

        Parameters
        ----------
        size : int or tuple of int, optional
            Their shape. By default there is one.
        random_state : int or numpy.random.Generator, optional
            A seed, or the source of the draws.

        Returns
        -------
        float or ndarray
            Independent draws.

        Examples
        --------
        >>> import exactsar as es
        >>> es.ChiSquareSum([2, -1]).rvs((2, 3), random_state=1).shape
        (2, 3)
        """
        sizes: Result = () if size is None else size if np.iterable(size) else (size,)
        shape = tuple(whole_number("size", length, 0) for length in sizes)
        return self.engine.draw(math.prod(shape), generator(random_state)).reshape(shape)[()]

    def enclosure(self, quantity: Quantity, at: Real | None = None) -> Enclosure:
        """One result with bounds on it and the method used. It needs a law with `digits`.

        Parameters
        ----------
        quantity : str
            The name of a method of the distribution, such as "cdf" or "mean".
        at : float, optional
            That method's argument, if it has one.

        Returns
        -------
        Enclosure
            Its `value`, `low` and `high` are mpmath numbers, and `method` is the one that was used.
            `proved` is False if the bounds rest on an estimate.

        Examples
        --------
        >>> import exactsar as es
        >>> found = es.ChiSquareSum([2, -1], df=2, digits=20).enclosure("cdf", 0.5)
        >>> found.proved, found.high - found.low < 1e-20
        (True, True)
        """
        if self.balls is None:
            raise InputError("Only an exact law with digits has enclosures. Give digits=15.")
        return self.balls.enclosure(quantity, at)

    def error(self, x: ArrayLike) -> Result:
        """The cdf of an approximation less the exact one.

        Only a law from `groups.approximate` or `method="saddlepoint"` has it.

        Parameters
        ----------
        x

        Returns
        -------
        float or ndarray
            The difference at each point.

        Examples
        --------
        >>> import exactsar as es
        >>> print(f"{es.groups.approximate(es.ChiSquareSum([1, 4])).error(10):.6f}")
        -0.008646
        """
        true_lower, true_upper = np.exp(self._exact_engine().both_tails(x))
        lower, upper = np.exp(self.engine.both_tails(x))
        return np.where(true_lower < 0.5, lower - true_lower, true_upper - upper)[()]

    def largest_error(self) -> float:
        """The largest size of `error` on a fine grid that spans 99.98% of the exact law.

        Returns
        -------
        float
            The largest absolute difference between the two cdfs.

        Examples
        --------
        >>> import exactsar as es
        >>> print(f"{es.groups.approximate(es.ChiSquareSum([1, 2], df=4)).largest_error():.4f}")
        0.0054
        """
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

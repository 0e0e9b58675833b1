"""The few operations that the closed forms need, on arrays of floats and on single balls."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from flint import arb, fmpq
from scipy import special
from scipy.optimize.elementwise import bracket_root, find_root

from exactsar.base import checks
from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.types import Array, ArrayLike, Exact, Range, Real
from exactsar.quadform import contour
from exactsar.quadform.distribution import Result
from exactsar.quadform.precise import balls, methods
from exactsar.quadform.precise.ball_law import elements, exact_number
from exactsar.quadform.precise.balls import Found, ball
from exactsar.quadform.precise.fisher import f_quantile
from exactsar.quadform.precise.form import Form, Term, Weight
from exactsar.quadform.precise.roots import Axis, increasing_root

# `Floats` or `Balls`. Their operations take and give different types, so it cannot be a Protocol.
Arithmetic: TypeAlias = Any
# What an arithmetic works on: a float or an array of them, or one ball.
Number: TypeAlias = Any


class Event(NamedTuple):
    """Σ d_j χ²(df_j) ≤ x, with the derivatives of d and of x in the point that it stands for."""

    df: Sequence[int]
    d: Sequence[Number]
    x: Number = 0
    d_slopes: Sequence[Number] = ()
    x_slope: Number = 0


class Floats:
    """`tails` gives both log tails and `density` its logarithm, as `Engine` wants them."""

    number = staticmethod(float)
    sqrt = staticmethod(np.sqrt)

    @staticmethod
    def constant(compute: Callable[[], Number]) -> Number:
        """A number whose formula cancels too much for floats, so it is always found in balls."""
        return balls.results(lambda: [compute()], None, "A constant")[0]

    @staticmethod
    def f_quantile(df: tuple[int, int], q: Fraction, *, is_upper: bool = False) -> Number:
        inverses = special.betaincinv, special.betainccinv
        share = inverses[is_upper](df[0] / 2, df[1] / 2, float(q))
        rest = inverses[not is_upper](df[1] / 2, df[0] / 2, float(q))
        return share / rest * df[1] / df[0]

    @staticmethod
    def normal_critical_value(level: Fraction) -> Number:
        return -special.ndtri(float((1 - level) / 2))

    @staticmethod
    def positive_root(function: Callable[[Number], Number], target: Number) -> Number:
        """Where an increasing map of (0, ∞) onto itself reaches the target."""

        def excess(t: Array, goal: Array) -> Array:
            return np.log(function(np.exp(t)) / goal)

        start = np.log(target)
        ends = bracket_root(excess, start - 1, start + 1, args=(target,))
        found = find_root(excess, ends.bracket, args=(target,), tolerances={"xatol": 1e-16})
        if not np.all(found.success):
            raise PrecisionError("The estimator could not be inverted here. Use digits=.")
        return np.exp(found.x)

    @staticmethod
    def tails(event: Event) -> tuple[Array, Array]:
        *d, x = _columns(*event.d, event.x)
        return contour.log_tails(np.column_stack(d), np.array(event.df), 0.0, x)

    @classmethod
    def log_probabilities(cls, event: Event) -> tuple[Number, Number]:
        """The logarithms of the event's probability and of its complement's."""
        shape = np.broadcast(*event.d, event.x).shape
        lower, upper = cls.tails(event) if math.prod(shape) else np.empty((2, 0))
        return lower.reshape(shape), upper.reshape(shape)

    @staticmethod
    def density(event: Event) -> Array:
        df, count = np.array(event.df), len(event.df)
        x, x_slope, *rest = _columns(event.x, event.x_slope, *event.d, *event.d_slopes)
        bounded = (x != 0) | (x_slope == 0) | (df.sum() > 2)
        table = np.column_stack(rest)[bounded]
        d, pulls, constant = table[:, :count], -table[:, count:] * df, x_slope[bounded]

        def weight(place: Array, resolvent: Array) -> Array:
            return np.einsum("bt,tbn->bn", pulls[place], resolvent) + constant[place, None]

        values = np.full(len(x), np.inf)
        values[bounded] = contour.log_density(d, df, 0.0, x[bounded], weight)
        return values

    @staticmethod
    def normal_tails(score: Array) -> tuple[Array, Array]:
        return special.log_ndtr(score), special.log_ndtr(-score)

    @staticmethod
    def normal_density(score: Array, sd: float) -> Array:
        return -(score**2) / 2 - math.log(sd * math.sqrt(2 * math.pi))

    exp = staticmethod(np.exp)
    log = staticmethod(np.log)
    least = staticmethod(np.minimum)


class Balls:
    """`tails` gives the small tail and `density` its value, as `BallEngine` wants them."""

    number = staticmethod(ball)

    @staticmethod
    def sqrt(value: arb) -> arb:
        return ball(value).sqrt()

    @staticmethod
    def constant(compute: Callable[[], arb]) -> arb:
        return compute()

    @staticmethod
    def f_quantile(df: tuple[int, int], q: Fraction, *, is_upper: bool = False) -> arb:
        if df[0] == df[1] and 2 * q == 1:
            return arb(1)
        return f_quantile(*df, q, is_upper=is_upper)

    @staticmethod
    def normal_critical_value(level: Fraction) -> arb:
        return ball(1 - level).erfcinv() * arb(2).sqrt()

    @staticmethod
    def positive_root(function: Callable[[arb], arb], target: arb) -> arb:
        axis = Axis(arb(0), arb.pos_inf())
        return increasing_root(lambda t: (function(t) / target).log(), axis, float(target))

    @staticmethod
    def tails(event: Event) -> tuple[Found, bool]:
        return methods.small_tail(_form(event), ball(event.x), "auto")

    @classmethod
    def log_probabilities(cls, event: Event) -> tuple[arb, arb]:
        found, is_upper = cls.tails(event)
        small, large = found.ball.log(), (-found.ball).log1p()
        return (large, small) if is_upper else (small, large)

    @staticmethod
    def density(event: Event) -> Found:
        pulls = [-ball(slope) * df for slope, df in zip(event.d_slopes, event.df, strict=True)]
        weight = Weight(ball(event.x_slope), pulls, [arb(0)] * len(pulls))
        return methods.density(_form(event), ball(event.x), "auto", weight)

    @staticmethod
    def normal_tails(score: arb) -> tuple[Found, bool]:
        is_upper = score.mid() > 0
        return Found(((score if is_upper else -score) / arb(2).sqrt()).erfc() / 2), is_upper

    @staticmethod
    def normal_density(score: arb, sd: arb) -> Found:
        return Found((-score * score / 2).exp() / (sd * (2 * arb.pi()).sqrt()))

    exp = staticmethod(arb.exp)
    log = staticmethod(arb.log)
    least = staticmethod(arb.min)


def evaluate(
    formula: Callable[[Arithmetic, Number], Number],
    name: str,
    values: ArrayLike | Real,
    space: tuple[int, int],
    digits: int | None,
) -> Result:
    """`formula(arithmetic, value)` for each of the values, which must lie inside `space`."""
    if digits is None:
        points = checks.finite(name, values)
        _require_inside(name, points, space)
        return np.asarray(formula(Floats, points))[()]
    given = elements(values)
    numbers = np.array([exact_number(name, value) for value in given.flat], dtype=object)
    _require_inside(name, numbers, space)
    found = [constant(lambda ar, x=x: formula(ar, ball(x)), digits) for x in numbers]  # type: ignore[misc]
    return np.array(found, dtype=object).reshape(given.shape)[()]


def constant(formula: Callable[[Arithmetic], Number], digits: int | None) -> Result:
    """A float, or an mpmath number with all its digits right."""
    if digits is None:
        return float(formula(Floats))
    return balls.results(lambda: [formula(Balls)], digits, "The result")[0]


def exact_inside(name: str, value: Real, space: Range) -> Exact:
    """One exact number inside the open interval `space`."""
    checks.number(name, value)
    number = exact_number(name, value)
    _require_inside(name, np.array([number], dtype=object), space)
    return number


def exact_probability(name: str, value: Real) -> Fraction:
    checks.number(name, value)
    number = exact_number(name, value)
    if not (isinstance(number, Fraction) and 0 < number < 1):
        raise InputError(f"{name} must be a fraction or decimal between 0 and 1, not {value!r}.")
    return number


def _require_inside(name: str, points: Array, space: tuple[float, float]) -> None:
    outside = np.asarray((points <= space[0]) | (points >= space[1]), dtype=bool)
    if outside.any():
        raise InputError(
            f"{name}={float(points[outside][0]):.10g} is outside the parameter space "
            f"({space[0]:g}, {space[1]:g}). Choose a value strictly inside it."
        )


def _columns(*values: Number) -> list[Array]:
    return [column.ravel().astype(float) for column in np.broadcast_arrays(*values)]


def _form(event: Event) -> Form:
    pairs = zip(event.d, event.df, strict=True)
    return Form(tuple(Term(ball(d), fmpq(df, 2)) for d, df in pairs))

"""The searches of a plan: for the nearest λ with some power, and for the fewest copies."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

from scipy.optimize import brentq, minimize_scalar

from exactsar.base.errors import InputError, PrecisionError
from exactsar.base.types import Range
from exactsar.linalg.line import Line

_MOST_COPIES, _GROWTH = 10**9, 8
# On the line of the parameter space: within about 1e-7 of an end, and the longest step before
# and after the place from which power changes slowly.
_END, _STEP, _SLOW_FROM, _LONG_STEP = 16.0, 0.5, 5.0, 2.0
# A simulated power places λ to no better than this share of a step.
_ROUGH = 0.02


class Reached(NamedTuple):
    """The nearest λ with the power asked for, or else the one with the most."""

    lam: float
    power: float
    # Around the first, two values of λ with their powers.
    bracket: tuple[tuple[float, float], tuple[float, float]] | None = None


def nearest(
    power: Callable[[float], float],
    target: float,
    start: Reached,
    space: Range,
    first_step: float,
    *,
    is_exact: bool,
) -> Reached:
    """Walk from `start` in the direction of `first_step`. Power can rise and then fall to zero."""
    line, side = Line(space, 1 / abs(first_step)), math.copysign(1, first_step)
    origin = float(line.to_t(start.lam))
    step = min(_STEP, abs(first_step) * float(line.stretch(start.lam)[0]))
    known = {origin: start.power}

    def at(t: float) -> float:
        if t not in known:
            known[t] = power(float(line.to_lam(t)))
        return known[t]

    walked = [origin]
    while side * walked[-1] < _END:
        t = walked[-1] + side * step
        try:
            at(t)
        except PrecisionError:
            if not math.isinf(space[side > 0]) and side * t < _SLOW_FROM:
                raise
            break
        inner = walked[-1]
        if is_exact and len(walked) > 1 and known[walked[-2]] < known[inner] > known[t]:
            top = minimize_scalar(lambda x: -at(x), bounds=sorted((walked[-2], t))).x
            inner, t = (walked[-2], top) if at(top) >= target else (inner, t)
        if known[t] >= target:
            error = abs(t - inner) * (1e-14 if is_exact else _ROUGH)
            root = float(line.to_lam(brentq(lambda x: at(x) - target, inner, t, xtol=error)))
            low, high = ((float(line.to_lam(x)), known[x]) for x in (inner, t))
            return Reached(root, target, (low, high))
        walked.append(t)
        step = min(1.5 * step, _STEP if abs(t) < _SLOW_FROM else _LONG_STEP)
    best = max(known, key=known.__getitem__)
    return Reached(float(line.to_lam(best)), known[best])


def fewest(power: Callable[[int], float], target: float, least: int, what: str, lam: object) -> int:
    """The least count with that power. The steps grow as the logarithm of the answer, at most."""
    known = {least - 1: -target}

    def excess(count: float) -> float:
        if (whole := round(count)) not in known:
            known[whole] = power(whole) - target
        return known[whole]

    low, high = least - 1, least
    while excess(high) < 0:
        if high == _MOST_COPIES:
            raise InputError(
                f"Not even {_MOST_COPIES:,} {what} have power {target:g} at lam={lam}.",
                advice="Plan for a lam farther from lam0.",
            )
        low, high = high, min(_GROWTH * high, _MOST_COPIES)
    brentq(excess, low, high, xtol=1, disp=False)
    high = min(count for count, value in known.items() if value >= 0)
    low = max(count for count in known if count < high) + 1
    return low + bisect_left(range(low, high), True, key=lambda count: excess(count) >= 0)


def require_on_its_side(
    lam: object, lam0: object, effect: float, alternative: str, what: str
) -> None:
    if effect == 0 or alternative == ("less" if effect > 0 else "greater"):
        raise InputError(
            f'With lam={lam}, lam0={lam0} and alternative="{alternative}", more {what} bring no '
            "more power.",
            advice="Give a lam on the side of lam0 that the alternative names.",
        )

"""A cdf value to 50 digits against `mpmath.quad` on Imhof's integral, and an interval to 30."""

from __future__ import annotations

import time
from fractions import Fraction
from functools import partial
from statistics import median
from typing import Any

import mpmath
import numpy as np

import exactsar as es
from benchmarks.harness import Row, require, seconds
from exactsar.linalg import coefficients

DIGITS = 50
LAM, Z = Fraction(3, 10), Fraction(1, 10)
SIZES = (5, 10, 15, 20)


def imhof(copies: int) -> Any:
    """Pr(λ̂ ≤ z) as one would compute it with mpmath alone."""
    omegas = np.array([*(Fraction(-1, m - 1) for m in SIZES), Fraction(1)])
    counts = np.array([*(copies * (m - 1) for m in SIZES), copies * len(SIZES)], dtype=object)
    exact = coefficients.d(omegas, counts, *(coefficients.factors(omegas, v) for v in (Z, LAM)))
    with mpmath.workdps(DIGITS):
        terms = [
            (mpmath.mpf(d.numerator) / d.denominator, n) for d, n in zip(exact, counts, strict=True)
        ]

        def integrand(u: Any) -> Any:
            angle = sum(n * mpmath.atan(d * u) for d, n in terms) / 2
            size = sum(n * mpmath.log(1 + (d * u) ** 2) for d, n in terms) / 4
            return mpmath.sin(angle) / (u * mpmath.exp(size))

        return 0.5 - mpmath.quad(integrand, [0, mpmath.inf]) / mpmath.pi


def _against_imhof(copies: int, method: str) -> Row:
    weights = es.families.groups(SIZES, copies)
    law = es.mle_distribution(weights, LAM, digits=DIGITS, method=method)
    found = law.enclosure("cdf", Z)
    with mpmath.workdps(2 * DIGITS):
        gap = abs(found.value / imhof(copies) - 1)
    require(gap < 10.0 ** (2 - DIGITS), f"{method} differs from Imhof's integral by {gap}")
    ours, theirs = seconds(partial(law.cdf, Z), partial(imhof, copies))
    return Row(
        f'cdf to 50 digits, {copies} × groups of 5, 10, 15, 20; method="{method}"',
        ours,
        "mpmath.quad",
        theirs,
        "≤ 0.1",
        10 * ours <= theirs,
        f"used {found.method}; relative gap {mpmath.nstr(gap, 1)}",
    )


def _thousand_digits() -> Row:
    weights = es.families.groups([2, 3, 4])
    laws = [es.mle_distribution(weights, LAM, digits=1000, method=m) for m in ("auto", "contour")]
    first, second = (mpmath.nstr(law.cdf("0.5"), 1000) for law in laws)
    require(first == second, "two methods differ within 1,000 digits")
    (ours,) = seconds(partial(laws[0].cdf, "0.5"))
    return Row("cdf to 1,000 digits, groups of 2, 3, 4", ours, "", None, "", None, "as the contour")


def _columbus_interval() -> Row:
    data, weights = es.datasets.columbus()
    fit = es.fit("CRIME ~ INC + HOVAL", data, weights)
    ends = fit.exact_interval(digits=30)
    for end, rough, side in zip(ends, fit.exact_interval(), ("greater", "less"), strict=True):
        require(abs(end - rough) < 1e-10, f"the end {end} differs from {rough}, in doubles")
        with mpmath.workdps(40):
            gap = abs(40 * fit.exact_test(end, side, digits=35).pvalue - 1)
        require(gap < 1e-29, f"the p-value at the end {end} differs from 0.025 by {gap}")

    def interval(digits: int | None) -> float:
        # A fit keeps its p-values, so each timing has a fresh one.
        fresh = es.fit("CRIME ~ INC + HOVAL", data, weights)
        start = time.perf_counter()
        fresh.exact_interval(digits=digits)
        return time.perf_counter() - start

    ours, doubles = (median(interval(d) for _ in range(n)) for d, n in ((30, 3), (None, 21)))
    work, is_met = "exact interval to 30 digits, Columbus", ours <= 1000 * doubles
    return Row(work, ours, "in doubles", doubles, "≤ 1,000", is_met, "p is 0.025 at each end")


def run() -> list[Row]:
    # These degrees of freedom are even, which has a closed form. The contour is the general route.
    return [
        _against_imhof(2, "auto"),
        _against_imhof(2, "contour"),
        _thousand_digits(),
        _columbus_interval(),
    ]

"""How the scripts beside this file report a result. A check that fails stops the script."""

import numpy as np
import sympy

from exactsar import mle_distribution


def report(label, shown, holds):
    print(f"{'ok' if holds else 'FAILED':6} {label}: {shown}")
    if not holds:
        raise SystemExit(f"{label} does not hold")


def same(label, derived, expected):
    """Two expressions are identical, as rational functions or else after simplifying."""
    difference = sympy.together(derived - expected)
    holds = sympy.numer(difference).expand() == 0 or sympy.simplify(difference) == 0
    report(label, derived, holds)


def close(label, derived, expected, tolerance=1e-9):
    """Two numbers, or two lists of numbers, agree."""
    ours, theirs = np.array(derived, dtype=float), np.array(expected, dtype=float)
    report(label, f"{ours.round(10)}", np.allclose(ours, theirs, rtol=tolerance, atol=1e-10))


def at(d, expression, z, lam, **sizes):
    """A result as a float, with sizes given by name."""
    values = {d.z: z, d.lam: lam} | {
        s: sizes[str(s)] for s in expression.free_symbols - {d.z, d.lam}
    }
    return float(expression.subs({s: sympy.Rational(str(value)) for s, value in values.items()}))


def matches_numeric(label, d, lam, points, design=None, **sizes):
    """The derived cdf and density equal the numeric law's, with the regressors of `design`."""
    numeric = d.subs(sizes)
    law = mle_distribution(numeric.weights, lam, **design) if design else numeric.law(lam)
    derived = [[at(d, f, z, lam, **sizes) for z in points] for f in (d.cdf, d.pdf)]
    close(label, np.ravel(derived), np.ravel([law.cdf(points), law.pdf(points)]))

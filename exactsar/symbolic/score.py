"""The profile likelihood, its score, the estimator and the information, from the spectrum."""

from __future__ import annotations

from collections.abc import Sequence

import sympy
from sympy import Expr, sqrt

from exactsar.symbolic.algebra import coefficients_of, factors, polynomial_of, product, tidy
from exactsar.symbolic.asymmetric import solved
from exactsar.symbolic.exact_spectrum import ExactSpectrum
from exactsar.symbolic.real_roots import Root, X, quadratic_root
from exactsar.symbolic.structure import Piece, over_one_field


def residual_squares(statistics: Sequence[Expr], lam: Expr) -> Expr:
    """‖M(y − λWy)‖² in a = ‖MWy‖², b = y′MWy and c = ‖My‖²."""
    a, b, c = statistics
    return a * lam**2 - 2 * b * lam + c


def profile_loglik(n: Expr, determinant: Expr, squares: Expr) -> Expr:
    """The log-likelihood at the best β and σ², constants included, as a fit reports it."""
    if isinstance(determinant, sympy.Product):
        factor, copies = determinant.function.as_base_exp()
        logdet = copies * sympy.Sum(sympy.log(factor), *determinant.limits)
    else:
        powers = (part.as_base_exp() for part in sympy.Mul.make_args(determinant))
        logdet = sum(exponent * sympy.log(base) for base, exponent in powers)
    return logdet - n / 2 * (sympy.log(2 * sympy.pi * squares / n) + 1)


def score_polynomial(spectrum: ExactSpectrum, statistics: Sequence[Expr]) -> Expr:
    """The score cleared of its denominators. It has the score's sign in the parameter space."""
    lam = spectrum.lam
    squares = residual_squares(statistics, lam)
    mean_g = spectrum.functions.mean_g.xreplace({spectrum.z: lam})
    constant, powers = factors(-squares.diff(lam) / 2 - squares * mean_g, lam)
    # The factors free of the data are those of the determinant, or free of λ too.
    (polynomial,) = (factor for factor, _ in powers if factor.has(*statistics))
    rest = product([(f, k) for f, k in powers if f is not polynomial], constant)
    sign = sympy.sign(spectrum.domain.value(rest, {lam: 0}))
    terms = coefficients_of(sign * polynomial, lam)
    return polynomial_of([_by_statistic(term, statistics) for term in terms], lam)


def _by_statistic(linear: Expr, statistics: Sequence[Expr]) -> Expr:
    return sympy.Add(*(coefficients_of(linear, s)[0] * s for s in statistics if linear.has(s)))


def estimator(spectrum: ExactSpectrum, polynomial: Expr) -> Expr:
    """The root of the score polynomial in the parameter space, or the end that it points to."""
    degree = len(coefficients_of(polynomial, spectrum.lam)) - 1
    terms = [polynomial.coeff(spectrum.lam, k) for k in range(degree, -1, -1)]
    root, cases = _root(spectrum, polynomial, terms), []
    # With a zero eigenvalue the likelihood falls away at an infinite end, as it does at a pole.
    if all(eigenvalue.exact != 0 for eigenvalue in spectrum.eigenvalues):
        for end, outward in zip(spectrum.ends, (-1, 1), strict=True):
            if end.value.is_infinite:
                cases.append((end.exact, outward ** (degree + 1) * terms[0] >= 0))
    return sympy.Piecewise(*cases, (root, True), evaluate=False) if cases else root


def _root(spectrum: ExactSpectrum, polynomial: Expr, terms: list[Expr]) -> Expr:
    lam, (low, high), degree = spectrum.lam, spectrum.ends, len(terms) - 1
    if degree == 1:
        return tidy(-terms[1] / terms[0])
    if degree == 2:
        return quadratic_root(terms, rising=False, leading_sign=0)
    if degree > 4 or len(spectrum.real) != degree or not high.value.is_finite:
        return Root(0, low.exact, high.exact, *terms)
    # The likelihood falls to −∞ at each pole, so all roots are real and lie between poles. In
    # x = 1/(high − λ) the parameter space comes last, so λ̂ is the largest root.
    shifted = X**degree * polynomial.xreplace({lam: high.exact - 1 / X})
    lead, *others = coefficients_of(shifted, X)
    largest = _cubic if degree == 3 else _quartic
    return high.exact - 1 / largest(*(term / lead for term in others))


def _cubic(b: Expr, c: Expr, d: Expr, rank: int = 0) -> Expr:
    """A root of x³ + bx² + cx + d, counted from the largest, by Viète's cosine form."""
    spread = sqrt(b**2 - 3 * c)
    angle = sympy.acos((9 * b * c - 2 * b**3 - 27 * d) / (2 * spread**3))
    return (2 * spread * sympy.cos((angle - 2 * sympy.pi * rank) / 3) - b) / 3


def _quartic(b: Expr, c: Expr, d: Expr, e: Expr) -> Expr:
    """The largest of the four real roots of x⁴ + bx³ + cx² + dx + e, by Euler's resolvent."""
    p, q = c - 3 * b**2 / 8, d - b * c / 2 + b**3 / 8
    r = e - b * d / 4 + b**2 * c / 16 - 3 * b**4 / 256
    first, second = (sqrt(_cubic(2 * p, p**2 - 4 * r, -(q**2), rank)) for rank in (0, 1))
    return (first + second - q / (first * second)) / 2 - b / 4


def information(spectrum: ExactSpectrum, cores: Sequence[Piece]) -> Expr:
    """The information on λ once β and σ² are allowed for: tr C² + tr C′C.

    That is 2 tr C², plus half the squared length of G − G′ on the pieces that are not symmetric.
    """
    total = 2 * spectrum.trace_c2 + sum(c.copies * _asymmetry(c, spectrum.z) for c in cores)
    return spectrum.rescaled(total, 2).xreplace({spectrum.z: spectrum.lam})


def information_of_intercept(spectrum: ExactSpectrum, core: Piece) -> Expr:
    """‖MGι‖², which (β/σ)² multiplies. It is zero where W keeps the intercept to itself."""
    matrix = core.matrix / spectrum.scale.exact
    lagged = matrix * solved(matrix, spectrum.lam, core.ones)
    return tidy((lagged.T * core.residual_gram * lagged)[0], spectrum.lam)


def _asymmetry(core: Piece, z: Expr) -> Expr:
    """tr G′G − tr G². By Cayley and Hamilton, det(I − zW)·G is a polynomial in z and W."""
    terms = coefficients_of(core.characteristic, X)
    matrix, adjoint = over_one_field(core.matrix, core.adjoint)
    powers, transposed = [matrix], [adjoint]
    for _ in range(core.size - 1):
        powers.append(powers[-1] * matrix)
        transposed.append(transposed[-1] * adjoint)
    # The coefficient of W^k in det(I − zW)·G.
    shares = [z**k * polynomial_of(terms[: core.size - k][::-1], z) for k in range(core.size)]
    total = sympy.S.Zero
    for share, power, flipped in zip(shares, powers, transposed, strict=True):
        traces = (sum(((flipped - power) * other).diagonal()) for other in powers)
        pairs = zip(shares, map(matrix.domain.to_sympy, traces), strict=True)
        total += share * sum(s * t for s, t in pairs)
    return total / polynomial_of(terms[::-1], z) ** 2

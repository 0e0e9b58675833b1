"""Properties that tie the methods, the precisions and the quantities to each other."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from flint import arb, arb_mat
from hypothesis import given
from hypothesis import strategies as st

import exactsar as es
from exactsar import families
from exactsar.quadform.precise import ball_eigen, balls, methods

sizes = st.lists(st.integers(2, 9), min_size=1, max_size=4, unique=True)
points = st.fractions(Fraction(-19, 20), Fraction(19, 20), max_denominator=40)
slopes = st.fractions(-5, 5, max_denominator=4).filter(bool)
terms = st.lists(st.tuples(slopes, st.integers(1, 6)), min_size=1, max_size=4)
X9 = np.c_[np.ones(9, dtype=int), [3, 1, 0, -3, -2, -5, -5, 4, 2]]
DIRECTED = [[0, 1, 1, 0, 0], [1, 0, 0, 1, 0], [0, 1, 0, 1, 1], [1, 0, 1, 0, 1], [1, 0, 1, 1, 0]]


def text(value, digits):
    return mpmath.nstr(value, digits)


def by_each_method(make, quantity, at):
    """The digits from every method that applies, and at twice the precision."""
    found = {text(getattr(make(digits=50), quantity)(at), 25)}
    for method in ("contour", "zonal", "closed-form"):
        try:
            found.add(text(getattr(make(digits=25, method=method), quantity)(at), 25))
        except es.InputError:
            assert method != "contour"
    return found


@pytest.mark.slow
@given(sizes, st.integers(1, 2), points, points.map(abs), st.sampled_from(["cdf", "logsf", "pdf"]))
def test_methods_agree_on_groups(sizes, count, lam, z, quantity):
    def make(**options):
        return es.mle_distribution(families.groups(sizes, count), lam, **options)

    assert len(by_each_method(make, quantity, z)) == 1


@pytest.mark.slow
@given(terms, st.just(0) | slopes, st.sampled_from(["cdf", "sf", "logcdf", "pdf"]))
def test_methods_agree_on_sums(terms, x, quantity):
    def make(**options):
        return es.ChiSquareSum(*zip(*terms, strict=True), **options)

    assert len(by_each_method(make, quantity, x)) == 1


@pytest.mark.slow
@given(terms, st.integers(0, 30), slopes, st.integers(56, 90))
def test_a_coarse_ball_holds_the_true_value(terms, shift, x, bits):
    """At low precision the truncation bounds are the whole radius, so a wrong one shows."""
    law = es.ChiSquareSum(*zip(*terms, strict=True), shift, digits=5)
    for point in (x, 0):
        results = []
        for working in (bits, 170):
            with balls.precision(working):
                form, at = law.balls.form(), balls.ball(Fraction(point))
                tail = methods.small_tail(form, at, "contour")[0]
                results.append((tail.ball, methods.density(form, at, "contour").ball))
        assert all(coarse.contains(fine) for coarse, fine in zip(*results, strict=True))


@pytest.mark.parametrize("x", ["1e-9", 3, 400])
def test_a_noncentral_variable_is_a_shifted_normal_squared(x):
    law = es.ChiSquareSum([1], 1, 9, digits=40)
    with mpmath.workdps(80):
        root = mpmath.sqrt(mpmath.mpf(x))
        sf = mpmath.ncdf(3 - root) + mpmath.ncdf(-3 - root)
        pdf = (mpmath.npdf(root - 3) + mpmath.npdf(root + 3)) / (2 * root)
        expected = [text(value, 40) for value in (1 - sf, sf, pdf)]
    assert [text(f(x), 40) for f in (law.cdf, law.sf, law.pdf)] == expected


MODELS = {
    "groups": (families.groups([2, 3, 4]), {}),
    "regressors": (families.groups([2, 3, 4]), {"X": X9, "beta": [1, "1/2"], "sigma": 2}),
    "durbin": (
        families.path(9),
        {"X": np.c_[X9[:, 1], families.path(9).lag(X9[:, 1])], "beta": [1, 1]},
    ),
    "path": (families.path(6), {}),
    "intercept": (families.path(6), {"X": np.ones(6)}),
    "cycle": (families.cycle(8), {}),
    "lattice": (families.lattice(3, 3, "spectral"), {"X": X9, "beta": [1, 1]}),
    "copies": (families.blocks([2, 3], [[1, 2], [1, 0]], 3, "minmax"), {}),
    "norm": (families.blocks([2, 3], [[1, 2], [1, 0]], 2, "norm"), {"X": range(10), "beta": [0.1]}),
    "labels": (families.groups_from_labels(list("abcbcacbc")), {"X": X9, "beta": [1, 1]}),
    "directed": (es.Weights(DIRECTED).normalize(), {}),
}


@pytest.fixture(params=MODELS)
def model(request):
    weights, options = MODELS[request.param]
    return lambda **more: es.mle_distribution(weights, "0.3", **options, **more)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::exactsar.PeakWarning")
class TestEveryKindOfModel:
    def test_it_agrees_with_floats_and_with_twice_the_digits(self, model):
        floats, law, finer = model(), model(digits=20), model(digits=40)
        for quantity in ("cdf", "logsf", "pdf"):
            for z in (-0.3, 0, 0.6):
                value = getattr(law, quantity)(z)
                assert text(value, 20) == text(getattr(finer, quantity)(z), 20)
                assert float(value) == pytest.approx(getattr(floats, quantity)(z), rel=1e-10)

    def test_its_breakpoints_and_support_agree_with_floats(self, model):
        floats, law = model(), model(digits=20)
        for name in ("breakpoints", "support"):
            ours = [float(z) for z in getattr(law, name)()]
            assert ours == pytest.approx(list(getattr(floats, name)()), abs=1e-11)

    def test_the_density_is_the_derivative_of_the_cdf(self, model):
        z, step = Fraction(1, 7), Fraction(1, 10**15)
        with mpmath.workdps(50):
            below, above = model(digits=45).cdf([z - step, z + step])
            assert abs((above - below) * 10**15 / 2 / model(digits=25).pdf(z) - 1) < 1e-24

    def test_the_quantile_inverts_the_cdf(self, model):
        law = model(digits=25)
        with mpmath.workdps(30):
            assert abs(law.cdf(law.ppf("0.7")) / mpmath.mpf("0.7") - 1) < 1e-23


@pytest.mark.slow
@given(terms, st.sampled_from(["1e-100", "0.001", "1/3", "0.9"]))
def test_quantiles_of_sums_invert_their_tails(terms, q):
    law = es.ChiSquareSum(*zip(*terms, strict=True), digits=20)
    with mpmath.workdps(30):
        target = mpmath.mpf(Fraction(q).numerator) / Fraction(q).denominator
        try:
            assert abs(law.sf(law.isf(q)) / target - 1) < 1e-17
        except es.PrecisionError:
            # No ball can show that a quantile is exactly zero.
            assert abs(law.sf(0) / target - 1) < 1e-20


def test_the_density_integrates_to_the_cdf():
    law = es.mle_distribution(families.groups([3, 6], [2, 1]), 0.3, digits=25)
    with mpmath.workdps(22):
        area = mpmath.quad(law.pdf, [-0.5, 0, 0.5], method="gauss-legendre")
        assert abs(area - (law.cdf(0.5) - law.cdf(-0.5))) < 1e-20


def test_a_breakpoint_is_the_root_of_its_polynomial():
    z = sympy.Symbol("z")
    gs = [
        sympy.Rational(*w) / (1 - z * sympy.Rational(*w))
        for w in ((-1, 1), (-1, 2), (-1, 3), (1, 1))
    ]
    mean = sum(n * g for n, g in zip((1, 2, 3, 3), gs, strict=True)) / 9
    roots = [r for g in gs[1:3] for r in sympy.real_roots(sympy.numer(sympy.cancel(g - mean)))]
    expected = [str(root.evalf(60)) for root in roots if -1 < root < 1]
    law = es.mle_distribution(families.groups([2, 3, 4]), 0, digits=60)
    assert [mpmath.nstr(z, 60, strip_zeros=False) for z in law.breakpoints()] == expected


def test_moments_of_balanced_groups_from_the_beta_law():
    """For groups of one size the estimator is a function of one beta variable."""
    law = es.mle_distribution(families.groups([6], 5), 0.3, digits=25)
    with mpmath.workdps(35):

        def moment(order):
            def integrand(b):
                estimate = 1 - 6 / (1 + mpmath.mpf(53) / 7 * mpmath.sqrt(5 * b / (1 - b)))
                return estimate**order * b**1.5 * (1 - b) ** 11.5 if b < 1 else 0

            return mpmath.quad(integrand, [0, 0.2, 1]) / mpmath.beta(2.5, 12.5)

        expected = [moment(1), moment(2) - moment(1) ** 2, moment(3)]
    ours = [law.mean(), law.var(), law.moment(3)]
    assert [text(value, 25) for value in ours] == [text(value, 25) for value in expected]
    assert law.enclosure("mean").proved


@pytest.mark.slow
def test_moments_across_breakpoints():
    weights = families.groups([3, 6], [2, 1])
    law, floats = (es.mle_distribution(weights, 0.3, digits=d) for d in (14, None))
    assert [float(law.mean()), float(law.std())] == pytest.approx(
        [floats.mean(), floats.std()], 1e-10
    )


def test_moments_of_a_sum_are_exact():
    law = es.ChiSquareSum(["1/3", -1], [3, 1], [0, 2], digits=30)
    assert (law.mean(), text(law.var(), 30)) == (-2, "10." + "6" * 27 + "7")
    assert es.ChiSquareSum([2, -1], [1, 2], digits=30).mean() == 0
    assert es.ChiSquareSum([1], 2, digits=70).moment(30) == 2**30 * sympy.factorial(30).p


def test_symmetry_gives_exact_zeros():
    for weights in (families.cycle(6), families.path(5), families.star(4)):
        law = es.mle_distribution(weights, 0, digits=30)
        assert (law.median(), law.mean(), text(law.cdf(0), 30)) == (0, 0, "0.5")
    assert es.ChiSquareSum([1, -1], 3, 2, digits=30).median() == 0


def test_a_family_agrees_with_its_matrix():
    family = families.groups([2, 3, 4], 2)
    matrix = es.Weights(families.groups([2, 3, 4], 2, None).to_dense()).normalize()
    options = {"X": np.c_[np.ones(18), np.arange(18) ** 2 % 7 / 4], "beta": [1, 2], "digits": 40}
    laws = [es.mle_distribution(weights, "1/3", **options) for weights in (family, matrix)]
    assert len({(text(law.cdf(0.2), 40), text(law.pdf(0.2), 40)) for law in laws}) == 1


def test_a_network_without_cycles():
    """All eigenvalues are zero, and the form has a null space that X does not explain."""
    weights = es.Weights([[0, 0, 1], [0, 0, 1], [0, 0, 0]])
    law, floats = (es.mle_distribution(weights, 0.3, digits=d) for d in (15, None))
    assert float(law.pdf(0.5)) == pytest.approx(floats.pdf(0.5), rel=1e-10)
    with pytest.raises(es.InputError, match="does not exist"):
        law.var()


def test_the_quantile_of_a_value_of_the_cdf_near_zero():
    law = es.mle_distribution(families.groups([2, 3, 4]), 0.3, digits=20)
    assert abs(law.ppf(law.cdf(0))) < 1e-22


def test_a_long_cycle_agrees_with_floats():
    law, floats = (es.mle_distribution(families.cycle(300), 0.3, digits=d) for d in (15, None))
    assert float(law.cdf(0.25)) == pytest.approx(floats.cdf(0.25), rel=1e-10)


def test_a_million_people_need_no_matrix():
    weights = families.groups([5, 10, 15, 20], 20_000)
    for X in (None, np.ones(weights.n)):
        law, floats = (es.mle_distribution(weights, 0.3, X=X, digits=d) for d in (30, None))
        assert float(law.sf(0.32)) == pytest.approx(floats.sf(0.32), rel=1e-10)
    assert "_raw" not in vars(weights)


@pytest.mark.parametrize("gap", [0, Fraction(1, 10**12), Fraction(1, 10**40)])
def test_eigenvalues_that_are_equal_or_close(gap):
    values = [Fraction(-2), Fraction(1), 1 + gap, 1 + 3 * gap, Fraction(5)]
    with balls.precision(300):
        v = arb_mat([[1], [2], [-3], [4], [1]])
        reflection = ball_eigen.identity(5) - v * v.transpose() * (arb(2) / 31)
        diagonal = arb_mat(np.diag(np.array([balls.ball(value) for value in values])).tolist())
        spaces, _ = ball_eigen.eigenspaces(reflection * diagonal * reflection)
        found = [space.value for space in spaces for _ in space.columns]
        assert all(b.overlaps(balls.ball(value)) for b, value in zip(found, values, strict=True))
    assert len(spaces) == len(set(values))
    assert max(b.rad() for b in found) < 1e-80

"""Each symbolic cdf, support and limit against the numeric law, over composed families."""

import numpy as np
import pytest
import sympy
from hypothesis import assume, event, example, given, settings
from hypothesis import strategies as st

import exactsar as es
from exactsar.families import blocks, complete, complete_multipartite, cycle, groups, path, product

m, r = sympy.symbols("m r")
LAM = sympy.Rational(3, 10)
SIZES = st.sampled_from([m, 2 * m, m + 2, 3, 5])
COUNTS = st.sampled_from([1, 2, r])
FIXED = "fixed effects"


@st.composite
def patterns(draw):
    inner, outer, across = (draw(st.integers(low, 2)) for low in (0, 0, 1))
    return blocks([draw(SIZES), draw(SIZES)], [[inner, across], [across, outer]], draw(COUNTS))


GROUP_SIZES = st.sampled_from([[m], [m, 2 * m], [3, m], [2, 5], [2, m, 2 * m], [2, m, m + 3]])
SIMPLE = st.builds(complete, SIZES) | st.builds(groups, SIZES, COUNTS) | st.just(cycle(4))
FAMILIES = st.one_of(
    st.builds(groups, GROUP_SIZES, COUNTS, include_self=st.booleans()),
    st.builds(
        complete_multipartite,
        st.sampled_from([[1, m], [m, 2 * m], [2, m]]),
        COUNTS.filter(lambda c: c == 1),
    ),
    st.builds(complete_multipartite, SIZES, st.sampled_from([3, r + 2])),
    st.builds(product, SIMPLE, SIMPLE, st.sampled_from(["cartesian", "kronecker"])),
    patterns(),
)
DESIGNS = st.tuples(
    FAMILIES, st.sampled_from([None, "intercept", FIXED]), st.sampled_from(["ml", "adjusted"])
)


def derived(design):
    try:
        d = es.derive(*design)
    except (es.InputError, es.NotIdentifiedError):
        assume(False)
    assume(d.n.free_symbols)
    return d


def numbers(d, sizes):
    return {symbol: sizes[symbol] for symbol in d.n.free_symbols}


def value(expression, at):
    return float(sympy.sympify(expression).subs(at).evalf())


def check_law(d, sizes):
    """Where the assumptions hold, the results are the numeric law's. Elsewhere no cdf is wrong."""
    at = numbers(d, sizes) | {d.lam: LAM}
    try:
        law = d.subs(numbers(d, sizes)).law(LAM)
    except (es.InputError, es.NotIdentifiedError):
        return
    holds = all(relation.subs(at) for relation in d.assumptions)
    # Where two sizes tie, a breakpoint can be 0/0, and sympy then refuses the substitution.
    is_undefined = any(point.subs(at) is sympy.nan for point in d.breakpoints) and not holds
    for z in () if is_undefined else law.ppf([0.2, 0.7]):
        if np.isfinite(z):
            found = value(d.cdf, at | {d.z: sympy.Rational(z)})
            assert found == pytest.approx(law.cdf(z), rel=1e-8) or (np.isnan(found) and not holds)
    if holds:
        low, high = law.support()
        assert [value(end, at) for end in d.support] == pytest.approx([low, high], abs=1e-7)
        points = [value(point, at) for point in d.breakpoints]
        assert points == pytest.approx(list(law.breakpoints()), abs=1e-7)


def check_limit(d, size, large=10**10):
    """The limit and the scaled limit are near the law at a large size."""
    limit, sizes = d.limit(size), numbers(d, {m: 7, r: 3, size: large})
    finite, at = d.subs(sizes), sizes | {d.lam: LAM}

    def cdf(z):
        # A numeric law could need the matrix, so the cdf that `check_law` tests stands in.
        return value(finite.cdf, {d.lam: LAM, d.z: sympy.Rational(z)})

    for z in (-1.7, -0.4, 0.2, 0.6):
        assert value(limit.cdf, at | {d.z: z}) == pytest.approx(cdf(z), abs=2e-3)
    low, high = (value(end, at) for end in limit.support)
    assert not np.isfinite(low) or cdf(low - 0.01) < 2e-3
    assert not np.isfinite(high) or cdf(high + 0.01) > 1 - 2e-3
    centre, rate = value(limit.centre, at), value(limit.rate, at)
    for t in (-1.7, -0.4, 0.6):
        expected = cdf(centre + t / rate)
        assert value(limit.scaled.cdf, at | {d.z: t}) == pytest.approx(expected, abs=2e-3)


@pytest.mark.slow
@settings(max_examples=3)
@example((blocks([m, 2 * m], [[1, 1], [1, 2]], r), None, "ml"))
@example((groups([2, m, m + 3], r), FIXED, "adjusted"))
@example((blocks([3, m + 2], [[2, 1], [1, 1]], r), "intercept", "adjusted"))
@given(DESIGNS)
def test_the_cdf_the_support_and_the_breakpoints_hold_at_every_size(design):
    d = derived(design)
    for sizes in ({m: 2, r: 1}, {m: 4, r: 2}, {m: 9, r: 3}):
        check_law(d, sizes)


@pytest.mark.slow
@settings(max_examples=3)
@example((groups([m, 2 * m], r), FIXED, "adjusted"))
@example((groups([m, 2 * m]), FIXED, "ml"))
@example((product(complete(m), complete(3), "kronecker"), "intercept", "ml"))
@given(DESIGNS)
def test_each_limit_is_near_the_law_at_a_large_size(design):
    d = derived(design)
    for size in sorted(d.n.free_symbols, key=str):
        try:
            check_limit(d, size)
        except es.InputError as refusal:
            # It may say that it cannot decide, but must never be wrong.
            event(str(refusal))


@pytest.mark.slow
def test_an_order_that_the_law_does_not_need_is_not_assumed():
    d = es.derive(blocks([m, 2 * m], [[1, 1], [1, 2]], copies=r))
    at = {m: 5, r: 3, d.lam: LAM, d.z: "1/5"}
    assert value(d.cdf, at) == pytest.approx(0.470805, abs=1e-6)


def test_large_groups_with_fixed_effects_do_not_identify_lambda():
    adjusted = es.derive(groups([m, 2 * m], r), FIXED, "adjusted").limit(m)
    assert (adjusted.point, adjusted.cdf) == (None, sympy.S.Half)
    assert (adjusted.rate, adjusted.scaled.normal) == (1 / sympy.sqrt(m), (0, 3 / r))
    assert es.derive(groups([m, 2 * m]), FIXED).limit(m).point == -sympy.oo


def test_the_support_of_a_limit_ends_where_the_settled_terms_turn_together():
    d = es.derive(product(complete(m), complete(3), "kronecker"), "intercept")
    assert d.limit(m).support == (-2, 0)


@pytest.mark.slow
def test_rows_and_columns_that_occur_once_have_a_normal_limit():
    d = es.derive(product(complete(m), complete(m), "cartesian"), "intercept")
    variance = d.variance.subs({m: 10**6, d.lam: LAM})
    at = {m: 10**6, d.lam: LAM, d.z: LAM + sympy.Rational(float(variance) ** 0.5)}
    assert value(d.subs(m=10**6).cdf, at) == pytest.approx(0.8413, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "family", [path(4), path(7), blocks([2, 3], [[1, 1], [1, 0]]), groups([2, 3, 4])], ids=str
)
def test_the_breakpoints_are_those_of_the_law(family):
    d = es.derive(family)
    assert [float(z) for z in d.breakpoints] == pytest.approx(d.law(0.3).breakpoints())


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [[3, 6], [2, 3, 6], [2, 3, 4, 5, 7]])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_estimate_with_no_root_is_the_end_of_the_support(sizes, sign):
    weights = (
        sign
        * groups(sizes, 1, None).to_dense().astype(int)
        * np.repeat([420 // size for size in sizes], sizes)
    )
    d = es.derive(weights, np.repeat(np.eye(len(sizes), dtype=int), sizes, axis=0), "adjusted")
    # All the variation lies in the largest group, whose eigenvalue is the nearest to zero.
    omega = sympy.Integer(-sign * (420 // sizes[-1]))
    at = dict(zip(d.statistics, (omega**2, omega, 1), strict=True))
    assert d.estimator.subs(at) == sign * sympy.oo == d.support[sign > 0]


def test_a_limit_that_depends_on_lambda_is_refused_until_it_is_given():
    d = es.derive(product(complete(m), complete(m), "kronecker", None))
    with pytest.raises(es.InputError, match="lam=0"):
        d.limit(m)
    assert d.limit(m, lam=0).rate == m**2
    with pytest.raises(es.InputError, match="does not hold"):
        d.limit(m, lam="1/2")


@pytest.mark.slow
@pytest.mark.parametrize("size", [3, 9])
def test_the_cdf_holds_on_both_sides_of_an_assumed_order(size):
    d = es.derive(product(complete(m), complete(5), "kronecker"), "intercept")
    law = d.subs(m=size).law(LAM)
    for z in (-5, -2.5, -0.5, 2):
        at = {m: size, d.lam: LAM, d.z: z}
        assert [value(d.cdf, at), value(d.pdf, at)] == pytest.approx([law.cdf(z), law.pdf(z)])

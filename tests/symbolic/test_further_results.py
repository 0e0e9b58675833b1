"""Panels, the error model, symmetric scaling and the papers' last results, against numbers."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import example, given, settings
from hypothesis import strategies as st

import exactsar as es
from exactsar import families as f
from exactsar.cli import main

m, r, T = sympy.symbols("m r T")
SIZES = {m: 4, r: 2, T: 3}
EFFECTS = [None, "intercept", "unit effects", "period effects", "two-way effects"]
TENTHS = st.integers(-4, 4).map(lambda k: sympy.Rational(k, 10))
KITE = es.Weights([[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]])


def with_numbers(d):
    return pickle.loads(pickle.dumps(d.subs({s: SIZES[s] for s in d.n.free_symbols})))


def value(d, expression, z, lam):
    at = SIZES | {d.z: z, d.lam: lam, d.beta: sympy.Rational(7, 10)}
    return float(expression.xreplace(at).evalf())


def explicit(matrix, values):
    return np.array(matrix.subs(values).doit().as_explicit().evalf(), dtype=float)


@pytest.mark.slow
@settings(max_examples=4)
@example(f.cycle(m), "unit effects", "adjusted", "lag", sympy.S.Zero)
@given(
    st.sampled_from([f.groups(m, r), f.star(4), KITE.normalize("row"), f.cycle(5)]),
    st.sampled_from(EFFECTS),
    st.sampled_from(["ml", "adjusted"]),
    st.sampled_from(["lag", "error"]),
    TENTHS,
)
def test_a_panel_has_the_law_of_its_stacked_matrix(family, X, estimator, model, lam):
    d = es.derive(family, X, estimator, model, periods=T)
    small = with_numbers(d)
    W = small.weights.to_dense()
    units, periods = np.tile(np.eye(len(W)), (3, 1)), np.repeat(np.eye(3), len(W), axis=0)
    columns = [None, np.ones(3 * len(W)), units, periods, np.hstack([units, periods[:, 1:]])]
    design = {"X": columns[EFFECTS.index(X)], "model": model, "estimator": estimator}
    expected = es.mle_distribution(np.kron(np.eye(3), W), lam, **design).cdf(-0.2)
    assert value(d, d.cdf, sympy.Rational(-1, 5), lam) == pytest.approx(expected, rel=1e-9)
    assert small.law(lam).cdf(-0.2) == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "family",
    [
        f.path(m, "symmetric"),
        KITE.normalize("symmetric").normalize("minmax"),
        f.blocks([2, m], [[1, 1], [1, 0]], 1, "symmetric"),
        f.product(f.star(3), f.complete(2), "cartesian", "symmetric"),
    ],
    ids=["path", "matrix", "blocks", "product"],
)
def test_symmetric_scaling_gives_the_law_and_the_projectors_of_its_matrix(family):
    d = es.derive(family)
    small, lam = with_numbers(d), sympy.Rational(3, 10)
    W = small.weights.to_dense()
    assert value(d, d.cdf, lam / 3, lam) == pytest.approx(es.mle_distribution(W, lam).cdf(0.1))
    spread = explicit(small.diffusion(), {d.lam: lam})
    np.testing.assert_allclose(spread, np.linalg.inv(np.eye(len(W)) - 0.3 * W), atol=1e-12)


@pytest.mark.slow
@settings(max_examples=2)
@given(st.sampled_from([f.star(m, "symmetric"), f.groups([2, m], r, "minmax")]), TENTHS, TENTHS)
def test_an_intercept_that_is_no_eigenvector_gives_noncentral_terms(family, z, lam):
    d, z = es.derive(family, "intercept"), z + sympy.Rational(1, 20)
    W = with_numbers(d).weights.to_dense()
    law = es.mle_distribution(W, lam, X=np.ones(len(W)), beta=[0.7])
    rough = es.groups.approximate(law, "fisher")
    found = [value(d, form, z, lam) for form in (d.cdf, d.pdf, d.fisher_cdf)]
    assert found == pytest.approx([law.cdf(z), law.pdf(z), rough.cdf(z)], rel=1e-8)
    G = W @ np.linalg.inv(np.eye(len(W)) - float(lam) * W)
    C = G - np.trace(G) / len(W) * np.eye(len(W))
    expected = np.trace(C @ C + C.T @ C) + 0.7**2 * len(W) * G.sum(axis=1).var()
    assert value(d, d.information, z, lam) == pytest.approx(expected)


@pytest.mark.slow
def test_an_intercept_is_taken_from_all_the_parts_that_are_not_symmetric():
    d = es.derive(f.product(f.groups([2, 3]), f.path(3), "cartesian"), "intercept")
    assert value(d, d.cdf, sympy.Rational(-1, 5), sympy.Rational(3, 10)) == pytest.approx(
        d.law(0.3).cdf(-0.2), rel=1e-9
    )


@pytest.mark.slow
@settings(max_examples=4)
@given(st.lists(st.integers(2, 9), min_size=1, max_size=3, unique=True), TENTHS, TENTHS)
def test_fishers_approximation_in_symbols_is_the_numeric_one(sizes, z, lam):
    d = es.derive(f.groups(sorted(sizes), r))
    expected = es.groups.approximate(with_numbers(d).law(lam), "fisher").cdf(2 * z)
    assert value(d, d.fisher_cdf, 2 * z, lam) == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("X", [None, "intercept"])
@pytest.mark.parametrize("family", [f.groups([2, 3]), f.star(4)], ids=["groups", "star"])
def test_the_terms_add_up_to_the_form_and_tr_c2_is_the_trace(family, X):
    d, W = es.derive(family, X), family.to_dense()
    identity = np.eye(len(W))
    M = sympy.eye(len(W)) - sympy.ones(len(W)) * sympy.Rational(X is not None, len(W))
    at = {d.z: 0.2, d.lam: -0.3, sympy.MatrixSymbol("M", len(W), len(W)): M.as_immutable()}
    G = W @ np.linalg.inv(identity - 0.2 * W)
    C, ratio = G - np.trace(G) / len(W) * identity, identity - 0.2 * W
    half = np.linalg.solve((identity + 0.3 * W).T, ratio.T @ np.array(M, float) @ C @ ratio)
    half = half @ np.linalg.inv(identity + 0.3 * W)
    total = sum(explicit(term, at) for term in d.form_terms.values())
    np.testing.assert_allclose(total, half + half.T, atol=1e-12)
    assert float(d.trace_c2.subs(d.lam, 0.2)) == pytest.approx(np.trace(C @ C))
    assert d.is_single_peaked


def test_a_directed_ring_is_not_single_peaked():
    d = es.derive(np.roll(np.eye(3, dtype=int), 1, axis=1))
    assert not d.is_single_peaked
    assert d.trace_c2.subs(d.lam, "-1/2") < 0
    assert "several peaks" in d.text("trace_c2")


def test_a_matrix_of_shocks_gives_a_column_for_each():
    data, W = es.datasets.columbus()
    result = es.fit("CRIME ~ INC", data, W)
    sizes = np.arange(1.0, 50.0)
    np.testing.assert_allclose(result.diffusion(np.diag(sizes)), result.diffusion() * sizes)
    named = result.diffusion(data[["INC", "HOVAL"]].iloc[::-1])
    np.testing.assert_allclose(named["HOVAL"], result.diffusion(data["HOVAL"]))
    with pytest.raises(es.InputError, match="each of the 49"):
        result.diffusion(np.eye(3))


@pytest.mark.slow
@pytest.mark.parametrize(
    "family",
    [
        f.groups([3, 6], 2),
        f.path(4),
        f.circulant(m + 3, [1, 2]),
        f.blocks([1, 2, 4], [[0, 1, 0], [1, 1, 1], [0, 1, 2]], 1, "spectral"),
    ],
    ids=["appell", "pencil", "waves", "cubic"],
)
def test_the_cdf_and_the_density_go_through_lambdify(family):
    d = es.derive(family)
    law = with_numbers(d).law("0.25", digits=20)
    for form, exact in ((d.cdf, law.cdf("0.125")), (d.pdf, law.pdf("0.125"))):
        with mpmath.workdps(20):
            at = mpmath.mpf(0.125), mpmath.mpf(0.25), 4
            assert abs(sympy.lambdify((d.z, d.lam, m), form, "mpmath")(*at) / exact - 1) < 1e-17
    assert sympy.lambdify((d.z, d.lam, m), d.pdf)(0.125, 0.25, 4) == pytest.approx(float(exact))


def test_each_special_function_that_is_printed_is_named():
    d = es.derive(f.groups([3, 6]))
    for shown in (d.text("cdf"), d.latex("cdf")):
        assert "Appell's hypergeometric function" in shown
        assert "the beta function" in shown
    assert "Gauss's hypergeometric function" in d.text("pdf")
    assert " is the " not in d.text("spectrum")


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: es.derive(f.star(4), "unit effects"), "periods="),
        (lambda: es.derive(f.star(4), "unit effects", periods=1), "nothing of one period"),
        (lambda: es.derive(f.star(4), "fixed effects", periods=T), "unit effects"),
        (lambda: es.derive(f.star(4), np.ones(8), periods=2), "a name or a dict"),
        (lambda: es.derive(f.star(4), periods=2.5), "whole number"),
        (lambda: es.derive(f.star(4), periods=T).subs(T=0), "periods"),
        (lambda: es.derive(f.star(4), "period effects", periods=T).variance, "adjusted"),
        (lambda: es.derive(f.star(4), model="sarar"), "'error'"),
        (lambda: es.derive(f.star(4, None), "period effects", periods=T), "row sums"),
        (lambda: es.derive(f.star(4, None), "intercept", model="error"), "several peaks"),
        (lambda: es.derive(f.star(4, None), "intercept", "adjusted"), "no closed form"),
        (lambda: es.derive(f.star(4, None), "intercept").law(0.1), "beta"),
        (lambda: es.derive(f.star(4)).diffusion([1, 2]), "each of 4 units"),
    ],
)
def test_what_has_no_derivation_is_refused(attempt, message):
    with pytest.raises(es.InputError, match=message):
        attempt()


def test_the_command_line_takes_a_panel_and_a_model(capsys):
    words = "--complete m --periods T --model error --regressors unit-effects --result fisher"
    main(["derive", *words.split()])
    shown = capsys.readouterr().out
    assert "error model; over T period(s); with unit effects" in shown
    assert "cdf ≈ Pr(F(" in shown

import json

import numpy as np
import pytest
import scipy.linalg
from designs import band, dummies, regressors
from numpy.testing import assert_allclose

import exactsar as es
from exactsar import families


def status(found, topic):
    (finding,) = (finding for finding in found.findings if finding.topic == topic)
    return finding.status


def test_the_structure_of_a_small_graph():
    links = scipy.linalg.block_diag(1 - np.eye(3), 1 - np.eye(2), 0)
    found = es.diagnose(es.Weights(links, ids=list("abcdef")), draws=0)
    assert (found.links, found.islands, found.components) == (8, ("f",), 3)
    assert_allclose([found.connectivity, *found.parameter_space], [8 / 30, -1, 0.5])
    assert status(found, "Islands") != "ok"


@pytest.mark.slow
def test_the_exact_bias_is_that_of_the_fitter_in_simulation():
    W = families.groups([3, 4, 6], 2)
    found = es.diagnose(W, regressors(W.n, 2), lam=0.3, beta=[1, 0.5], draws=500)
    study = found.study
    assert abs(found.bias - study.bias) < 3 * study.bias_se
    assert abs(found.probability_below - np.mean(study.estimates["lam"] < 0.3)) < 0.06
    assert found.wald_coverage == study.wald.rate
    assert status(found, "Exact bias") == "caution"


@pytest.mark.slow
def test_an_outcome_supplies_the_true_values():
    W, X = families.cycle(12), regressors(12, 2)
    y = es.simulate(W, 0.2, X=X, beta=[1, 2], seed=0)
    fit, found = es.fit_arrays(y, X, W), es.diagnose(W, X, y=y, draws=0)
    law = es.mle_distribution(W, fit.lam, X=X, beta=fit.params, sigma=fit.sigma2**0.5)
    assert_allclose([found.lam, found.median_bias], [fit.lam, law.median_bias()])


def test_a_support_that_leaves_out_the_truth_is_a_problem():
    found = es.diagnose(families.groups([2, 3, 4]), dummies([2, 3, 4]), lam=0.3, draws=0)
    assert_allclose(found.support, [-1, -0.6534997659])
    assert status(found, "Support") == "problem"


def test_a_design_that_is_not_identified_is_a_finding():
    found = es.diagnose(families.groups([4], 3), dummies([4] * 3))
    assert not found.identified
    assert (status(found, "Existence"), found.bias) == ("problem", None)


@pytest.mark.slow
def test_several_peaks_and_strong_connectivity_are_cautions():
    assert not es.diagnose(band(10), draws=0).single_peaked
    assert es.diagnose(band(10, 0.9), draws=0).single_peaked
    nearly_complete = families.complete_multipartite([2] * 10)
    assert status(es.diagnose(nearly_complete, draws=0), "Connectivity") in ("caution", "problem")


def test_long_steps_on_large_weights_are_left_out_and_named():
    found = es.diagnose(families.lattice(40, 40), draws=0)
    assert found.parameter_space == (-1, 1)
    assert found.bias is None
    assert "thorough" in found.summary()


def test_the_output_keeps_names_as_text_and_json_has_no_infinity():
    W = es.Weights(scipy.linalg.block_diag(np.roll(np.eye(3), 1, 0), 0), ids=[*"abc", "<b>&"])
    found = es.diagnose(W, draws=0)
    assert "&lt;b&gt;&amp;" in found._repr_html_()
    assert json.loads(found.to_json())["parameter_space"] == [None, pytest.approx(1)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "estimator"), [("lag", "adjusted"), ("error", "ml"), ("error", "adjusted")]
)
def test_the_exact_bias_is_that_of_the_fitter_asked_for(model, estimator):
    data, W = es.datasets.columbus()
    X = np.column_stack([np.ones(W.n), data[["INC", "HOVAL"]]])
    found = es.diagnose(W, X, lam=0.4, model=model, estimator=estimator, draws=300)
    assert found.bias == pytest.approx(found.study.bias, abs=3 * found.study.bias_se)
    assert (found.support[1] > 1.01) == (estimator == "adjusted")
    assert ("assume that" in found.summary()) == (model == "error")
    assert found.to_dict()["estimator"] == estimator

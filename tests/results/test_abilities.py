"""Every model, estimator and feature gives a result or a refusal with its reason."""

import inspect
import itertools
import json
import operator
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import exactsar as es
from exactsar.base.errors import quietly
from exactsar.estimation.estimators import ESTIMATORS
from exactsar.estimation.models import MODELS
from exactsar.results.abilities import FEATURES, REGION, Trait
from exactsar.results.result import fitted_of

DATA, W = es.datasets.columbus()
DATA = DATA.assign(block=np.arange(49) // 3)
PANEL = DATA[["id"]].merge(pd.DataFrame({"year": range(4)}), how="cross")
PANEL[["CRIME", "INC"]] = np.random.default_rng(0).normal(size=(len(PANEL), 2))
FORMULA = "CRIME ~ INC"
VARIANTS = {
    "plain": {},
    "clustered": {"cluster": "block"},
    "matrix-free": {"route": "matrix-free"},
    "two matrices": {"weights": [W, es.coordinates.nearest_neighbours(DATA[["X", "Y"]], 3)]},
    "outcome on the right": {"formula": "CRIME ~ INC + HOVAL:np.sqrt(CRIME)"},
    "dynamic": {"data": PANEL, "id": "id", "time": "year", "absorb": "id", "dynamic": "time"},
    "random": {"data": PANEL, "id": "id", "time": "year", "random": "id"},
}
# The calls that need arguments, or are no methods of a fit.
CALLS = {
    "exact_test": lambda r: has_no_lag(r) or r.exact_test([0] * max(fitted_of(r).order, 1)),
    "robust_interval": lambda r: r.robust_interval(0.5, draws=39),
    "robust_test": lambda r: r.robust_test(draws=39),
    'intervals(method="calibrated")': lambda r: r.intervals(method="calibrated"),
    'intervals(method="draws")': lambda r: r.intervals(0.5, "draws", draws=19),
    "lam_intervals": lambda r: r.lam_intervals(0.5, draws=19),
    "intervals": lambda r: r.intervals(0.5, draws=19),
    "impact_intervals": lambda r: r.impact_intervals(0.5, draws=19),
    "confidence_draws": lambda r: r.confidence_draws(draws=19),
    'intervals(method="guaranteed")': lambda r: r.intervals(method="guaranteed"),
    "profile_loglik": lambda r: profile_loglik(r),
    "overidentification_test": lambda r: overidentification_test(r),
    **{name: operator.attrgetter(name) for name in ("loglik", "aic", "bic", "information")},
    "wald_test": lambda r: r.wald_test(["INC"]),
    "lr_test": lambda r: lr_test(r),
    "serial_test": lambda r: unless("needs a panel", r.serial_test),
    "lm_tests": lambda r: unless("one weights matrix", lambda: r.lm_tests(exact=False)),
    "fixed_effects": lambda r: unless("absorbs no effects", r.fixed_effects),
    "hausman_test": lambda r: unless("this fit has none", r.hausman_test),
    "forecast": lambda r: unless(
        "this fit has none", lambda: r.forecast(PANEL[::4].assign(year=4), 0.5, draws=19)
    ),
    "impact_matrix": lambda r: r.impact_matrix("INC"),
    'intervals(method="shuffle")': lambda r: r.intervals(0.5, "shuffle", draws=19),
    "bootstrap": lambda r: es.bootstrap(r, draws=20),
    "plots.profile_likelihood": lambda r: es.plots.profile_likelihood(r, ax=Figure().subplots()),
}
# What every fit has, or what asks on behalf of the features above.
UNGUARDED = {
    *("summary", "to_frame", "to_dict", "to_json", "to_csv", "to_latex"),
    *("report", "unit_impacts", "common_factor_test"),
}


def lr_test(result):
    """Least squares needs a second fit, and an adjusted one has none that is nested in it."""
    fit = fitted_of(result)
    if fit.order:
        return result.lr_test()
    return fit.sample.centres_on_X or result.lr_test(es.fit("CRIME ~ 1", DATA, W, model="ols"))


def unless(lack, call):
    """A fit that may have a test can still lack the data for it."""
    try:
        return call()
    except es.InputError as error:
        if lack not in error.reason:
            raise
        return error


def profile_loglik(result):
    fit = fitted_of(result)
    return result.profile_loglik([0] * fit.order) if fit.order else result.loglik


def has_no_lag(result):
    """Least squares by moments has nothing endogenous to test here."""
    fit = fitted_of(result)
    return fit.abilities.allow(REGION) and not fit.order


def overidentification_test(result):
    fit = fitted_of(result)
    has_none = Trait.MOMENTS in fit.abilities.traits and not fit.model.lags_outcome
    return has_none or result.overidentification_test()


def walked(abilities):
    """Each call once, under the feature that answers for it."""
    by_moments = Trait.MOMENTS in abilities.traits
    ranked = sorted(FEATURES, key=lambda feature: feature.needs_moments == by_moments)
    return {name: feature for feature in ranked for name in feature.calls}.items()


def fitted(model, estimator, variant):
    options = {"formula": FORMULA, "data": DATA, "weights": W, **VARIANTS[variant]}
    with quietly():
        return es.fit(**options, model=model, estimator=estimator)


def cases():
    for model, estimator, variant in itertools.product(MODELS, ESTIMATORS, VARIANTS):
        if (variant, model) in (("dynamic", "error"), ("dynamic", "ols"), ("random", "ols")):
            continue
        is_varied = estimator == "ml" or (
            estimator == "moments" and variant not in ("dynamic", "random", "matrix-free")
        )
        if variant == "plain" or (is_varied and model in ("lag", "error", "ols")):
            marks = pytest.mark.slow if model not in ("lag", "ols") else ()
            yield pytest.param(model, estimator, variant, marks=marks)


@pytest.mark.parametrize(("model", "estimator", "variant"), list(cases()))
def test_each_feature_gives_a_result_or_its_reason(model, estimator, variant):
    try:
        result = fitted(model, estimator, variant)
    except es.InputError as error:
        assert estimator not in ("ml", "moments"), error
        return
    abilities = fitted_of(result).abilities
    for name, feature in walked(abilities):
        call = CALLS.get(name, lambda r, name=name: getattr(r, name)())
        if abilities.allow(feature):
            with quietly():
                assert call(result) is not None, name
            continue
        with pytest.raises(es.InputError) as refusal:
            call(result)
        assert str(refusal.value) == abilities.refusal(feature), name
    is_exact = abilities.traits <= {Trait.ERRORS_ONLY, Trait.MATRIX_FREE}
    with quietly():
        record, table = json.loads(result.to_json()), es.compare(result)
    assert (record["exact"] is not None) == is_exact
    assert any("λ is its exact" in note for note in table.notes) == is_exact


def test_a_new_method_must_be_given_a_feature():
    methods = {n for n, _ in inspect.getmembers(es.FitResult, callable) if not n.startswith("_")}
    assert methods - UNGUARDED <= {name for feature in FEATURES for name in feature.calls}


def test_the_manual_has_the_same_table():
    lines = [["", *(trait.value for trait in Trait)], ["---"] * (len(Trait) + 1)]
    for feature in FEATURES:
        cells = ("yes" if trait in feature.despite else "no" for trait in Trait)
        lines.append([", ".join(f"`{name}`" for name in feature.calls), *cells])
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    manual = (Path(__file__).parents[2] / "docs" / "models.md").read_text(encoding="utf-8")
    assert f"\n{table}\n\n" in manual, f"docs/models.md should have:\n{table}"


@pytest.mark.parametrize("formula", ["CRIME ~ INC:CRIME", "np.log(CRIME) ~ CRIME"])
@pytest.mark.parametrize("model", ["lag", "ols"])
def test_the_outcome_among_the_regressors_has_no_exact_results(formula, model):
    with pytest.warns(es.BiasWarning, match="made of the outcome, through 'CRIME'"):
        result = es.fit(formula, DATA, W, model=model)
    with pytest.raises(es.InputError, match="assumes fixed regressors"):
        result.intervals(method="guaranteed")
    assert "Caution: The regressors are made of the outcome" in result.summary().replace("\n", "")


def test_the_outcome_cannot_be_absorbed():
    with pytest.raises(es.InputError, match="absorb_columns is made of the outcome"):
        es.fit("np.log(CRIME) ~ INC", DATA, W, absorb_columns="CRIME:HOVAL")

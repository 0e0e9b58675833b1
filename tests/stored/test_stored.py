"""What an earlier release stored still opens, and what it printed as JSON is still printed."""

import json
import pickle
from pathlib import Path

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from stored.make import objects

import exactsar as es

FOLDER = Path(__file__).parent
VERSIONS = sorted(path.stem for path in FOLDER.glob("version_*.pickle"))


@pytest.mark.parametrize("version", VERSIONS)
def test_pickles_give_what_new_objects_give(version):
    old, new = pickle.loads((FOLDER / f"{version}.pickle").read_bytes()), objects()
    for name in ("weights", "family", "labelled", "lattice"):
        assert (old[name].ids, old[name].scaling) == (new[name].ids, new[name].scaling)
        assert_allclose(old[name].to_dense(), new[name].to_dense())
    changed = es.datasets.eire()[0].assign(ROADACC=lambda data: data["ROADACC"] + 1)
    for name in ("result", "centred"):
        assert_allclose(old[name].to_frame(), new[name].to_frame(), rtol=1e-8)
        assert_allclose([*old[name].exact_interval()], [*new[name].exact_interval()], rtol=1e-8)
        assert_allclose(old[name].predict(changed), new[name].predict(changed), rtol=1e-8)
    for name in ("law", "censored"):
        assert_allclose(old[name].cdf([-0.1, 0.4]), new[name].cdf([-0.1, 0.4]), rtol=1e-10)
    assert mpmath.nstr(old["precise"].cdf("0.5"), 30) == "0.823164068302551767715924548067"
    assert old["derivation"].cdf == new["derivation"].cdf
    assert_allclose(old["balanced"].power(0.3), 0.3679316193)
    assert old["table"] == new["table"]


def keys(value, prefix=""):
    if isinstance(value, list):
        return {key for part in value for key in keys(part, prefix)}
    if not isinstance(value, dict):
        return {prefix}
    return {key for name, part in value.items() for key in keys(part, f"{prefix}/{name}")}


@pytest.mark.parametrize("version", VERSIONS)
def test_json_keeps_its_keys(version):
    new = objects()
    documents = {
        "fit": new["result"].to_json(),
        "table": new["table"].render("json"),
        "check": es.diagnose(new["family"], draws=10).to_json(),
    }
    for name, text in documents.items():
        old = json.loads((FOLDER / f"{version}_{name}.json").read_text("utf-8"))
        assert keys(old) <= keys(json.loads(text))


@pytest.mark.parametrize(
    "options", [{}, {"method": "saddlepoint"}, {"method": "simulation", "draws": 50}]
)
def test_every_kind_of_law_survives_a_pickle(options):
    law = es.mle_distribution(es.families.star(6), -0.3, X=np.ones(6), bounds=(-0.5, 1), **options)
    copy = pickle.loads(pickle.dumps(law))
    assert (repr(copy), copy.cdf(-0.2)) == (repr(law), law.cdf(-0.2))


def test_a_pickle_from_a_later_release_says_so(monkeypatch):
    law = es.mle_distribution(es.families.star(6), 0.3)
    stored = pickle.dumps(law)
    monkeypatch.setattr("exactsar.base.stored.VERSION", 0)
    with pytest.raises(es.InputError, match="later exactsar"):
        pickle.loads(stored)

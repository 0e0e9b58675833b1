"""Programs written against a release keep working, with the same numbers and stored objects."""

import gzip
import json
import pickle
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from release import surface
from release.results import MAKERS, numbers, quietly

FOLDER = Path(__file__).parent
RECORDS = {path.stem: json.loads(path.read_text("utf-8")) for path in sorted(FOLDER.glob("*.json"))}
CASES = [(release, name) for release, record in RECORDS.items() for name in record["numbers"]]


def still_accepts(old, new):
    """Whether every call that the old signature took means the same under the new one."""
    places = {name: place for place, (name, _, _) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in places or (default is not None and new[places[name]][2] != default):
            return False
        if kind != "KEYWORD_ONLY" and new[place][:2] != [name, kind]:
            return False
    known = {name for name, _, _ in old}
    return all(name in known or default is not None for name, _, default in new)


@pytest.mark.parametrize("release", RECORDS)
def test_names_and_signatures_stay(release):
    old, new = RECORDS[release]["names"], quietly(surface.names)
    assert not old.keys() - new.keys()
    if release == "0.1.0":
        # Its second place takes counts or a scaling, which tests/symbolic checks by calling it.
        del new["families.complete_multipartite"][1]
    assert not [name for name in old if old[name] and not still_accepts(old[name], new[name])]


@pytest.mark.parametrize("release", RECORDS)
def test_flags_stay(release):
    new = surface.flags()
    for flag, old in RECORDS[release]["flags"].items():
        assert (new[flag]["default"], new[flag]["nargs"]) == (old["default"], old["nargs"]), flag
        assert new[flag]["required"] <= old["required"], flag
        assert not new[flag]["choices"] or set(old["choices"]) <= set(new[flag]["choices"]), flag


def assert_as_released(value, release, name):
    # The sparse route states its intervals to a millionth of a standard error.
    tolerance = 1e-6 if name.startswith("sparse") else 1e-9
    expected = RECORDS[release]["numbers"][name]
    assert_allclose(quietly(numbers, value)[: len(expected)], expected, tolerance, 1e-11)


@pytest.mark.parametrize(("release", "name"), CASES)
def test_numbers_stay_and_survive_a_pickle(release, name):
    value = quietly(MAKERS[name])
    assert_as_released(value, release, name)
    assert_as_released(pickle.loads(pickle.dumps(value)), release, name)


@cache
def stored(release):
    return pickle.loads(gzip.decompress((FOLDER / f"{release}.pickle.gz").read_bytes()))


@pytest.mark.parametrize(("release", "name"), CASES)
def test_stored_objects_open_with_their_numbers(release, name):
    if b"StringDtype" in stored(release)[name] and pd.__version__ < "3":
        pytest.skip("This holds a frame from pandas 3.")
    assert_as_released(pickle.loads(stored(release)[name]), release, name)

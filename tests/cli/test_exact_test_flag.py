"""`exactsar fit --exact-test`."""

import json

import pytest

import exactsar as es
from exactsar.cli import main

FORMULA = "CRIME ~ INC + HOVAL"
FILE = es.datasets.columbus_shapefile().with_suffix
WORDS = ["fit", str(FILE(".csv")), "--weights", str(FILE(".gal")), "--formula", FORMULA]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "text", "null"), [("lag", "-0.2", -0.2), ("sarar", "0.1,0", [0.1, 0])]
)
def test_it_gives_the_library_p_value(model, text, null, capsys):
    expected = es.fit(FORMULA, *es.datasets.columbus(), model=model).exact_test(null).pvalue
    main([*WORDS, "--model", model, "--exact-test", text, "--json"])
    assert json.loads(capsys.readouterr().out)["exact_test"]["pvalue"] == pytest.approx(expected)
    main([*WORDS, "--model", model, "--exact-test", text])
    assert f"p = {expected:.3g}" in capsys.readouterr().out.splitlines()[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "more", [["0,0"], ["0", "--model", "sarar"], ["0", "--csv"], ["zero"], ["0", "--model", "ols"]]
)
def test_a_null_that_does_not_fit_is_refused(more, capsys):
    assert main([*WORDS, "--exact-test", *more]) == 2
    printed = capsys.readouterr()
    assert "error:" in printed.err and not printed.out

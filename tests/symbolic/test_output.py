"""Text, LaTeX, pickles and the command line."""

import pickle
import re

import pytest
import sympy

import exactsar as es
from exactsar import families
from exactsar.cli import main

m, r = sympy.symbols("m r")


def run(capsys, *words):
    status = main(["derive", *words])
    return status, *capsys.readouterr()


def test_the_text_shows_the_f_law():
    text = str(es.derive(families.groups(m, r)))
    assert "Pr(F(r, r*(m - 1)) ≤ (1 - λ)**2*(m + z - 1)**2/((1 - z)**2*(λ + m - 1)**2))" in text
    assert "Gaussian errors and their scale mixtures" in text


def test_no_closed_form_is_said():
    text = str(es.derive(families.groups([2, 3, 4])))
    assert "No closed form is known" in text
    assert "≈ -0.8407318502" in text


@pytest.mark.slow
@pytest.mark.parametrize(
    "family",
    [
        families.groups([m, 7], r),
        families.groups([2, 3, 4, 5]),
        families.star(m),
        families.path(4),
        families.path(m),
        families.lattice(m, r, None),
        families.cycle(40),
    ],
    ids=str,
)
def test_latex_is_balanced_ascii(family):
    d = es.derive(family)
    text = d.latex()
    assert text.isascii()
    assert text.count("{") == text.count("}")
    assert len(re.findall(r"\\left\b", text)) == len(re.findall(r"\\right\b", text))
    assert d._repr_latex_() == f"$$\n{text}\n$$"


def test_results_print_in_every_sympy_style():
    d = es.derive(families.groups([2, 3]))
    assert "appellf1" in str(d.cdf)
    assert "F_{1}" in sympy.latex(d.cdf**2)
    assert "chi2" in sympy.pretty(d.representation, use_unicode=False)
    assert r"\chi^2_{2}" in sympy.latex(d.representation)


def test_a_pickle_holds_the_request():
    d = es.derive(families.groups(m, r), "intercept")
    copy = pickle.loads(pickle.dumps(d))
    assert (repr(copy), copy.cdf) == (repr(d), d.cdf)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("--groups m1,m2 --counts r1,r2", "z_2 = -n*(m1 - 1)/"),
        ("--groups m --counts r --latex", r"F_{r,\,r \left(m - 1\right)}"),
        ("--groups m --counts r --regressors intercept", "F(r - 1, r*(m - 1))"),
        ("--groups 2,3,4 --regressors fixed-effects", "support (-1, -19/16 + sqrt(73)/16)"),
        ("--groups m --counts r --limit r", "λ̂ → λ"),
        ("--groups m --counts r --limit m", "lowergamma"),
        ("--groups lambda --counts N", "multiplicity N*(lambda - 1)"),
        ("--bipartite p,q --normalize spectral", "2*atan((1 - λ)/(λ + 1))/pi"),
        ("--multipartite m,m,m", "ω_1 = -1/2, multiplicity 2"),
        ("--star 5 --normalize none", "ω_1 = -2,"),
        ("--complete n", "multiplicity n - 1"),
        ("--cycle n", "cos(2*pi*k/n)"),
        ("--path 3", "ω_2 = 0"),
        ("--lattice 2,2", "ω_2 = 0, multiplicity 2"),
    ],
)
def test_the_command(capsys, words, shown):
    status, out, err = run(capsys, *words.split())
    assert (status, err) == (0, "")
    assert shown in out


def test_the_command_reads_a_weights_file(capsys, tmp_path):
    es.write_weights(families.star(4, None), tmp_path / "star.gal")
    status, out, _ = run(capsys, "--weights", str(tmp_path / "star.gal"))
    assert status == 0
    assert "ω_2 = 0, multiplicity 2" in out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--groups 1,3", "size 1"),
        ("--groups 3 --counts 2.5", "whole number"),
        ("--groups 3 --counts 0", "at least 1"),
        ("--groups 2,,3", "neither"),
        ("--groups m+1", "neither"),
        ("--groups 9**9**9", "neither"),
        ("--groups 2,3 --counts 1,2,3", "one per size"),
        ("--star 5 --counts 2", "--groups only"),
        ("--bipartite p", "takes P,Q"),
        ("--star 5 --include-self", "--groups only"),
        ("--cycle 5 --offsets 1", "--circulant only"),
        ("--circulant 9", "needs its offsets"),
        ("--cycle 4 --cartesian ring:4", "The families are"),
        ("--groups 2,3 --result median", "no closed form"),
        ("--groups m --limit t", "not a symbol"),
        ("--lattice 100,100", "limit is 128"),
    ],
)
def test_bad_words_exit_with_a_message(capsys, words, message):
    status, out, err = run(capsys, *words.split())
    assert (status, out) == (2, "")
    assert message in err


def test_words_are_never_evaluated(capsys, tmp_path):
    target = tmp_path / "made"
    status, _, _ = run(capsys, "--groups", f"__import__('pathlib').Path('{target}').touch()")
    assert status == 2
    assert not target.exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("--groups m --counts r --include-self", "ω_1 = 0, multiplicity r*(m - 1)"),
        ("--multipartite m --counts k --result spectrum", "ω_1 = -1/(k - 1), multiplicity k - 1"),
        ("--circulant 6 --offsets 1,2 --result spectrum", "ω_2 = 0, multiplicity 3"),
        ("--cycle m --cartesian circulant:n:1,2 --result spectrum", "cos(4*pi*l/n)"),
        ("--complete 3 --kronecker groups:3:r --result spectrum", "ω_2 = 1/4, multiplicity 4*r"),
        ("--groups m --counts r --result median --latex", r"\text{median}"),
        (
            "--groups 3,6 --counts r --regressors fixed-effects --estimator adjusted --limit r",
            "λ̂ → λ",
        ),
    ],
)
def test_the_command_composes_families_and_picks_results(capsys, words, shown):
    status, out, err = run(capsys, *words.split())
    assert (status, err) == (0, "")
    assert shown in out

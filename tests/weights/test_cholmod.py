"""The user's own settings for CHOLMOD neither reach our factors nor are changed by them."""

import pytest
from forced_solver import force_solver

import exactsar as es
from exactsar.linalg import routes

cholmod = pytest.importorskip("cvxopt.cholmod")


def numbers():
    W = es.families.lattice(35, 35)
    result = es.fit_arrays(es.simulate(W, 0.4, seed=0), [1.0] * W.n, W)
    return [result.lam, result.lam_se, result.exact_test(0.4).pvalue]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"supernodal": 0},
        {"supernodal": 1},
        {"nmethods": 1},
        {"dbound": 5.0},
        {"postorder": False, "print": 5},
        {"misspelt": 1},
    ],
    ids=str,
)
def test_any_options_give_the_numbers_of_the_other_solver(options, monkeypatch):
    expected, theirs = numbers(), dict(options)
    force_solver(routes.Solver.CHOLMOD, monkeypatch)
    monkeypatch.setattr(cholmod, "options", theirs)
    assert numbers() == pytest.approx(expected, rel=1e-6)
    assert cholmod.options is theirs
    assert theirs == options

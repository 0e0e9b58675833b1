"""Every solver behind a pencil agrees with dense algebra."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from forced_solver import force_solver

from exactsar import InputError, PrecisionError, families
from exactsar.base import memory
from exactsar.base.memory import Limit
from exactsar.linalg import routes
from exactsar.linalg.routes import Solver
from exactsar.linalg.sparse import factor as factoring
from exactsar.linalg.sparse import multifrontal
from exactsar.linalg.sparse.factor import Pencil

W = sp.csr_array(families.lattice(12, 15).to_sparse())
N, BORDER = 180, 45


@pytest.fixture(params=["with feral", "without feral"])
def any_platform(request, monkeypatch):
    if request.param == "without feral":
        monkeypatch.setattr(factoring, "installed", lambda: {Solver.QDLDL, Solver.LAPACK})


def gram_parts(W=W):
    return [sp.eye_array(W.shape[0]), W + W.T, W.T @ W]


def assert_agrees(pencil, parts, coefficients):
    dense = sum(c * A for c, A in zip(coefficients, parts, strict=True)).toarray()
    factor, right = pencil.factor(coefficients), np.random.default_rng(0).normal(size=(pencil.n, 3))
    if np.iscomplexobj(dense):
        assert factor.logdet == pytest.approx(np.log(np.linalg.eigvals(dense)).sum(), abs=1e-10)
    else:
        assert factor.logdet == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-10)
    for values in (right[:, 0], right):
        expected = np.linalg.solve(dense, values)
        assert np.abs(factor.solve(values) - expected).max() < 1e-11 * np.abs(expected).max()
    assert factor.solve(right[:, :0]).shape == (pencil.n, 0)


def saddle_point():
    """[[S'S, S'D], [D'S, 0]] as a pencil of its two kinds of block."""
    S = sp.eye_array(N) - 0.5 * W
    D = sp.csr_array((np.ones(N), (np.arange(N), np.arange(N) % BORDER)))
    corner = sp.block_diag([S.T @ S, sp.csr_array((BORDER, BORDER))])
    return [corner, sp.block_array([[None, S.T @ D], [D.T @ S, None]])]


@pytest.mark.parametrize("coefficients", [(1, 1), (1e-4, 30.0), (50.0, 1e-2)])
def test_a_saddle_point_matrix(coefficients, any_platform):
    assert_agrees(Pencil(saddle_point(), negative=BORDER), saddle_point(), coefficients)


def test_only_the_stated_signs_are_accepted(any_platform):
    pencil = Pencil(saddle_point(), negative=BORDER)
    assert pencil.factor([-1, 1]) is None
    assert pencil.factor([-1, 1], negative=N) is not None
    assert pencil.factor([1, 0], negative=0) is None
    assert pencil.factor([1, 1]) is not None
    with pytest.raises(PrecisionError, match="only in real numbers"):
        pencil.factor([1, 1j])


@pytest.mark.parametrize("solver", Solver)
@pytest.mark.parametrize("scale", [1.0, 1e-30, 1e30])
def test_a_definite_matrix_of_any_size(solver, scale, monkeypatch):
    force_solver(solver, monkeypatch)
    pencil = Pencil(gram_parts())
    for lam in (0.5, -0.9, 0.0):
        assert pencil.factor([scale, -scale, 0]) is None
        assert_agrees(pencil, gram_parts(), scale * np.array([1, -lam, lam**2]))
    assert pencil.factor([np.nan, 0, 0]) is None


@pytest.mark.parametrize("solver", Solver)
def test_the_edge_of_definiteness_is_sharp(solver, monkeypatch):
    force_solver(solver, monkeypatch)
    top, pencil = np.linalg.eigvalsh((W + W.T).toarray()), Pencil(gram_parts())
    assert pencil.factor([top[-1] - 1e-11, -1, 0]) is None
    expected = np.log(top[-1] + 1e-11 - top).sum()
    assert pencil.factor([top[-1] + 1e-11, -1, 0]).logdet == pytest.approx(expected, abs=1e-3)


def test_complex_and_real_coefficients_in_turn():
    pencil = Pencil(gram_parts())
    for coefficients in ([1 + 2j, -0.4, 0.2j + 0.2], [1, -0.5, 0.25], [1 - 1j, 0.3j, 1]) * 2:
        assert_agrees(pencil, gram_parts(), coefficients)


def test_a_directed_matrix_is_right_in_the_ordering_of_its_first_factor():
    parts = [sp.eye_array(N), sp.random_array((N, N), density=0.02, rng=0, format="csr")]
    pencil = Pencil(parts, symmetric=False)
    for coefficients in ([1, 0], [1, -0.3], [0.05, 1]):
        assert_agrees(pencil, parts, coefficients)


def test_the_solver_may_change_once_the_work_is_counted():
    links = sp.random_array((N, N), density=0.04, rng=0, format="csr")
    pencil, parts = Pencil(gram_parts(links)), gram_parts(links)
    pencil.factor([1, -0.1, 0.01])
    assert pencil._latest[0] is Solver.QDLDL
    assert routes.solver_for(N, pencil.work, {Solver.FERAL}) is Solver.LAPACK
    pencil.factor([1, -0.1, 0.01])
    assert pencil._latest[0] is Solver.LAPACK
    assert_agrees(pencil, parts, [1, 0.1, 0.01])


def test_feral_is_not_started_without_room_for_its_factor(monkeypatch):
    force_solver(Solver.FERAL, monkeypatch)
    for module in (multifrontal, memory):
        monkeypatch.setattr(module, "tightest_limit", lambda: Limit(50_000, "a test", 0))
    with pytest.raises(InputError, match="would need about"):
        Pencil(gram_parts()).factor([1, 0, 0])


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_pencil_may_be_solved_and_freed_in_another_thread(monkeypatch):
    force_solver(Solver.FERAL, monkeypatch)
    held = [Pencil([sp.eye_array(3)])]
    with ThreadPoolExecutor(1) as other:
        for size in (2.0, 4.0):
            held.append(held[0].factor([size]))
            assert other.submit(held[-1].solve, np.ones(3)).result() == pytest.approx(1 / size)
        other.submit(held.clear).result()

"""One factorisation of S'S with its log-determinant, by each solver, beside SuperLU's."""

import sys
from functools import partial
from unittest import mock

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import exactsar as es
from benchmarks.cases import case
from benchmarks.harness import Row, require, seconds
from exactsar.linalg import routes
from exactsar.linalg.routes import Solver
from exactsar.linalg.sparse.factor import Pencil, installed

CASES = {
    "elect80": "`elect80`",
    "house": "`house`",
    "140": "140 × 140 lattice",
    "500": "500 × 500 lattice",
}


def by_pencil(pencil, solver):
    choose = {"first_solver": lambda *_: solver, "solver_for": lambda *_: solver}
    with mock.patch.multiple(routes, **choose):
        factor = pencil.factor([1.0])
    return factor.logdet, factor.solve


def by_superlu(gram):
    factors = splu(gram, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.log(factors.U.diagonal()).sum(), factors.solve


def run():
    # This alone times CHOLMOD too, and so runs last.
    del sys.modules["cvxopt"]
    installed.cache_clear()
    solvers = [solver for solver in Solver if solver in installed() - {Solver.LAPACK}]
    for name, label in CASES.items():
        if (found := case(name)) is None:
            continue
        W = es.Weights(found[2]).normalize("row").to_sparse()
        S = sp.eye_array(W.shape[0]) - W / 2
        gram, right = sp.csc_array(S.T @ S), np.random.default_rng(0).normal(size=(W.shape[0], 2))
        jobs = [partial(by_pencil, Pencil([gram]), solver) for solver in solvers]
        expected = by_superlu(gram)[0]
        # This also finds each solver's ordering, which the timed calls reuse.
        for solver, job in zip(solvers, jobs, strict=True):
            logdet, solve = job()
            require(abs(logdet - expected) < 1e-7, f"{solver.name}'s determinant differs")
            require(np.abs(gram @ solve(right) - right).max() < 1e-11, f"{solver.name}'s solution")
        theirs, *times = seconds(partial(by_superlu, gram), *jobs)
        for solver, time in zip(solvers, times, strict=True):
            check = "log det to 1e-7, residual to 1e-11"
            yield Row(f"{solver.name}, {label}", time, "SuperLU", theirs, "", None, check)

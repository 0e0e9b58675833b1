"""One numeric factorisation of S'S by each solver, which is what the exact interval repeats."""

import math
from unittest import mock

import exactsar as es
from benchmarks.cases import case
from benchmarks.harness import Row, require, seconds
from exactsar.linalg import factor
from exactsar.weights.value import links_of


def job(links, *, cholmod=False, superlu=False):
    pencil = links_of(es.Weights(links).normalize("row")).operator.determinant.gram

    def factorise():
        limits = {"CHOLMOD_UNITS": 0, "SUPERLU_WORK": -1 if superlu else math.inf}
        with mock.patch.multiple(factor, find_spec=lambda _: cholmod, **limits):
            return pencil.factor([1, -0.5, 0.25]).logdet

    return factorise


def run():
    for name, label in (("house", "`house`"), ("500", "500 × 500 lattice")):
        if (found := case(name)) is None:
            continue
        jobs = job(found[2]), job(found[2], cholmod=True), job(found[2], superlu=True)
        values = [factorise() for factorise in jobs]
        require(max(values) - min(values) < 1e-7, "the solvers' determinants differ")
        simplicial, *others = seconds(*jobs)
        for solver, time in zip(("CHOLMOD", "SuperLU"), others, strict=True):
            yield Row(f"{solver}, {label}", time, "qdldl", simplicial, "", None, "log det to 1e-7")

"""Factors that would not fit are refused, with the limit that they would pass."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import exactsar as es
from exactsar.base import memory
from exactsar.linalg import solve
from exactsar.linalg.sparse import backends
from exactsar.linalg.sparse.fill import check_fill, factor_entries

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="the limits are Linux's")
CAPPED = """
import resource, numpy as np, exactsar as es
resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, resource.getrlimit(resource.RLIMIT_AS)[1]))
W = es.families.lattice(1800, 1800)
try:
    es.fit_arrays(np.random.default_rng(0).normal(size=W.n), None, W, route="factorised")
except es.InputError as error:
    print(error)
"""


@pytest.mark.slow
@linux_only
def test_a_lattice_beyond_the_address_space_is_refused_beforehand(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    printed = subprocess.check_output([sys.executable, "-c", CAPPED], text=True, timeout=120)
    assert "3,240,000 units would need about" in printed
    assert "over the limit of 4 GB" in printed


@pytest.mark.parametrize("shape", [(120, 120), (10, 1500)])
def test_the_estimate_is_near_the_size_of_a_real_factor(shape):
    W = es.families.lattice(*shape).to_sparse()
    S = sp.csr_array(sp.eye_array(W.shape[0]) + W / 2)
    factors = splu(sp.csc_array(S.T @ S), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    assert factor_entries(S.sign()) == pytest.approx(factors.L.nnz, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("entry", "file"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job", "memory/job/memory.limit_in_bytes"),
        ("4:memory:/outside/the/container", "memory/memory.limit_in_bytes"),
    ],
)
def test_a_cgroup_limits_the_whole_factor(entry, file, tmp_path, monkeypatch):
    (tmp_path / "cgroup").write_text(f"5:cpu:/\n{entry}\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text(f"{2**26}\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    check_fill(es.families.lattice(150, 150).to_sparse())
    with pytest.raises(es.InputError, match=r"limit of 0.0625 GB .*cgroup"):
        check_fill(es.families.lattice(300, 300).to_sparse())


@linux_only
def test_physical_memory_is_a_limit(monkeypatch):
    monkeypatch.setattr(memory.os, "sysconf", lambda name: 2**13)
    with pytest.raises(es.InputError, match=r"limit of 0.0625 GB .*machine's memory"):
        check_fill(es.families.lattice(300, 300).to_sparse())


@pytest.mark.slow
@pytest.mark.parametrize("failure", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails for buf")])
def test_a_failed_allocation_is_a_refusal(failure, monkeypatch):
    def fail(*args, **kwargs):
        raise failure

    monkeypatch.setattr(backends, "splu", fail)
    monkeypatch.setattr(solve, "splu", fail)
    W = es.Weights(sp.eye_array(500, k=1) + sp.eye_array(500, k=-499))
    y = np.random.default_rng(0).normal(size=500)
    for ask in (lambda: es.fit_arrays(y, None, W), lambda: es.simulate(W, 0.3, seed=0)):
        with pytest.raises(es.InputError, match="ran out of memory, at the .*limit"):
            ask()

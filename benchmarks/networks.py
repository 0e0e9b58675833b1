"""A fit and its whole summary on the matrix-free route, on a plain install.

Single rows run by name, as in `python -m benchmarks networks:hubs`.
python -m benchmarks.networks 15000      (dense weights of one size, in a process of its own)
"""

import json
import subprocess
import sys
import time
from functools import cache

import numpy as np

import exactsar as es
from benchmarks import as_on_a_plain_install
from benchmarks.cases import LATTICE_LAM, case, measure, peak_megabytes
from benchmarks.harness import Row, require, seconds
from benchmarks.peers import has_r, spatialreg

UNITS, SIDE, DENSE_UNITS = 100_000, 1000, 15_000


def checked(name, route="auto"):
    """λ̂ is near the truth, and at this size the interval is Wald's but for its numerical error."""
    ours = measure(name, route)
    lam, se = ours["lam"], ours["lam_se"]
    require(abs(lam - LATTICE_LAM) < 4 * se, f"λ on {name}")
    gap = max(abs(ours["low"] - lam + 1.96 * se), abs(ours["high"] - lam - 1.96 * se))
    require(gap < 0.1 * se, f"the interval on {name}")
    return ours


@cache
def fastest_peer():
    """spatialreg's methods that factorise do not finish on this network.

    Its "Chebyshev" forms powers of W, which passed 10 GB and 100 s here without finishing.
    """
    if not has_r():
        raise SystemExit("These rows are timed against spatialreg, and R is not installed.")
    found = spatialreg(*case(f"hubs{UNITS}"), 1, "MC")
    return f"spatialreg `lagsarlm`, MC: its fit alone on {UNITS:,}", *found[:2]


def against_peer(units, most, gigabytes, check=""):
    ours, (peer, theirs, _) = checked(f"hubs{units}"), fastest_peer()
    met = ours["both"] <= most * theirs and ours["megabytes"] < 1024 * gigabytes
    check = f"{check}ends within 0.1 s.e. of Wald's; {ours['megabytes']:.0f} MB"
    work = f"Fit and summary, a network of {units:,} with hubs"
    return Row(work, ours["both"], peer, theirs, f"≤ {most}, under {gigabytes} GB", met, check)


def hubs():
    ours = checked(f"hubs{UNITS}")
    gap = abs(ours["lam"] - fastest_peer()[2]) / ours["lam_se"]
    yield against_peer(UNITS, 1, 1, f"λ {gap:.2g} s.e. from the peer's approximation; ")


def million():
    yield against_peer(10 * UNITS, 15, 4)


def lattice():
    ours, exact = checked(SIDE, "matrix-free"), measure(SIDE)
    gaps = [abs(ours[key] - exact[key]) / exact["lam_se"] for key in ("lam", "low", "high")]
    require(gaps[0] < 0.02 and max(gaps) < 0.05, "the lattice's results")
    met = ours["both"] <= exact["both"] / 4 and ours["megabytes"] < 2048
    check = f"λ and ends within {max(gaps):.1g} s.e.; {ours['megabytes']:.0f} MB"
    work, peer = f"Fit and summary, {SIDE:,} × {SIDE:,} lattice, matrix-free", "our factorisations"
    yield Row(work, ours["both"], peer, exact["both"], "≤ 0.25, under 2 GB", met, check)


def measure_dense(n):
    rng = np.random.default_rng(0)
    W, X = es.coordinates.inverse_distance(rng.random((n, 2))), rng.normal(size=(n, 3))
    X[:, 0] = 1
    y = es.simulate(W, LATTICE_LAM, X=X, beta=[1, 1, -1], seed=1)
    start = time.perf_counter()
    result = es.fit_arrays(y, X, W, route="matrix-free")
    result.summary()
    taken, megabytes = time.perf_counter() - start, peak_megabytes()
    require(abs(result.lam - LATTICE_LAM) < 4 * result.lam_se, "λ on dense weights")
    error = result.exact_interval().standard_error / result.lam_se
    del W, result
    plain = np.ones((n, n))
    return taken, seconds(lambda: plain @ y, lambda: plain @ y)[0], megabytes, error


def dense():
    command = [sys.executable, "-m", "benchmarks.networks", str(DENSE_UNITS)]
    output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    ours, product, megabytes, error = json.loads(output)
    share = megabytes * 2**20 / (8 * DENSE_UNITS**2)
    work = f"Fit and summary, {DENSE_UNITS:,} dense inverse distances"
    check = f"{share:.2f} times W's memory; ends within {error:.1g} s.e. by their own bound"
    peer = "one product of a dense array with a vector"
    yield Row(work, ours, peer, product, "under 3 times W's memory", share < 3, check)


ROWS = {row.__name__: row for row in (hubs, million, lattice, dense)}


def run():
    for row in ROWS.values():
        yield from row()


if __name__ == "__main__":
    as_on_a_plain_install()
    print(json.dumps(measure_dense(int(sys.argv[1]))))

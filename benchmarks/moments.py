"""Two-stage least squares with its exact region, against spreg and on a lattice of a million.

python -m benchmarks.moments 1000      (one lattice, in a process of its own)
"""

import contextlib
import io
import json
import subprocess
import sys
import warnings
from functools import partial

import numpy as np
import scipy.sparse as sp
from formulaic import model_matrix

import exactsar as es
from benchmarks.cases import LATTICE_LAM, case, peak_megabytes
from benchmarks.harness import Row, require, seconds


def ours(formula, data, W):
    """The weights are built anew each time, so nothing is cached."""
    with warnings.catch_warnings(action="ignore", category=es.ExactSarWarning):
        result = es.fit(formula, data, es.Weights(W), estimator="moments")
    return result, result.lam_intervals(), result.intervals()


def against_spreg(name):
    import spreg
    from libpysal.weights import WSP

    data, W = es.datasets.columbus()
    found = ("CRIME ~ INC + HOVAL", data, W.to_sparse() > 0) if name == "columbus" else case(name)
    if not found:
        print(f"{name} is not to be had, so it is not timed.", file=sys.stderr)
        return
    formula, data, links = found
    W = es.Weights(1.0 * links).normalize("row").to_sparse()
    y, X = (part.to_numpy() for part in model_matrix(formula, data))
    w = WSP(sp.csr_matrix(W)).to_W(silence_warnings=True)

    def peer():
        with contextlib.redirect_stdout(io.StringIO()):
            return spreg.GM_Lag(y, X[:, 1:], w=w, w_lags=2, spat_diag=False, spat_impacts=None)

    table, fit = ours(formula, data, W)[0].to_frame(), peer()
    same = np.allclose(table[["estimate", "std_error"]].T, [fit.betas[:, 0], fit.std_err], 1e-8, 0)
    require(same, f"the estimates on {name} differ from spreg's")
    mine, theirs = seconds(partial(ours, formula, data, W), peer)
    work, check = f"Fit by moments with all its shadows, `{name}`", "estimates and errors to 1e-8"
    yield Row(work, mine, "spreg `GM_Lag`", theirs, "< 1", mine < theirs, check)


def measure(side):
    formula, data, links = case(side)
    job = partial(ours, formula, data, es.Weights(links).normalize("row").to_sparse())
    result = job()[0]
    require(abs(result.lam - LATTICE_LAM) < 4 * result.lam_se, "λ on the lattice")
    megabytes = peak_megabytes()
    return seconds(job)[0], megabytes


def lattice(side=1000):
    command = [sys.executable, "-m", "benchmarks.moments", str(side)]
    time, memory = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    work = f"Fit by moments with all its shadows, a lattice of {side**2:,}"
    yield Row(work, time, "", None, "under 1.5 GB", memory < 1536, f"λ to 4 s.e.; {memory:.0f} MB")


ROWS = {name: partial(against_spreg, name) for name in ("columbus", "house")} | {"million": lattice}


def run():
    return (row for rows in ROWS.values() for row in rows())


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))

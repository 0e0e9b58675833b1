"""Ratios of quadratic forms against Imhof's method in R, planning a study, and a matrix series."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

import exactsar as es
from benchmarks.harness import Row, require, seconds
from benchmarks.peers import has_r

_IMHOF = """
folder <- commandArgs(TRUE)[1]
part <- function(name) unname(as.matrix(read.table(file.path(folder, name))))
A <- part("A"); B <- part("B"); x <- drop(part("x"))
cdf <- function() sapply(x, function(point) {
  d <- eigen(A - point * B, symmetric = TRUE, only.values = TRUE)$values
  1 - CompQuadForm::imhof(0, d, epsabs = 1e-10, epsrel = 1e-10)$Qq
})
values <- cdf()
cat(format(c(median(replicate(9, system.time(cdf())[["elapsed"]])), values), digits = 17))
"""


def imhof(**parts):
    """Its seconds and its values, or None without R's CompQuadForm."""
    with tempfile.TemporaryDirectory() as folder:
        for name, values in parts.items():
            np.savetxt(Path(folder) / name, values)
        (script := Path(folder) / "script.R").write_text(_IMHOF)
        command = ["Rscript", script, folder]
        done = has_r() and subprocess.run(command, capture_output=True, text=True, check=False)
    return np.array(done.stdout.split(), float) if done and not done.returncode else None


def ratio():
    rng = np.random.default_rng(0)
    A, C = rng.normal(size=(2, 50, 50))
    A += A.T
    for name, B in {"B = I": np.eye(50), "general B": np.eye(50) + C @ C.T / 50}.items():
        x = np.linspace(*es.QuadraticRatio(A, B).interval(0.9998), 200)

        def ours(B=B, x=x):
            return es.QuadraticRatio(A, B).cdf(x)

        proved = es.QuadraticRatio(A, B, digits=14).cdf(x[::66]).astype(float)
        error = np.abs(ours()[::66] / proved - 1).max()
        require(error < 1e-10, f"the ratio's cdf has a relative error of {error:.1e}")
        (mine,), found, theirs = seconds(ours), imhof(A=A, B=B, x=x), None
        if found is not None:
            require(np.abs(ours() - found[1:]).max() < 1e-8, "the ratio's cdf differs from Imhof's")
            theirs = found[0]
        work, met = f"A ratio's cdf at 200 points, n = 50, {name}", theirs and mine <= theirs / 3
        check = f"relative error {error:.0e} against 14 digits"
        yield Row(work, mine, "CompQuadForm's imhof, 1e-10", theirs, "≤ 0.33", met, check)


def curve():
    data, W = es.datasets.columbus()
    X, lams = data[["INC", "HOVAL"]].assign(one=1), np.linspace(0.02, 0.98, 50)
    fits = iter([es.fit_arrays(data["CRIME"], X, W, model="error") for _ in range(302)])
    require(abs(es.power(W, 0.3, X=X, model="error") - 0.4046045732) < 1e-10, "the power is wrong")
    mine, theirs = seconds(
        lambda: es.power(W, lams, X=X, model="error"), lambda: next(fits).exact_interval()
    )
    work = "A power curve of 50 points, error model on Columbus"
    yield Row(work, mine, "One exact interval", theirs, "≤ 10", mine <= 10 * theirs, "check value")


def copies():
    def needed(lam):
        return es.copies_needed(es.families.groups([2, 5, 12]), lam, X="intercept", model="error")

    few, many = needed(0.3), needed(3e-4)
    require(few == 7, "the number of copies is wrong")
    mine, theirs = seconds(lambda: needed(3e-4), lambda: needed(0.3))
    limit = np.log(many) / np.log(few)
    work, target = f"`copies_needed`, with the answer {many:,}", f"≤ {limit:.1f}, that of the logs"
    yield Row(
        work, mine, "With the answer 7", theirs, target, mine <= limit * theirs, "check value"
    )


def series():
    x = np.arange(1, 11) / 25

    def ours():
        return es.zonal.hyper([5.2], [12.1], x, order=30)

    error = abs(ours() / (np.exp(x.sum()) * es.zonal.hyper([6.9], [12.1], -x, order=30)) - 1)
    require(error < 1e-9, "₁F₁ fails Kummer's transformation")
    work, check = "₁F₁ of a 10 × 10 matrix, to order 30", f"Kummer's transformation, to {error:.0e}"
    yield Row(work, *seconds(ours), "", None, "", None, check)


ROWS = {"ratio": ratio, "curve": curve, "copies": copies, "series": series}


def run():
    return [row for rows in ROWS.values() for row in rows()]

"""The sparse route against spreg and R's spatialreg. Our time includes scaling the weights."""

import sys

from formulaic import model_matrix

from benchmarks.cases import case, measure
from benchmarks.harness import Row, require, seconds
from benchmarks.peers import has_r, spatialreg, spreg_job

# From a separate implementation of the exact interval, good to 1e-7.
INTERVALS = {"elect80": (0.5479748852, 0.6093193889), "house": (0.5437262199, 0.5595984202)}
R = "spatialreg `lagsarlm`, Matrix"


def checked(name):
    ours = measure(name)
    low, high = INTERVALS[name]
    require(max(abs(ours["low"] - low), abs(ours["high"] - high)) < 1e-6, f"the interval on {name}")
    return ours


def against_r(name, ours, rounds):
    time, lam, se = spatialreg(*case(name), rounds)
    require(abs(ours["lam"] - lam) < 1e-6, f"λ on {name} differs from spatialreg's")
    # spatialreg takes its standard errors from a numerical Hessian at this size.
    require(abs(ours["lam_se"] / se - 1) < 0.2, f"the standard error on {name}")
    return time


def elect80():
    formula, data, links = case("elect80")
    y, X = model_matrix(formula, data)
    peer, ours = spreg_job(y.to_numpy()[:, 0], X.to_numpy()[:, 1:], links, "LU"), checked("elect80")
    require(abs(ours["lam"] - peer()) < 1e-6, "λ on elect80 differs from spreg's")
    mine, (theirs,) = ours["both"], seconds(peer)
    work = "Fit and exact interval, `elect80`"
    yield Row(work, mine, "spreg `ML_Lag`, LU", theirs, "≤ 0.2", mine <= theirs / 5, "ends to 1e-6")
    if has_r():
        yield Row(work, mine, R, against_r("elect80", ours, 5), "", None, "λ to 1e-6")


def house():
    ours = checked("house")
    theirs = against_r("house", ours, 5)
    fit, both, memory = ours["fit"], ours["both"], ours["megabytes"]
    yield Row("Fit with standard errors, `house`", fit, R, theirs, "< 1", fit < theirs, "λ to 1e-6")
    met, check = both <= 2 * theirs and memory < 500, f"ends to 1e-6; {memory:.0f} MB"
    yield Row("Fit and exact interval, `house`", both, R, theirs, "≤ 2, under 500 MB", met, check)


def lattice():
    ours = measure(500)
    fit, interval, memory = ours["fit"], ours["both"] - ours["fit"], ours["megabytes"]
    # At this size the exact interval must nearly coincide with Wald's.
    gap = abs((ours["high"] - ours["low"]) / (2 * 1.959964 * ours["lam_se"]) - 1)
    require(gap < 0.01, "the interval on the lattice")
    if has_r():
        theirs = against_r("500", ours, 1)
        work = "Fit with standard errors, 500 × 500 lattice"
        yield Row(work, fit, R, theirs, "< 1", fit < theirs, "λ to 1e-6")
    check = f"width within 1% of Wald's; {memory:.0f} MB"
    work = "Exact interval, 500 × 500 lattice"
    yield Row(work, interval, "our own fit", fit, "under 4 GB", memory < 4096, check)


def run():
    if not has_r():
        print("R is not installed, so the rows against spatialreg are left out.", file=sys.stderr)
    if case("elect80"):
        yield from elect80()
    if has_r():
        yield from house()
    yield from lattice()

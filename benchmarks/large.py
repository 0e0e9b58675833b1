"""A fit and its whole summary on a plain install. Our time includes scaling the weights.

Single rows run by name, as in `python -m benchmarks large:elect80,dense`.
"""

import sys

import numpy as np
import scipy.sparse as sp
from formulaic import model_matrix
from scipy.sparse.linalg import splu
from scipy.special import ndtri

import exactsar as es
from benchmarks.cases import LATTICE_LAM, case, measure
from benchmarks.harness import Row, require
from benchmarks.peers import has_r, spatialreg

# From a separate implementation of the exact interval, good to 1e-7.
INTERVALS = {"elect80": (0.5479748852, 0.6093193889), "house": (0.5437262199, 0.5595984202)}
# The fastest peer on each of these. spreg's fit of `elect80` takes ten times as long.
R = "spatialreg `lagsarlm`, Matrix: its fit alone"
OWN = "our own fit with standard errors"
# The dense interval's ends are checked by this many draws, to four of their standard errors.
DRAWS = 20_000


def to_the_peak(lam, formula, data, links, step=1e-4):
    """The distance from λ to the top of a parabola through the likelihood beside it."""
    y, X = (part.to_numpy() for part in model_matrix(formula, data))
    W = es.Weights(links).normalize("row").to_sparse()

    def loglik(z):
        S = sp.csc_array(sp.eye_array(len(y)) - z * W)
        pivots = splu(S, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).U.diagonal()
        return np.log(pivots).sum() - len(y) / 2 * np.log(np.linalg.lstsq(X, S @ y)[1][0])

    before, at, after = (loglik(lam + k * step) for k in (-1, 0, 1))
    return step * (before - after) / 2 / (before - 2 * at + after)


def against_r(name, work, ours, most, check, megabytes=np.inf):
    if not has_r():
        print(f"R is not installed, so {work} is not timed against spatialreg.", file=sys.stderr)
        return
    time, lam, se = spatialreg(*case(name), 5 if name in INTERVALS else 1)
    agreement = "λ to 1e-6"
    if (gap := abs(ours["lam"] - lam)) >= 1e-6:
        # spatialreg's search can stop short of the peak, so a third computation decides.
        require(abs(to_the_peak(ours["lam"], *case(name))) < 1e-8, f"λ on {name}")
        agreement = f"λ to 1e-8 of SuperLU's peak, which spatialreg misses by {gap:.0e}"
    # spatialreg takes its standard errors from a numerical Hessian at this size.
    require(abs(ours["lam_se"] / se - 1) < 0.2, f"the standard error on {name}")
    target = f"≤ {most:g}" + (f", under {megabytes / 1024:g} GB" if megabytes < np.inf else "")
    met = ours["both"] <= most * time and ours["megabytes"] < megabytes
    check = f"{agreement}; {check}; {ours['megabytes']:.0f} MB"
    yield Row(f"Fit and summary, {work}", ours["both"], R, time, target, met, check)


def against_fit(work, ours, most, check):
    met = most and ours["both"] <= most * ours["fit"]
    target = f"≤ {most:g}" if most else ""
    check = (
        f"{check}; {ours['fit_megabytes']:.0f} MB for the fit, {ours['megabytes']:.0f} MB in all"
    )
    return Row(f"Fit and summary, {work}", ours["both"], OWN, ours["fit"], target, met, check)


def with_known_ends(name):
    ours = measure(name)
    low, high = INTERVALS[name]
    require(max(abs(ours["low"] - low), abs(ours["high"] - high)) < 1e-7, f"the interval on {name}")
    return ours, "ends to 1e-7"


def near_wald(name, units):
    """λ̂ is near the truth, and the exact ends near Wald's: in standard errors, as 1/√n."""
    ours = measure(name)
    require_near_wald(ours, units)
    return ours, "ends within 4/√n s.e. of Wald's"


def require_near_wald(found, units):
    lam, se = found["lam"], found["lam_se"]
    require(abs(lam - LATTICE_LAM) < 4 * se, f"λ on {units:,} units")
    reach = ndtri(0.975) * se
    gap = max(abs(found["low"] - lam + reach), abs(found["high"] - lam - reach))
    require(gap / se < 4 / units**0.5, f"the interval on {units:,} units")


def simulated_tail(y, X, W, z, lam0):
    """Pr(λ̂ > z) at λ₀ given the sufficient statistics, from the sign of the score at z."""
    eye, Q = np.eye(len(y)), np.linalg.qr(X)[0]

    def residuals(values):
        return values - Q @ (Q.T @ values)

    t = y - lam0 * W @ y
    e, u = residuals(t), residuals(np.random.default_rng(0).normal(size=(len(y), DRAWS)))
    u *= np.linalg.norm(e) / np.linalg.norm(u, axis=0)
    drawn = np.linalg.solve(eye - lam0 * W, (t - e)[:, None] + u)
    lagged, mean_g = residuals(W @ drawn), np.trace(np.linalg.solve(eye - z * W, W)) / len(y)
    at_z = residuals(drawn) - z * lagged
    return np.mean(np.sum(at_z * (lagged - mean_g * at_z), axis=0) > 0)


def elect80():
    if not case("elect80"):
        print("The data of elect80 come with R, which is not installed.", file=sys.stderr)
        return
    ours, check = with_known_ends("elect80")
    yield from against_r("elect80", "`elect80`", ours, 0.4, check)
    yield against_fit("`elect80`", ours, 4, check)


def house():
    if not case("house"):
        print("The data of house come with R, which is not installed.", file=sys.stderr)
        return
    ours, check = with_known_ends("house")
    yield from against_r("house", "`house`", ours, 0.4, check)


def lattice500():
    ours, check = near_wald("500", 500**2)
    yield from against_r("500", "500 × 500 lattice", ours, 0.7, check, 2048)


def lattice141():
    ours, check = near_wald("141", 141**2)
    yield against_fit("141 × 141 lattice", ours, 2.5, check)


def dense():
    ours, (_, data, links) = measure("dense"), case("dense")
    W = es.Weights(links).normalize("row").to_dense()
    X = np.column_stack([np.ones(len(W)), data[["a", "b"]]])
    for end, tail in (("low", 0.025), ("high", 0.975)):
        found = simulated_tail(data["y"].to_numpy(), X, W, ours["lam"], ours[end])
        require(abs(found - tail) < 4 * (0.025 * 0.975 / DRAWS) ** 0.5, "the dense interval")
    yield against_fit("1,000 dense inverse distances", ours, 5, f"ends against {DRAWS:,} draws")


def lattice1000():
    ours, check = near_wald("1000", 1000**2)
    yield against_fit("lattice of a million", ours, None, check)


def nearest():
    ours, check = near_wald("nearest250000", 250_000)
    yield against_fit("5 nearest neighbours of 250,000 points", ours, None, check)


ROWS = {
    row.__name__: row
    for row in (elect80, house, lattice141, dense, lattice500, lattice1000, nearest)
}


def run():
    for row in ROWS.values():
        yield from row()

"""Each family with up to three symbolic sizes must derive in under five seconds."""

from __future__ import annotations

from functools import partial

import sympy
from sympy.core.cache import clear_cache

import exactsar as es
from benchmarks.harness import Row, require, seconds
from exactsar import families

TARGET = 5.0
m, r, m1, m2, m3, r1, r2, r3, p, q, s, n = sympy.symbols("m r m1 m2 m3 r1 r2 r3 p q s n")
SIZES = {m: 4, r: 3, m1: 3, m2: 5, m3: 6, r1: 2, r2: 1, r3: 2, p: 2, q: 3, s: 7, n: 7}

CASES = {
    "balanced groups": (families.groups(m, r), None),
    "two group sizes": (families.groups([m1, m2], [r1, r2]), None),
    "three group sizes": (families.groups([m1, m2, m3], [r1, r2, r3]), None),
    "three group sizes, fixed effects": (families.groups([m1, m2, m3]), "fixed effects"),
    "complete": (families.complete(n), None),
    "star": (families.star(n), None),
    "bipartite": (families.complete_bipartite(p, q), None),
    "bipartite, symmetric": (families.complete_bipartite(p, q, "spectral"), None),
    "tripartite": (families.complete_multipartite([p, q, s]), None),
    "tripartite, symmetric": (families.complete_multipartite([p, q, s], "spectral"), None),
    "tripartite, intercept": (families.complete_multipartite([p, q, s]), "intercept"),
    "core and periphery": (families.blocks([p, q], [[1, 1], [1, 0]], r), None),
    "cycle": (families.cycle(n), None),
    "path, symmetric": (families.path(n, "spectral"), None),
    "lattice, symmetric": (families.lattice(p, q, "spectral"), None),
}


def derive_all(family: es.Weights, X: str | None) -> es.Derivation:
    """Results are lazy, so ask for them. sympy's cache must not remember the last round."""
    clear_cache()
    d = es.derive(family, X)
    _ = d.eigenvalues, d.parameter_space, d.coefficients, d.cdf, d.pdf, d.latex()
    if not d.indices:
        _ = d.score_polynomial, d.breakpoints
    return d


def error(d: es.Derivation) -> float:
    """The relative distance of the derived cdf from the numeric law, at one point."""
    sizes = {symbol: SIZES[symbol] for symbol in d.n.free_symbols}
    law = d.subs(sizes).law(0.3)
    z = round(float(law.median()), 3)
    derived = float(d.cdf.subs(sizes | {d.z: str(z), d.lam: "3/10"}).evalf())
    return abs(derived / float(law.cdf(z)) - 1)


def run() -> list[Row]:
    times, largest = {}, 0.0
    for name, (family, X) in CASES.items():
        distance = error(derive_all(family, X))
        require(distance < 1e-9, f"the derived cdf for {name}")
        (times[name],) = seconds(partial(derive_all, family, X), budget=0.3)
        largest = max(largest, distance)
    name = max(times, key=times.__getitem__)
    work = f"The slowest of {len(CASES)} derivations ({name})"
    check = f"each cdf within {largest:.0e} of the numeric law"
    return [Row(work, times[name], "", None, "under 5 s", times[name] < TARGET, check)]

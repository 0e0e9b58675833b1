"""Each family with up to three symbolic sizes must derive in under five seconds."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import sympy
from sympy.core.cache import clear_cache

import exactsar as es
from benchmarks.harness import Row, require, seconds
from exactsar import families

TARGET = 5.0
m, r, m1, m2, m3, r1, r2, r3, p, q, s, n, T = sympy.symbols("m r m1 m2 m3 r1 r2 r3 p q s n T")
SIZES = {m: 4, r: 3, m1: 3, m2: 5, m3: 6, r1: 2, r2: 1, r3: 2, p: 2, q: 3, s: 7, n: 7, T: 3}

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
    "bipartite, scaled by its row sums": (families.complete_bipartite(p, q, "symmetric"), None),
}
TWO_SIZES, STARS = families.groups([m1, m2], r), families.blocks([1, m], [[0, 1], [1, 0]], r)
GROWING = families.groups([m, 2 * m], r)
# Further results: the arguments of `derive`, and what is asked of it beside the cdf.
FURTHER: dict[str, tuple[dict[str, object], Callable[[es.Derivation], object]]] = {
    "the error model": ({"family": TWO_SIZES, "X": "intercept", "model": "error"}, str),
    "a panel": ({"family": TWO_SIZES, "X": "two-way effects", "periods": T}, str),
    "the rate for many stars": ({"family": STARS}, lambda d: d.limit(r).scaled),
    "the rate for large stars": ({"family": STARS}, lambda d: d.limit(m).scaled),
    "the rate for large groups with fixed effects": (
        {"family": GROWING, "X": "fixed effects"},
        lambda d: d.limit(m).scaled,
    ),
    "Fisher's approximation": ({"family": TWO_SIZES}, lambda d: d.fisher_cdf),
    "A(z, λ), tr C² and shocks": (
        {"family": families.complete_bipartite(p, q)},
        lambda d: (d.form_terms, d.trace_c2, d.diffusion()),
    ),
    "the symmetric bipartite graph with an intercept": (
        {"family": families.complete_bipartite(p, q, "symmetric"), "X": "intercept"},
        lambda d: (d.pdf, str(d)),
    ),
}


def derive_all(family: es.Weights, X: str | None) -> es.Derivation:
    """Results are lazy, so ask for them. sympy's cache must not remember the last round."""
    clear_cache()
    d = es.derive(family, X)
    _ = d.eigenvalues, d.parameter_space, d.coefficients, d.cdf, d.pdf, d.latex()
    if not d.indices:
        _ = d.score_polynomial, d.breakpoints
    return d


def derive_further(name: str) -> es.Derivation:
    clear_cache()
    arguments, ask = FURTHER[name]
    d = es.derive(**arguments)
    _ = d.cdf, ask(d)
    return d


def error(d: es.Derivation) -> float:
    """The relative distance of the derived cdf from the numeric law, at one point."""
    sizes = {symbol: SIZES[symbol] for symbol in d.n.free_symbols}
    law = d.subs(sizes).law(0.3, **({"beta": [1]} if d.cdf.has(d.beta) else {}))
    z = round(float(law.median()), 3)
    derived = float(d.cdf.subs(sizes | {d.z: str(z), d.lam: "3/10", d.beta: 1}).evalf())
    return abs(derived / float(law.cdf(z)) - 1)


def slowest(what: str, derivations: dict[str, Callable[[], es.Derivation]]) -> Row:
    times, largest = {}, 0.0
    for name, work in derivations.items():
        distance = error(work())
        require(distance < 1e-9, f"the derived cdf for {name}")
        (times[name],) = seconds(work, budget=0.3)
        largest = max(largest, distance)
    name = max(times, key=times.__getitem__)
    title = f"The slowest of {len(times)} {what} ({name})"
    check = f"each cdf within {largest:.0e} of the numeric law"
    return Row(title, times[name], "", None, "under 5 s", times[name] < TARGET, check)


def run() -> list[Row]:
    return [
        slowest("derivations", {name: partial(derive_all, *case) for name, case in CASES.items()}),
        slowest("further results", {name: partial(derive_further, name) for name in FURTHER}),
    ]

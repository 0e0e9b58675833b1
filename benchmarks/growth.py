"""How time and memory grow at ten times each size. The peer is our own run at the smaller size."""

import tracemalloc

import numpy as np

import exactsar as es
from benchmarks.cases import measure
from benchmarks.harness import Row, seconds

# Lattices of about the sizes of columbus, elect80 and house, and each at ten times the units.
SIDES = [(7, 22), (56, 176), (158, 500), (500, 1581)]


def grid(points):
    law, z = (
        es.mle_distribution(es.families.groups([5, 10, 15, 20], 2), 0.3),
        np.linspace(-3.99, 0.99, points),
    )
    tracemalloc.start()
    law.cdf(z)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return seconds(lambda: law.cdf(z))[0], peak


def run():
    (small, little), (large, much) = grid(2000), grid(20000)
    yield Row(
        "cdf at 20,000 points",
        large,
        "2,000 points",
        small,
        "",
        None,
        f"{little:.0f} MB to {much:.0f} MB of arrays",
    )
    runs = {side: measure(side) for side in sorted({side for pair in SIDES for side in pair})}
    for before, after in SIDES:
        a, b = runs[before], runs[after]
        memory = f"{a['megabytes']:.0f} MB to {b['megabytes']:.0f} MB"
        work = f"Fit and exact interval, lattice of {after**2:,}"
        yield Row(work, b["both"], f"lattice of {before**2:,}", a["both"], "", None, memory)

"""How time and memory grow at ten times each size. The peer is our own run at the smaller size."""

import tracemalloc

import numpy as np

import exactsar as es
from benchmarks.cases import measure
from benchmarks.cdf import COUNT, LAM, SIZES, checked_error
from benchmarks.harness import Row, seconds
from benchmarks.large import require_near_wald

# Lattices of about the sizes of columbus, elect80, house and more, each with ten times that.
SIDES = [(7, 22), (56, 176), (158, 500), (316, 1000)]


def grid(points):
    law = es.mle_distribution(es.families.groups(SIZES, COUNT), LAM)
    z = np.linspace(-3.99, 0.99, points)
    tracemalloc.start()
    values = law.cdf(z)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    checked_error(z, values)
    return seconds(lambda: law.cdf(z))[0], peak


def checked(side, found):
    require_near_wald(found, side**2)
    return found


def run():
    (small, little), (large, much) = grid(2000), grid(20000)
    yield Row(
        "cdf at 20,000 points",
        large,
        "2,000 points",
        small,
        "",
        None,
        f"1e-12 against 20 digits; {little:.0f} MB to {much:.0f} MB of arrays",
    )
    sides = sorted({side for pair in SIDES for side in pair})
    runs = {side: checked(side, measure(str(side))) for side in sides}
    for before, after in SIDES:
        a, b = runs[before], runs[after]
        check = (
            f"ends within 4/√n s.e. of Wald's; {a['megabytes']:.0f} MB to {b['megabytes']:.0f} MB"
        )
        work = f"Fit and summary, lattice of {after**2:,}"
        yield Row(work, b["both"], f"lattice of {before**2:,}", a["both"], "", None, check)

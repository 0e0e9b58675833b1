"""The table of section 4.5 of Hillier and Martellosio, Exact likelihood inference in group
interaction network models: Pr(λ̂ ≤ λ) with one group of each of four sizes.

The paper's "exact" column was simulated, and the exit status is 1 if it is missed by over 0.0015.
Fisher's approximation is shown as corrected. The one cell that differs from the published one by
over 0.001 has λ below the last breakpoint, where the formula changes.
"""

import sys

from _shared import arguments

import exactsar as es

TRUTHS = (-0.9, 0, 0.9)
# For each λ, the published simulated value and Fisher's approximation.
PUBLISHED = {
    (5, 10, 15, 20): [(0.561, 0.561), (0.580, 0.579), (0.582, 0.583)],
    (10, 20, 30, 40): [(0.581, 0.580), (0.587, 0.587), (0.588, 0.589)],
    (5, 50, 100, 150): [(0.553, 0.553), (0.585, 0.585), (0.592, 0.592)],
}


def main() -> None:
    arguments(__doc__)
    print("Group sizes           λ         exact  published        Fisher  published")
    largest = 0.0
    for sizes, row in PUBLISHED.items():
        for lam, published in zip(TRUTHS, row, strict=True):
            law = es.mle_distribution(es.families.groups(sizes), lam)
            ours = law.underestimation(), es.groups.approximate(law).underestimation()
            pairs = list(zip(ours, published, strict=True))
            print(f"{sizes!s:<18}{lam:5}", *(f"{a:13.10f} {b:10.3f}" for a, b in pairs))
            largest = max(largest, abs(ours[0] - published[0]))
    print(f"\nThe published simulation is off by at most {largest:.4f}.")
    if largest > 0.0015:
        sys.exit("A published figure is missed.")


if __name__ == "__main__":
    main()

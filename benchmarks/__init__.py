"""Speed as ratios to a peer in the same run. `make bench` runs them all."""

import sys


def as_on_a_plain_install():
    """Hide CHOLMOD, which only the `large` extra brings. Call it first in each process."""
    sys.modules["cvxopt"] = None

"""Speed as ratios to a peer in the same run. `make bench` runs them all."""

import sys

# Every row is for a plain install. This hides CHOLMOD, which only the `large` extra brings.
sys.modules["cvxopt"] = None

"""Smith's measure of how near W is to linking everyone with everyone."""

from __future__ import annotations

from exactsar.weights.links import Links

# In Smith's tables the error model's estimate is already 0.3 too low at a connectivity of 0.3.
STRONG = 0.25


def connectivity_warning(weights: Links) -> str | None:
    """A caution in the user's terms, if the connectivity is strong."""
    connectivity = weights.operator.connectivity
    if connectivity < STRONG:
        return None
    return (
        f"W is strongly connected (Smith's connectivity is {connectivity:.2f}, where 1 "
        "links everyone to everyone). The estimate of λ is then unreliable and biased downward. "
        "Trust the exact interval rather than Wald's, or use sparser weights."
    )

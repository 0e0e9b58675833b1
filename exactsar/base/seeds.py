"""Seeds, and errors drawn by the user's own sampler."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from exactsar.base.checks import floats
from exactsar.base.errors import InputError
from exactsar.base.types import Array, ArrayLike, Seed

# From a Generator and a shape (draws, n) to an array of errors of that shape.
Sampler = Callable[[np.random.Generator, tuple[int, int]], ArrayLike]
_SALT = int.from_bytes(b"exactsar")


def generator(seed: Seed | np.random.RandomState) -> np.random.Generator:
    """A numpy Generator from a seed, a Generator or a legacy RandomState."""
    if isinstance(seed, np.random.RandomState):
        return np.random.default_rng(seed.randint(2**32, size=4))
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"The seed must be a whole number from 0 up or a numpy Generator, not {seed!r}."
        ) from None


def own_stream(seed: int = 0) -> np.random.Generator:
    """Reproducible numbers that are unrelated to data that a user drew with the same seed."""
    return np.random.default_rng([seed, _SALT])


def probe(*shape: int) -> Array:
    """Fixed vectors in general position: a matrix that is not zero moves them."""
    return own_stream().standard_normal(shape)


def sample(errors: Sampler | None, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    """Errors by draw and unit; standard normal ones if there is no sampler."""
    if errors is None:
        return rng.standard_normal(shape)
    values = floats("The sampled errors", errors(rng, shape)) if callable(errors) else np.empty(0)
    if values.shape != shape or not np.isfinite(values).all():
        raise InputError(
            f"errors(rng, shape) must return finite numbers of shape {shape}, one row per draw, "
            "as `lambda rng, shape: rng.standard_t(5, shape)` does."
        )
    return values

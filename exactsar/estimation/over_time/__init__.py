"""Panels whose periods depend on each other: through the outcome's past, or random effects."""

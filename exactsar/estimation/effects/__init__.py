"""Absorbed effects, and the cheapest coordinates in which to fit beside them."""

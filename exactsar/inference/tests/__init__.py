"""Tests beside the exact test of one λ."""

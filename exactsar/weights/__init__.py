"""Weights as a plain value: scalings, block patterns, lattices and other libraries' objects."""

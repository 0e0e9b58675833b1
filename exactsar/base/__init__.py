"""Errors, checks, exact numbers, seeds, parallel work and the stored format."""

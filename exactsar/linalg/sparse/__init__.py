"""Sparse factors, and the determinants and extreme eigenvalues that they give."""

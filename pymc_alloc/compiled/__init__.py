"""Numba plumbing and numerical primitives shared by every compiled layer."""

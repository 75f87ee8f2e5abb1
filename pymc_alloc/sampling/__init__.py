"""Runs whole chains in compiled code, with no PyMC model."""

"""The collapsed allocation sampler. Numba and NumPy only; knows no family by name."""

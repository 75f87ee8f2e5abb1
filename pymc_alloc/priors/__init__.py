"""Completes a prior: omitted hyperparameters are chosen from the data."""

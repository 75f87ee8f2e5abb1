"""Components that are any PyMC distribution. `core.kept` says how they are sampled."""

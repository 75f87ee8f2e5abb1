"""Component families: one file each, with prior, statistics, marginal, draw and density."""

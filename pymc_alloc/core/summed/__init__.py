"""The mixture with its labels summed out, for any family that can state its `factors.Factors`.

A row's log density is then linear in some features of the row, so the features' expected sums give
the gradient. The weights are independent variables that the likelihood does not normalise. Nothing
here calls a family, so it is compiled once for all.
"""

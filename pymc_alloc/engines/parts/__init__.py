"""The pieces of a table: one numeric column, some discrete ones, or one `MvNormal`.

A part sees its own stretches of `prior`, `stats`, `theta` and a row. Its marginal is 0 when
empty, and its methods for a block of rows add to `out`. In `log_predictive`, `own` is 1 if the
row is among those counted and is to be left out; NaN then says that the result is inexact.
Every part but `MvNormal`'s skips a missing cell, which is NaN.
"""

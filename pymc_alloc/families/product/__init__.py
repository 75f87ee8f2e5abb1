"""The compiled methods of a product of families, as a sum over its parts.

A part is one family on its own stretches of `prior`, `stats`, `theta` and a row. Its marginal is 0
when empty, and its methods for a block of rows add to `out`. In `log_predictive`, `own` is 1 if the
row is among those counted and is to be left out; NaN then says that the result is inexact. In
`shift`, `sign` is the number of copies to add, or -1.

`AnyFamily` makes a part of any family's own methods. `Answers` is a faster one for many discrete
columns, and `KeptBlock` is for a `Distribution`.
Each is compiled once and called by its address, so a new combination compiles nothing.
"""

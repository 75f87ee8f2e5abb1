"""Turns a PyTensor graph of small, fixed shapes into machine code that loops over rows.

PyTensor's own Numba functions allocate at each call and take seconds to compile. A fit makes dozens
of calls on a few rows each, and needs second derivatives. So a graph is unrolled into scalars.
"""

"""The priors of the labels given k. Moves ask them, and restate none of them.

Each is a named tuple that belongs to one chain, with the methods that `Dirichlet` documents.
"""

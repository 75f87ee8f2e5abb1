"""Chooses the families of `Auto` from the values of the columns."""

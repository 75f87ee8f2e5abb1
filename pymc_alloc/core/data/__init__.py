"""Rows that are not plain: with gaps, bundled into cases, or tallied."""

"""Tests a family for its author."""

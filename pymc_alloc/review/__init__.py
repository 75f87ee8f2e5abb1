"""Looks over checked rows for what would mislead a fit, and says so. Compiles nothing."""

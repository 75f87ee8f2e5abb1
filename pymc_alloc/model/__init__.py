"""The mixture as PyMC variables, and the step method that samples them."""

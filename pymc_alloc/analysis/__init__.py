"""From InferenceData to answers. Runs no sampler."""

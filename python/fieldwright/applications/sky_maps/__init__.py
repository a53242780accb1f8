"""A masked, noisy map of the sky."""

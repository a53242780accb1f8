"""Spaces, spectra, observations and responses."""

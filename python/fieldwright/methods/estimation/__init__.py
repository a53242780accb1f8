"""The search for a spectrum and a noise level."""

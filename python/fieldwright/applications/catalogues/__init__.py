"""A catalogue of galaxies."""

"""A time series, image or cube."""

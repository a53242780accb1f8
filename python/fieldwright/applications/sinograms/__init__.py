"""Parallel projections of an image or a volume."""

"""Parallel projections of an image or a volume."""

from typing import Literal

LinkName = Literal["softplus", "exp", "identity", "tanh"]
PriorName = Literal["edges", "spectrum"]

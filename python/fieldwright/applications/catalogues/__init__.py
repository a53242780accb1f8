"""A catalogue of galaxies."""

from typing import Literal

Method = Literal["wiener", "lognormal", "gibbs", "joint"]
LineOfSight = Literal["x", "y", "z", "radial"]

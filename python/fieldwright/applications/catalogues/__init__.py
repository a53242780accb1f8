"""A catalogue of galaxies."""

from typing import Literal

Method = Literal["wiener", "lognormal", "gibbs"]
LineOfSight = Literal["x", "y", "z", "radial"]

"""Maps of the lensing convergence, from the shapes of galaxies."""

from typing import Literal

Method = Literal["wiener", "critical", "gibbs", "lognormal", "joint"]
MassLink = Literal["identity", "exp"]

SAMPLES = 32
# Shape noise hides most scales, so the spectrum leans on its prior more than an image's does.
SMOOTHNESS = 1.0

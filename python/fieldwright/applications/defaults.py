"""What the applications and the commands' help share. It loads nothing."""

from typing import Literal

SAMPLES = 20
TOL = 1e-4
MAX_ITERATIONS = 20_000
SMOOTHNESS = 10.0

# The methods that keep checkpoints, and share their chains among MPI's ranks.
SAMPLERS = ("gibbs", "joint")

JointLink = Literal["identity", "exp", "softplus"]
ImagingMethod = Literal["nonlinear", "joint"]

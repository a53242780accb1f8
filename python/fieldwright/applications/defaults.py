"""What the applications and the commands' help share. It loads nothing."""

SAMPLES = 20
TOL = 1e-4
MAX_ITERATIONS = 20_000
SMOOTHNESS = 10.0

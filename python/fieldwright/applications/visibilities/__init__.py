"""The visibilities of a radio interferometer."""

from typing import Literal

LearnNoise = Literal["scale", "each"]

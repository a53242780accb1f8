"""A time series, image or cube."""

from typing import Literal

Method = Literal["wiener", "critical", "lognormal", "joint"]

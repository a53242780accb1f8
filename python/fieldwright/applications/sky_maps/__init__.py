"""A masked, noisy map of the sky."""

from typing import Literal

Method = Literal["wiener", "qr", "gibbs", "critical", "lognormal", "joint"]
Fill = Literal["mean", "draw"]
Pure = Literal["E", "B"]

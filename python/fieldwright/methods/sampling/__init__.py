"""Markov chains: running them, thinning them and judging them."""

from typing import Literal

Noise = Literal["expected", "counts", "counts+1"]

"""Markov chains: running them, thinning them and judging them."""

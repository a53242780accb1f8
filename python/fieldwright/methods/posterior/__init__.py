"""Solves for a model whose spectrum is known."""

"""Speeds up an iteration x ← x + r(x), by Anderson mixing."""

from collections import deque

import numpy as np

from fieldwright.model.inputs import Floats

_MEMORY = 5

# No element is extrapolated further than this. All are logarithms.
_FURTHEST = 0.7


class Mixer:
    def __init__(self) -> None:
        self._history: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY + 1)
        self._damping = 1.0

    def forget(self) -> None:
        self._history.clear()

    def next(self, point: Floats, residual: Floats, weights: Floats) -> Floats:
        if self._history:
            now, before = weights * residual, weights * self._history[-1][1]
            if now @ now > 2 * before @ before:
                self.forget()
                self._damping = max(self._damping / 2, 0.25) if now @ before < 0 else self._damping
            else:
                self._damping = min(1.2 * self._damping, 1.0)
        self._history.append((point, residual))
        plain = point + self._damping * residual
        if len(self._history) == 1:
            return plain
        earlier = list(self._history)[:-1]
        changes = np.array([weights * (residual - old) for _, old in earlier])
        products = changes @ changes.T
        products += np.diag(1e-6 * products.diagonal() + 1e-300)
        amounts = np.linalg.solve(products, changes @ (weights * residual))
        correction = np.zeros(point.size)
        for amount, (old_point, old) in zip(amounts, earlier, strict=True):
            correction += amount * (old_point + self._damping * old - plain)
        largest = np.abs(correction[weights > 1e-2 * weights.max()]).max(initial=0)
        return plain + correction / max(largest / _FURTHEST, np.abs(correction).max() / 5, 1)

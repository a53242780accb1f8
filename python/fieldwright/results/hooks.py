"""What a result needs from the layers above it. The package's ``__init__`` supplies it."""

from collections.abc import Callable
from typing import Any

plot: Callable[..., Any]

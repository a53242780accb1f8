"""Keeps BLAS on one thread while a filter alternates between small matrices and the core.

NumPy and SciPy each bring a pool of threads that spin while they wait. Beside the core's threads
they made small problems ten times slower, and their sums depend on how many there are.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

_guard = threading.Lock()
_libraries: Any = None
_limits: list[Any] = []
_users = 0


def _on_a_thread_that_ends(action: Callable[[], None]) -> None:
    """While the thread that limited a shared pool lives, threadpoolctl ignores all others."""
    thread = threading.Thread(target=action)
    thread.start()
    thread.join()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Where the limit is the whole process's, the last of several calls to end lifts it."""
    global _users, _libraries
    with _guard:
        if _users == 0:
            _libraries = ThreadpoolController().select(user_api="blas")
            _on_a_thread_that_ends(lambda: _limits.append(_libraries.limit(limits=1)))
        _users += 1
    try:
        with _libraries.limit(limits=1):  # MKL and OpenMP have a limit for each thread
            yield
    finally:
        with _guard:
            _users -= 1
            if _users == 0:
                _on_a_thread_that_ends(_limits.pop().restore_original_limits)

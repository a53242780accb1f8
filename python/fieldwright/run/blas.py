"""Keeps BLAS on one thread while a filter alternates between small matrices and the core.

NumPy and SciPy each bring a pool of threads that spin while they wait. Beside the core's threads
they made small problems ten times slower, and their sums depend on how many there are.
"""

import contextlib
import threading
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

_guard = threading.Lock()
_limit = contextlib.ExitStack()
_users = 0


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """The limit is the whole process's, so the last of several calls to end lifts it."""
    global _users
    with _guard:
        if _users == 0:
            _limit.enter_context(threadpool_limits(1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _guard:
            _users -= 1
            if _users == 0:
                _limit.close()

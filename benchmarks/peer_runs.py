"""A peer's long run: in a process of its own on one core, and kept in a file on request."""

import hashlib
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from measure import in_new_process

T = TypeVar("T")

# A folder in which results are kept, and from which they are taken. Empty it to measure anew.
CACHE = "BENCH_CACHE"


def _on_one_core(function: Callable[..., T], *arguments: object) -> T:
    """JAX then starts no pool of threads, whose waiting would count as CPU time."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    return function(*arguments)


def run_peer(label: str, function: Callable[..., T], *arguments: object) -> T:
    """The label tells this run from all others."""
    name = f"{function.__name__}-{hashlib.sha256(label.encode()).hexdigest()[:12]}.pickle"
    path = Path(os.environ[CACHE], name) if os.environ.get(CACHE) else None
    if path is not None and path.exists():
        return pickle.loads(path.read_bytes())
    result = in_new_process(_on_one_core, function, *arguments)
    if path is not None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(result))
    return result

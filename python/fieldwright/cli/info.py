"""``fieldwright info``"""

from fieldwright import _core
from fieldwright.model.memory import available_memory
from fieldwright.results.report import VERSION


def info() -> None:
    """Print the version, the instruction set and the number of threads."""
    print(f"fieldwright {VERSION}")
    print(f"instruction set: {_core.instruction_set}")
    print(f"threads: {_core.thread_count(0)}")
    print(f"available memory: {available_memory() / 1e9:.1f} GB")

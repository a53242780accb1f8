"""What a benchmark ran on."""

import platform
from importlib import metadata
from pathlib import Path

from fieldwright import _core


def describe(*packages: str) -> str:
    cpu = platform.processor() or platform.machine()
    if (cpuinfo := Path("/proc/cpuinfo")).exists():
        names = [line for line in cpuinfo.read_text().splitlines() if line.startswith("model name")]
        cpu = names[0].split(": ")[1] if names else cpu
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("fieldwright", *packages))
    return f"{cpu}, {_core.instruction_set}, {_core.thread_count(0)} threads; {versions}"

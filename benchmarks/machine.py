"""What a benchmark ran on."""

import json
import platform
import subprocess
from importlib import metadata
from pathlib import Path

from fieldwright import _core
from measure import counts_cpu

ROOT = Path(__file__).resolve().parents[1]


def processor() -> str:
    if not (cpuinfo := Path("/proc/cpuinfo")).exists():
        return platform.processor() or platform.machine()
    pairs = (line.partition(":")[::2] for line in cpuinfo.read_text().splitlines())
    facts = {name.strip(): value.strip() for name, value in pairs}
    if "model name" not in facts:
        return platform.machine()
    return f"{facts['model name']} (family {facts.get('cpu family')}, model {facts.get('model')})"


def compiler() -> str:
    """Its version and the flags that bear on speed, if the core was built by `make install`."""
    if not (commands := ROOT / "build/dev/compile_commands.json").exists():
        return "an unknown compiler"
    entries = json.loads(commands.read_text())
    program, *words = next(e["command"] for e in entries if "grid.cpp" in e["file"]).split()
    version = subprocess.run([program, "--version"], capture_output=True, text=True, check=True)
    flags = " ".join(word for word in words if word.startswith(("-O", "-m", "-f")))
    return f"{version.stdout.splitlines()[0]} with `{flags}`"


def describe(*packages: str) -> str:
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("fieldwright", *packages))
    clock = "CPU seconds" if counts_cpu() else "wall-clock times"
    return (
        f"{processor()}, {_core.instruction_set}, {_core.thread_count(0)} threads; {compiler()}; "
        f"Python {platform.python_version()}, {versions}; {clock}"
    )

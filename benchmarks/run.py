"""Runs the benchmarks beside their peers, and writes results.json, results.md and results.png.

Each benchmark is a module whose docstring is its title and method, and whose ``measure(quick)``
yields rows. Memory is read from /proc, so they need Linux.
"""

import argparse
import dataclasses
import importlib
import json
import os
import time
import traceback
from pathlib import Path

import machine
import report
from measure import CLOCK, Row, in_new_process
from report import Section

BENCHMARKS = (
    "survey_speed",
    "other_surveys",
    "redshift_space",
    "random_catalogues",
    "lognormal_speed",
    "sky_speed",
    "polarised_sky",
    "scaling",
    "distributed_grid",
    "commands",
    "kernels",
    "mask_removal",
    "gibbs_mixing",
    "critical_filter",
    "lognormal_image",
    "joint_sampler",
    "mass_maps",
    "many_visibilities",
    "self_calibration",
    "head_tomography",
    "sparse_tomography",
)
# The manual has their tables, each under the first paragraph of its method.
PUBLISHED = ("survey_speed", "lognormal_speed", "sky_speed", "polarised_sky", "sparse_tomography")
PEERS = (
    "numpy",
    "scipy",
    "nifty",
    "jax",
    "blackjax",
    "ducc0",
    "pyfftw",
    "healpy",
    "scikit-image",
    "svmbir",
)

MANUAL = machine.ROOT / "docs/validation/performance.md"
BEGIN, END = "<!-- Written by benchmarks/run.py: -->\n", "<!-- The end of that. -->\n"


def run(name: str, quick: bool) -> Section:
    module = importlib.import_module(name)
    title, method = str(module.__doc__).strip().split("\n\n", 1)
    return Section(name, title, method, list(module.measure(quick)))


def stored(path: Path, setting: dict[str, object]) -> dict[str, Section]:
    """Earlier results, if they are of this machine and mode."""
    found = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    if any(found.get(key) != value for key, value in setting.items()):
        return {}
    return {
        section["name"]: Section(**section | {"rows": [Row(**row) for row in section["rows"]]})
        for section in found["sections"]
    }


def write(folder: Path, setting: dict[str, object], found: dict[str, Section]) -> None:
    sections = [found[name] for name in BENCHMARKS if name in found]
    content = setting | {"sections": [dataclasses.asdict(section) for section in sections]}
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "results.json").write_text(json.dumps(content, indent=1), encoding="utf-8")
    text = report.markdown(str(setting["machine"]), sections)
    (folder / "results.md").write_text(text, encoding="utf-8")
    report.plot(sections, folder / "results.png")


def publish(machine_name: str, found: dict[str, Section]) -> None:
    sections = [
        dataclasses.replace(found[name], method=found[name].method.split("\n\n")[0])
        for name in PUBLISHED
    ]
    page, results = MANUAL.read_text(encoding="utf-8"), report.markdown(machine_name, sections)
    before, after = page.split(BEGIN)[0], page.split(END)[1]
    MANUAL.write_text(f"{before}{BEGIN}\n{results}\n{END}{after}", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, in a few minutes")
    parser.add_argument(
        "--only", nargs="*", choices=BENCHMARKS, help="runs these, and keeps the others' results"
    )
    parser.add_argument("--out", type=Path, default=machine.ROOT / "build/bench")
    parser.add_argument("--publish", action="store_true", help="rewrites the manual's tables")
    parser.add_argument("--cpu", action="store_true", help="counts CPU seconds, not the wall clock")
    options = parser.parse_args()
    if options.cpu:
        os.environ[CLOCK] = "cpu"
    setting = {"machine": machine.describe(*PEERS), "quick": options.quick}
    print(setting["machine"], flush=True)
    found = {} if options.only is None else stored(options.out / "results.json", setting)
    failed = []
    for name in BENCHMARKS if options.only is None else options.only:
        start = time.perf_counter()
        try:
            found[name] = section = in_new_process(run, name, options.quick)
        except Exception:  # the others' hour of work is still worth having
            traceback.print_exc()
            failed.append(name)
            found.pop(name, None)
            continue
        print(f"\n{section.title} ({time.perf_counter() - start:.0f} s)\n")
        print(report.table(section.rows), flush=True)
        write(options.out, setting, found)
    write(options.out, setting, found)
    print(f"\nThe results are in {options.out}.")
    if failed:
        parser.exit(1, f"These failed: {', '.join(failed)}.\n")
    if options.publish:
        if options.quick or not all(name in found and found[name].rows for name in PUBLISHED):
            parser.error(f"--publish needs these at full size: {', '.join(PUBLISHED)}")
        publish(str(setting["machine"]), found)


if __name__ == "__main__":
    main()

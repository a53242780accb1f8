"""The results as a table and a plot."""

import math
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from measure import Row

# Ratios beyond this are drawn at the edge.
WIDEST = 1000
COLOURS = {"faster": "tab:blue", "slower": "tab:red"}


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    method: str
    rows: list[Row]


def number(value: float, digits: int = 3) -> str:
    if not math.isfinite(value):
        return "never"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 100 <= rounded < 1e6 else f"{rounded:.{digits}g}"


def _cells(row: Row) -> dict[str, str]:
    return {
        "Case": row.case,
        "fieldwright": f"{number(row.ours)} {row.unit}",
        "Peer": row.peer and f"{row.peer}: {number(row.theirs)} {row.unit}",
        "Ratio": row.peer and number(row.ratio, 2 if row.ratio < 1 else 3),
        "Notes": row.note,
    }


def table(rows: list[Row]) -> str:
    if not rows:
        return "Skipped: its data are not in `../shared/data`."
    cells = [_cells(row) for row in rows]
    columns = [name for name in cells[0] if any(line[name] for line in cells)]
    lines = [columns, ["---"] * len(columns), *([line[c] for c in columns] for line in cells)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def markdown(machine: str, sections: list[Section]) -> str:
    command = "python benchmarks/run.py --only"
    parts = [
        f"## {s.title}\n\n`{command} {s.name}`\n\n{s.method}\n\n{table(s.rows)}" for s in sections
    ]
    return "\n\n".join([f"Measured on: {machine}.", *parts]) + "\n"


def plot(sections: list[Section], path: Path) -> None:
    compared = [(section, row) for section in sections for row in section.rows if row.peer]
    figure = Figure(figsize=(11, 1.4 + 0.22 * len(compared)), layout="constrained")
    axes = figure.subplots()
    for place, (_, row) in enumerate(compared):
        kind = "slower" if row.ratio < 1 else "faster"
        end = min(max(row.ratio, 1 / WIDEST), WIDEST)
        axes.barh(place, abs(end - 1), left=min(end, 1), color=COLOURS[kind])
        beside = 1.15 * max(end, 1)
        axes.text(beside, place, number(row.ratio, 2), va="center", fontsize="small")
    labels = [f"{s.title}: {row.case} / {row.peer}".replace("`", "") for s, row in compared]
    axes.set_yticks(range(len(labels)), labels, fontsize="x-small")
    axes.set(xscale="log", xlabel="The peer's cost over fieldwright's", ylim=(len(labels), -1))
    axes.set_xlim(right=6 * WIDEST)
    axes.axvline(1, color="k", linewidth=0.8)
    keys = [Line2D([], [], color=c, linewidth=6, label=name) for name, c in COLOURS.items()]
    figure.legend(handles=keys, loc="outside upper right", ncols=2, fontsize="small")
    figure.savefig(path, dpi=90)

"""Solves a scan a slab at a time, keeps each on disk, and joins them.

The slab with the most in it is solved first, and the others take their prior from it. Each is
solved with some slices of its neighbours, which are then dropped, so that no seam shows.
"""

import bisect
import contextlib
import dataclasses
import functools
import hashlib
import json
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fieldwright.applications.messages import assume, tell
from fieldwright.applications.sinograms.preparation import Preparation, Slab
from fieldwright.applications.verdicts import amended
from fieldwright.model.inputs import warn
from fieldwright.model.memory import available_memory
from fieldwright.model.spaces import Grid
from fieldwright.results.attachments import image_format
from fieldwright.results.fit import Fit, Verdict
from fieldwright.results.on_disk import OnDisk
from fieldwright.results.reconstruction import Reconstruction, load
from fieldwright.results.record import whole_or_not_at_all
from fieldwright.run.checkpoints import sole_writer
from fieldwright.run.fingerprints import digest

MAPS = ("field", "std", "latent", "latent_std")

# Shares of the free memory: for a scan that is solved whole, for a slab, and for a joined result.
_WHOLE, _SLAB, _JOINED = 0.8, 0.5, 0.25
_RESERVE = 2**27  # bytes of address space that threads and libraries take once a solve has begun
_OVERLAP = 4  # slices on either side, where a slab has room for them
_FALSE_ALARM = 0.05  # of the fit check, among all slabs

# From a slab, the result whose prior it shares, and its number.
Solver = Callable[[Slab, Reconstruction | None, int], Reconstruction]


class Part(NamedTuple):
    solved: Sequence[int]  # slices of the scan
    kept: slice  # of those


@dataclass(frozen=True)
class Plan:
    parts: list[Part]
    folder: Path | None = None
    on_disk: bool = False  # the joined result stays in the folder


def slab_folder(path: Path) -> Path:
    return path.with_name(f"{path.name}.slabs")


def cropped(result: Reconstruction, space: Grid, cut: tuple[slice, ...]) -> Reconstruction:
    """To these cells. A cut through the slices also cuts the residuals."""
    arrays = {name: getattr(result, name) for name in (*MAPS, "samples")}
    changes = {name: each[(..., *cut)] for name, each in arrays.items() if each is not None}
    result = dataclasses.replace(result, space=space, **changes)
    assert result.fit is not None
    return amended(result, residuals=result.fit.residuals[cut[:-2]])


def _parts(slices: Sequence[int], thickness: int, overlap: int) -> list[Part]:
    """Slices that are not neighbours in the scan are solved apart."""
    parts = []
    for run in np.split(slices, np.flatnonzero(np.diff(slices) != 1) + 1):
        for kept in np.array_split(np.arange(len(run)), -(-len(run) // thickness)):
            first, stop = max(kept[0] - overlap, 0), kept[-1] + 1
            parts.append(
                Part(run[first : stop + overlap].tolist(), slice(kept[0] - first, stop - first))
            )
    return parts


def _remembered(folder: Path, thickness: int, overlap: int) -> tuple[int, int]:
    """A rerun keeps the slabs that it began with, unless they have grown too large for memory."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        before, shared = map(int, json.loads((folder / "plan.json").read_text()))
        if 0 < before + 2 * shared <= (thickness + 2 * overlap) * _WHOLE / _SLAB:
            return before, shared
    folder.mkdir(exist_ok=True)
    with whole_or_not_at_all(folder / "plan.json") as temporary:
        temporary.write_text(json.dumps([thickness, overlap]))
    return thickness, overlap


def plan_slabs(
    slices: Sequence[int],
    thickness: int | None,
    working: float,
    kept: float,
    path: Path | None,
    *,
    keep_samples: bool,
) -> Plan:
    """``working`` and ``kept`` are the bytes of one slice in a solve, and in the result."""
    free, count, overlap = available_memory(), len(slices), _OVERLAP
    usable, folder = max(free - _RESERVE, free / 8), path and slab_folder(path)
    is_begun = folder is not None and (folder / "plan.json").exists()
    if thickness is None and (count == 1 or (count * working < _WHOLE * usable and not is_begun)):
        thickness = count
    elif thickness is None:
        room = max(int(_SLAB * usable / working), 1)
        overlap = min(overlap, (room + 1) // 4)
        thickness = room - 2 * overlap
        if folder is not None:
            thickness, overlap = _remembered(folder, thickness, overlap)
    if len(parts := _parts(slices, thickness, overlap)) == 1:
        return Plan(parts)
    on_disk = count * kept > _JOINED * usable
    is_fits = path is not None and ".fit" in "".join(path.suffixes).lower()
    if on_disk and (path is None or keep_samples or is_fits or image_format(path) == "NIfTI"):
        remedy = "Give path" if path is None else "Write TIFF or HDF5, without --keep-samples"
        raise MemoryError(
            f"The result takes {count * kept / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB of memory "
            f"are available. {remedy}, so that it can stay on disk; or choose some --slices."
        )
    assume(f"The {count} slices are solved in {len(parts)} slabs with one prior; see --slab.")
    if folder is not None:
        tell(f"Finished slabs go to {folder}, and a rerun resumes from them.")
    return Plan(parts, folder, on_disk)


def _kept_part(result: Reconstruction, slab: Slab, part: Part) -> Reconstruction:
    grid, count = result.space, part.kept.stop - part.kept.start
    assert isinstance(grid, Grid)
    if grid.ndim == 3 and count < grid.shape[0]:
        space = Grid((count, *grid.shape[1:]), (count * grid.cell_size[0], *grid.box[1:]))
        result = cropped(result, space, (part.kept, slice(None), slice(None)))
    flawed = sum(slab.flawed[part.kept], Counter[str]())
    flawed["measured"] = int(np.sum(~np.isnan(slab.values[part.kept])))
    result.report.settings["rays"] = dict(flawed)
    return result


def _unmeasured(like: Reconstruction, slab: Slab) -> Reconstruction:
    """For rows outside the beam, which should not end a long run."""
    grid, count = like.space, len(slab.values)
    assert isinstance(grid, Grid)
    changes: dict[str, Any] = {
        name: np.full((*each.shape[:-3], count, *each.shape[-2:]), np.nan, each.dtype)
        for name, each in _arrays(like).items()
    }
    changes["fit"] = Fit(Verdict(1.0, changes.pop("fit_residuals")))
    idle: dict[str, Any] = {"time": 0.0, "transforms": 0, "settings": dict(like.report.settings)}
    space = Grid((count, *grid.shape[1:]), (count * grid.cell_size[0], *grid.box[1:]))
    return dataclasses.replace(
        like, space=space, report=dataclasses.replace(like.report, **idle), **changes
    )


def _solved(
    plan: Plan, preparation: Preparation, solve: Solver, identity: str
) -> Iterator[tuple[int, Reconstruction, Path | None]]:
    """A slab's file is named by its data and options, so a rerun never takes up another's."""
    first = next(
        n for n, part in enumerate(plan.parts) if preparation.fullest in part.solved[part.kept]
    )
    like = None
    for done, number in enumerate([first, *(n for n in range(len(plan.parts)) if n != first)], 1):
        part, file, result = plan.parts[number], None, None
        slab, kept = preparation.read(part.solved), part.solved[part.kept]
        if plan.folder is not None:
            key = hashlib.sha256(f"{identity}{part}{digest(slab.values, slab.sigma)}".encode())
            file = plan.folder / f"{kept[0]:05}-{key.hexdigest()[:16]}.h5"
            identity = key.hexdigest() if like is None else identity
            with contextlib.suppress(OSError, ValueError):
                result = load(file)
        if len(plan.parts) > 1:
            state = "" if result is None else ", is taken from the earlier run"
            tell(f"Slab {done} of {len(plan.parts)}, slices {kept[0]} to {kept[-1]}{state}.")
        if result is None:
            is_blank = like is not None and np.isnan(slab.values).all()
            whole = _unmeasured(like, slab) if like and is_blank else solve(slab, like, number)
            result = _kept_part(whole, slab, part)
            if file is not None:
                result.save(file)
        if like is not None and np.isnan(slab.values).all():
            warn(f"Nothing is measured in slices {kept[0]} to {kept[-1]}, so they are NaN.")
        like = like or result
        yield number, result, file


def _plane(files: Sequence[Path], starts: Sequence[int], name: str, number: int) -> Any:
    import h5py

    slab = bisect.bisect(starts, number) - 1
    with h5py.File(files[slab], "r") as file:
        return file[name][number - starts[slab]]


def _arrays(result: Reconstruction) -> dict[str, Any]:
    assert result.fit is not None
    arrays = {name: getattr(result, name) for name in (*MAPS, "samples")}
    arrays["fit_residuals"] = result.fit.residuals
    return {name: each for name, each in arrays.items() if each is not None}


def solve_in_slabs(
    plan: Plan, preparation: Preparation, solve: Solver, grid: Grid, identity: str
) -> Reconstruction:
    """``report.settings["rays"]`` counts those that were measured, and those left out."""
    if len(plan.parts) == 1:
        return dataclasses.replace(next(_solved(plan, preparation, solve, identity))[1], space=grid)
    starts = np.cumsum([0] + [part.kept.stop - part.kept.start for part in plan.parts]).tolist()
    arrays: dict[str, Any] = {}
    files, reports, verdicts, first = [Path()] * len(plan.parts), [], [], None
    with contextlib.nullcontext() if plan.folder is None else sole_writer(plan.folder):
        for number, result, file in _solved(plan, preparation, solve, identity):
            assert result.fit is not None
            for name, values in _arrays(result).items():
                shape = (*values.shape[:-3], starts[-1], *values.shape[-2:])
                if plan.on_disk:
                    reader = functools.partial(_plane, files, starts, name)
                    arrays[name] = OnDisk(shape, values.dtype, reader)
                    continue
                if name not in arrays:
                    arrays[name] = np.empty(shape, values.dtype)
                arrays[name][..., starts[number] : starts[number + 1], :, :] = values
            files[number], first = file or Path(), first or result
            reports.append(result.report)
            solved = plan.parts[number].solved
            where = f"In the slab of slices {solved[0]} to {solved[-1]}: {result.fit.cause}"
            verdicts.append(
                dataclasses.replace(result.fit._verdict, residuals=np.empty(0), cause=where)
            )
    assert first is not None
    worst = min(verdicts, key=lambda verdict: (not verdict.misfit, verdict.p_value))
    verdict = dataclasses.replace(
        worst,
        p_value=min(len(verdicts) * worst.p_value, 1.0),
        residuals=arrays.pop("fit_residuals"),
    )
    if not verdict.misfit or verdict.p_value > _FALSE_ALARM:
        verdict = dataclasses.replace(verdict, misfit="", cause="")
    rays = [Counter(report.settings["rays"]) for report in reports]
    misfits = [report.settings["reduced_chi_squared"] for report in reports]
    settings = {
        "slabs": len(reports),
        "rays": dict(sum(rays, Counter[str]())),
        "reduced_chi_squared": float(
            np.average(misfits, weights=[each["measured"] for each in rays])
        ),
    }
    report = dataclasses.replace(
        first.report,
        converged=all(each.converged for each in reports),
        cause=next((each.cause for each in reports if each.cause), ""),
        iterations=max(each.iterations for each in reports),
        transforms=sum(each.transforms for each in reports),
        error=max(each.error for each in reports),
        error_bound=max(each.error_bound for each in reports),
        time=sum(each.time for each in reports),
        settings=first.report.settings | settings,
    )
    return dataclasses.replace(first, space=grid, report=report, fit=Fit(verdict), **arrays)

"""Images and volumes as NIfTI, for medical viewers. The one module that uses nibabel."""

import contextlib
import dataclasses
import json
import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.model.inputs import Floats, real_array
from fieldwright.model.memory import require_memory
from fieldwright.model.spaces import Grid
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.record import whole_or_not_at_all

_ENDINGS = (".nii", ".nii.gz")


def is_nifti(path: Path) -> bool:
    return path.name.lower().endswith(_ENDINGS)


def require_nibabel(path: Path) -> Any:
    try:
        import nibabel
    except ImportError:
        raise ValueError(
            f"{path} is NIfTI, which needs nibabel. Run `pip install nibabel`, or use FITS."
        ) from None
    return nibabel


def uncertainty_path(path: Path) -> Path:
    """head.nii.gz gives head_std.nii.gz."""
    stem = path.name.lower().rindex(".nii")
    return path.with_name(f"{path.name[:stem]}_std{path.name[stem:]}")


def read_nifti(path: Path) -> Floats:
    """The array as it is stored, whatever orientation the header gives it."""
    nibabel = require_nibabel(path)
    if not path.is_file():
        raise ValueError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
    flaws = (nibabel.filebasedimages.ImageFileError, nibabel.spatialimages.HeaderDataError)
    try:
        image = nibabel.load(path, mmap=False)
        require_memory(2 * math.prod(image.shape), f"The array in {path}", "Cut out a part of it")
        values = np.asarray(image.dataobj)
    except (*flaws, OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{path} is cut short or damaged ({error}). Fetch it again.") from None
    while values.ndim > 2 and values.shape[-1] == 1:  # many programs always write three axes
        values = values[..., 0]
    return real_array(values, str(path))


def _affine(grid: Grid) -> Floats:
    """From indices to the coordinates of cell centres."""
    affine = np.eye(4)
    for axis, (start, step) in enumerate(zip(grid.origin, grid.cell_size, strict=True)):
        affine[axis, axis], affine[axis, 3] = step, start + step / 2
    return affine


def write_nifti(result: Reconstruction, path: Path) -> None:
    """The field, and its uncertainty at `uncertainty_path`; the report is a comment in each."""
    nibabel = require_nibabel(path)
    if not isinstance(result.space, Grid):
        raise ValueError("NIfTI holds grids, not the sphere. Use FITS or HDF5.")
    affine = _affine(result.space)
    report = json.dumps(dataclasses.asdict(result.report)).encode()
    state = "" if result.report.converged else ", NOT converged"
    layers = ("field", result.field, path), ("std", result.std, uncertainty_path(path))
    # Neither file is moved into place until both are written.
    with contextlib.ExitStack() as stack:
        for name, values, target in layers:
            if values is None:
                continue
            image = nibabel.Nifti1Image(values, affine)
            image.set_qform(affine, code="aligned")  # some viewers read only this form
            image.header["descrip"] = f"fieldwright {name}{state}"
            image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", report))
            image.to_filename(stack.enter_context(whole_or_not_at_all(target)))
    if result.std is None:
        uncertainty_path(path).unlink(missing_ok=True)  # it would be an earlier result's

"""Images and volumes as NIfTI, for medical viewers. The one module that uses nibabel."""

import contextlib
import json
import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.model.inputs import Floats, real_array
from fieldwright.model.memory import require_memory
from fieldwright.model.spaces import Grid
from fieldwright.results.attachments import (
    IMAGES,
    image_format,
    pack_rest,
    uncertainty_path,
    unpack_rest,
)
from fieldwright.results.metadata import Axis, Metadata
from fieldwright.results.record import Record, whole_or_not_at_all

_FRAMES = ("scanner", "aligned", "talairach", "mni", "template")
_LENGTHS = {"meter": "m", "mm": "mm", "micron": "um"}
_LONGEST_AXIS = 2**15 - 1  # of NIfTI-1


def is_nifti(path: Path) -> bool:
    return image_format(path) == "NIfTI"


def require_nibabel(path: Path) -> Any:
    try:
        import nibabel
    except ImportError:
        raise ValueError(
            f"{path} is NIfTI, which needs nibabel. Run `pip install nibabel`, or use FITS."
        ) from None
    return nibabel


@contextlib.contextmanager
def _open(path: Path) -> Iterator[Any]:
    nibabel = require_nibabel(path)
    if not path.is_file():
        raise ValueError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
    flaws = (nibabel.filebasedimages.ImageFileError, nibabel.spatialimages.HeaderDataError)
    try:
        image = nibabel.load(path, mmap=False)
        require_memory(2 * math.prod(image.shape), f"The array in {path}", "Cut out a part of it")
        yield image
    except (*flaws, OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{path} is cut short or damaged ({error}). Fetch it again.") from None


def read_nifti(path: Path) -> Floats:
    """The array as it is stored, whatever orientation the header gives it."""
    with _open(path) as image:
        values = np.asarray(image.dataobj)
    while values.ndim > 2 and values.shape[-1] == 1:  # many programs always write three axes
        values = values[..., 0]
    return real_array(values, str(path))


def read_geometry(path: Path) -> tuple[Metadata, tuple[float, ...]]:
    """What the header says, and the step along each of the file's axes."""
    with _open(path) as image:
        header = image.header
    codes = (header.get_value_label(code) for code in ("sform_code", "qform_code"))
    length, time = header.get_xyzt_units()
    axes = [Axis(name, _LENGTHS.get(length, "")) for name in "ijk"]
    axes += [Axis("t", {"sec": "s", "msec": "ms", "usec": "us"}.get(time, "")), *[Axis()] * 3]
    metadata = Metadata(
        frame=next((code for code in codes if code in _FRAMES), ""),
        axes=tuple(axes[: image.ndim]),
        affine=image.affine,
        file_shape=image.shape,
    )
    steps = [*np.linalg.norm(image.affine[:3, :3], axis=0), *header.get_zooms()[3:]]
    return metadata, tuple(float(step) or 1.0 for step in steps[: image.ndim])


def _affine(grid: Grid) -> Floats:
    """From indices to the coordinates of cell centres."""
    affine = np.eye(4)
    for axis, (start, step) in enumerate(zip(grid.origin, grid.cell_size, strict=True)):
        affine[axis, axis], affine[axis, 3] = step, start + step / 2
    return affine


def write(record: Record, path: Path) -> None:
    """The field, and its uncertainty at `uncertainty_path`; the report is a comment in each."""
    nibabel = require_nibabel(path)
    space, report = dict(record.description["space"]), record.description["report"]
    if space.pop("kind") != "grid":
        raise ValueError("NIfTI holds grids, not the sphere. Use FITS or HDF5.")
    grid, metadata = Grid(**space), Metadata.from_description(record.description)
    file_shape = () if metadata.affine is None else metadata.file_shape
    affine = _affine(grid) if metadata.affine is None else metadata.affine
    frame = metadata.frame if metadata.frame in _FRAMES else "aligned"
    units = {axis.unit for axis in metadata.axes}
    length = next((name for name, unit in _LENGTHS.items() if unit in units), None)
    kind = nibabel.Nifti2Image if max(grid.shape) > _LONGEST_AXIS else nibabel.Nifti1Image
    state = "" if report["converged"] else ", NOT converged"
    unit = f" [{metadata.unit}]" if metadata.unit else ""
    # Neither file is moved into place until both are written.
    with contextlib.ExitStack() as stack:
        for name, target in zip(IMAGES, (path, uncertainty_path(path)), strict=True):
            if name not in record.arrays:
                continue
            image = kind(np.asarray(record.arrays[name]).reshape(file_shape or grid.shape), affine)
            image.set_sform(affine, code=frame)
            image.set_qform(affine, code=frame)  # some viewers read only this form
            image.header.set_xyzt_units(length)
            image.header["descrip"] = f"fieldwright {name}{unit}{state}".encode()[:80]
            extensions = {"comment": json.dumps(report).encode()}
            if name == "field":  # nibabel strips zeros from the end
                extensions["ignore"] = pack_rest(record, path) + b"."
            for code, content in extensions.items():
                image.header.extensions.append(nibabel.nifti1.Nifti1Extension(code, content))
            image.to_filename(stack.enter_context(whole_or_not_at_all(target)))
    if "std" not in record.arrays:
        uncertainty_path(path).unlink(missing_ok=True)  # it would be an earlier result's


def read(path: Path) -> Record:
    with _open(path) as image:
        contents = [extension.get_content() for extension in image.header.extensions]
    record = unpack_rest(contents[1] if len(contents) > 1 else b"", path)
    description, arrays = record.description, record.arrays
    for name, source in zip(IMAGES, (path, uncertainty_path(path)), strict=True):
        if name in description["arrays"]:
            arrays[name] = read_nifti(source).reshape(description["space"]["shape"])
    return record

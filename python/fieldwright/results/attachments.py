"""What the formats of images share: the uncertainty goes beside them, and the rest in a header."""

import io
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.model.inputs import warn
from fieldwright.results.record import FORMAT_NAME, FORMAT_VERSION, Record, require_readable

IMAGES = ("field", "std")

_ENDING = re.compile(r"\.(nii(\.gz)?|tiff?)$", re.IGNORECASE)
# In bytes. NIfTI-1 keeps the offset of the image in single precision, which is exact to 2**28.
_MOST_IN_HEADER = 2**27


def image_format(path: Path) -> str | None:
    found = _ENDING.search(path.name)
    return found and ("NIfTI" if found[1].lower().startswith("nii") else "TIFF")


def uncertainty_path(path: Path) -> Path:
    """head.nii.gz gives head_std.nii.gz."""
    return path.with_name(_ENDING.sub(r"_std\g<0>", path.name))


def pack_rest(record: Record, path: Path) -> bytes:
    """The description and the arrays that are not images, as .npz, as far as they fit."""
    others = {name: array for name, array in record.arrays.items() if name not in IMAGES}
    lost = [name for name, array in others.items() if not isinstance(array, np.ndarray)]
    while sum(others[name].nbytes for name in others if name not in lost) > _MOST_IN_HEADER:
        lost.append(max(others, key=lambda name: others[name].nbytes * (name not in lost)))
    if lost:
        warn(
            f"{image_format(path)} has no room for the result's {' and '.join(lost)}. Save it as "
            "HDF5 to keep that too."
        )
    names = [name for name in record.arrays if name not in lost]
    stamp = {"format": FORMAT_NAME, "format_version": FORMAT_VERSION, "arrays": names}
    text = np.frombuffer(json.dumps(record.description | stamp).encode(), np.uint8)
    contents: dict[str, Any] = {name: others[name] for name in names if name in others}
    np.savez(stream := io.BytesIO(), description=text, **contents)
    return stream.getvalue()


def unpack_rest(content: bytes, path: Path) -> Record:
    import zipfile

    if not content.startswith(b"PK"):
        require_readable(None, None, path)
    try:
        arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
    except zipfile.BadZipFile as error:
        raise OSError(str(error)) from None
    description = json.loads(arrays.pop("description").tobytes())
    require_readable(description.pop("format"), description.pop("format_version"), path)
    return Record(description, arrays)

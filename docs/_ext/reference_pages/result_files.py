"""What small result files really hold."""

import tempfile
from pathlib import Path

import fieldwright as fw
import h5py
import numpy as np
from astropy.io import fits

from reference_pages.markdown import table

_SPACES = {"grid": fw.Grid((8, 12), box=(8.0, 12.0)), "sphere": fw.Sphere(4, 8)}


def _datasets(path: Path) -> str:
    with h5py.File(path) as file:
        rows = [(f"`{name}`", str(each.shape), str(each.dtype)) for name, each in file.items()]
    return table(("Dataset", "Shape", "Type"), rows)


def _extensions(path: Path) -> str:
    rows = []
    with fits.open(path) as hdus:
        for number, hdu in enumerate(hdus):
            holds = f"An image of shape {hdu.shape}" if hdu.is_image and hdu.shape else "A header"
            if not hdu.is_image:
                names = ", ".join(f"`{name}`" for name in hdu.columns.names)
                holds = f"A table of {len(hdu.data)} rows: {names}"
            holds = "The description, as bytes" if hdu.name == "DESCRIPTION" else holds
            rows.append((str(number), f"`{hdu.name}`", holds))
    return table(("HDU", "Name", "Holds"), rows)


def listing(kind: str, ending: str) -> str:
    """Of a Wiener filter with four draws."""
    space, power = _SPACES[kind], lambda k: 1 / (1 + k**2)
    data = np.random.default_rng(1).normal(fw.draw_field(space, power, seed=1), 0.3)
    result = fw.wiener_filter(space, fw.Gaussian(data, 0.3**2), power, samples=4, seed=2)
    with tempfile.TemporaryDirectory() as folder:
        result.save(path := Path(folder, f"result.{ending}"))
        layout = _extensions(path) if ending == "fits" else _datasets(path)
    return f"For example, a Wiener filter with four draws on `{space}` writes:\n\n{layout}"

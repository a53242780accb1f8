"""Time series, images, cubes and scattered points, and their noise."""

import contextlib
import dataclasses
import re
from contextlib import AbstractContextManager
from pathlib import Path

from fieldwright.model.inputs import warn
from fieldwright.readers import column_roles, images, sample_tables
from fieldwright.readers.files import file_kind, read_npy
from fieldwright.readers.images import Layer
from fieldwright.readers.samples import FLAG_NAMES, Noise, Samples, gridded, noise_name
from fieldwright.readers.tabular import plain_name, read_column_table
from fieldwright.readers.tabular.containers import choose_part
from fieldwright.readers.times import DateOrder
from fieldwright.results.nifti import is_nifti


def _layers(path: Path, part: str | None) -> AbstractContextManager[list[Layer]]:
    """None of them if the file is a table."""
    if is_nifti(path):
        volume = images.nifti_samples(path)
        return contextlib.nullcontext([Layer("", volume.values.shape, lambda: volume)])
    kind = file_kind(path)
    if kind in ("fits", "hdf5"):
        return (images.fits_layers if kind == "fits" else images.hdf5_layers)(path, part)
    if kind == "npy" and not part and (array := read_npy(path)).dtype.names is None:
        layer = Layer("", array.shape, lambda: gridded(array, str(path), path.name))
        return contextlib.nullcontext([layer])
    return contextlib.nullcontext([])


def _short(layer: Layer) -> str:
    return layer.name.rpartition("/")[2]


def _noise_label(layer: Layer) -> str:
    """The words that say which measure of noise it is; none if it is not noise."""
    return next((label for label in (layer.meaning, _short(layer)) if noise_name(label)), "")


def _choose(path: Path, layers: list[Layer], choice: str | None, option: str) -> Layer:
    """By name, by name and version as in SCI,2, or by number."""
    names = [layer.name for layer in layers]
    names = [
        f"{name},{layer.version}" if names.count(name) > 1 else name
        for name, layer in zip(names, layers, strict=True)
    ]
    if short := [layer for layer in layers if "/" in layer.name and _short(layer) == choice]:
        return short[0]
    return layers[choose_part(path, names, choice, "array", option)]


def _data_layer(path: Path, layers: list[Layer], part: str | None) -> Layer:
    in_hdf5 = layers[0].name.startswith("/")
    whole_group = (
        in_hdf5 and f"/{part}".replace("//", "/").rstrip("/") == layers[0].name.rpartition("/")[0]
    )
    if (
        part is not None
        and not whole_group
        and not (in_hdf5 and len(layers) == 1 and part.isdecimal())
    ):
        return _choose(path, layers, part, "--table")
    others = (*FLAG_NAMES, "mask")
    data = [
        each for each in layers if not _noise_label(each) and plain_name(_short(each)) not in others
    ]
    return _choose(path, data or layers, None, "--table") if in_hdf5 else (data or layers)[0]


def _noise_layer(path: Path, layers: list[Layer], data: Layer | None) -> Layer | None:
    """The one whose name says that it is the noise, of ``data`` if that is given."""
    own = "" if data is None else plain_name(_short(data))
    names = {plain_name(_short(layer)) for layer in layers} - {own, ""}
    ranked = [
        ((named[1] not in (own, ""), named[0] != "sigma", named[0] == "ivar"), number)
        for number, layer in enumerate(layers)
        if layer is not data and (named := noise_name(_noise_label(layer)))
        if data is None or ((layer.shape, layer.version) == (data.shape, data.version))
        if data is None or named[1] not in names
    ]
    best = [layers[number] for rank, number in ranked if rank == min(ranked)[0]]
    return _choose(path, best, None, "--noise-column") if best else None


def _as_noise(path: Path, layer: Layer, samples: Samples) -> Noise:
    name = "" if layer.name == "PRIMARY" else _short(layer)
    what = f"{name} of {path.name}" if name else path.name
    return Noise(samples.values, what, _noise_label(layer), samples.metadata.unit)


def _with_flags(path: Path, layers: list[Layer], data: Layer, samples: Samples) -> Samples:
    beside = {
        plain_name(_short(layer)): layer
        for layer in layers
        if layer is not data and (layer.shape, layer.version) == (data.shape, data.version)
    }
    # Only in astropy's CCDData is it certain that a MASK marks the bad data, and not the good.
    names = (*FLAG_NAMES, "mask") if "uncert" in beside else FLAG_NAMES
    if flags := next((beside[name] for name in names if name in beside), None):
        return dataclasses.replace(samples, flags=(_short(flags), flags.read().values))
    if "mask" in beside:
        warn(
            f"The mask in {path} is not applied, since it does not say whether it marks good or "
            "bad data. Set bad values to nan."
        )
    return samples


def read_samples(
    path: Path,
    choices: str | None = None,
    part: str | None = None,
    *,
    date_order: DateOrder | None = None,
    noise_column: str | None = None,
    with_noise: bool = False,
) -> Samples:
    """``choices`` names the columns of a table, and ``part`` one of several images or tables.

    ``with_noise`` seeks the noise in the same file, unless ``noise_column`` names it.
    """
    with contextlib.nullcontext([]) if choices else _layers(path, part) as layers:
        if layers:
            data = _data_layer(path, layers, part)
            samples = _with_flags(path, layers, data, data.read())
            if len(layers) > 1:
                note = samples.note.replace(path.name, f"{_short(data)} of {path.name}", 1)
                samples = dataclasses.replace(samples, note=note)
            if noise_column is not None:
                layer: Layer | None = _choose(path, layers, noise_column, "--noise-column")
            else:
                layer = _noise_layer(path, layers, data) if with_noise else None
            if layer is None:
                return samples
            noise = dataclasses.replace(
                _as_noise(path, layer, layer.read()), unasked=not noise_column
            )
            # Raw frames come with an ERR of zeros.
            is_empty = noise.unasked and not (noise.values > 0).any()
            return samples if is_empty else dataclasses.replace(samples, noise=noise)
    table = sample_tables.open_table(path, part, choices)
    return sample_tables.from_table(table, choices, date_order, noise_column, with_noise=with_noise)


def _named_by_file(path: Path, noise: Noise) -> Noise:
    """image.wht.fits and image_var.npy say what they hold only in their names."""
    last = re.split(r"[\W_]+", Path(path.name.removesuffix(".gz")).stem)[-1]
    return noise if noise_name(noise.name) else dataclasses.replace(noise, name=last)


def read_noise_file(
    path: Path, choice: str | None, date_order: DateOrder | None = None
) -> tuple[Noise, Samples | None]:
    """The noise; and, for its times or coordinates, the file read as data if it can be."""
    part, _, column = (choice or "").rpartition(":")
    with contextlib.nullcontext([]) if part else _layers(path, None) as layers:
        if layers:
            layer = None if choice else _noise_layer(path, layers, None)
            first = "1" if not layers[0].name.startswith("/") else None
            layer = layer or _choose(path, layers, choice or first, "--noise-column")
            samples = layer.read()
            return _named_by_file(path, _as_noise(path, layer, samples)), samples
    table, index = read_column_table(path, choice, "--noise-column", join_dates=True)
    if not column:
        index = column_roles.error_column(table, None)
    if index is None:
        samples = sample_tables.from_table(table, order=date_order)
        noise = Noise(samples.values, path.name, unit=samples.metadata.unit)
        return _named_by_file(path, samples.noise or noise), samples
    noise = _named_by_file(path, sample_tables.noise_of(table, index))
    try:
        return noise, sample_tables.from_table(table, order=date_order, with_noise=False)
    except ValueError:
        return noise, None

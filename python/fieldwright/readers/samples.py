"""What a file of a series, an image, a cube or scattered points holds."""

import dataclasses
import re
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from fieldwright.model.inputs import Floats, is_missing, real_array, warn
from fieldwright.readers.tabular.cells import bare_name
from fieldwright.readers.units import conversion, parse_unit
from fieldwright.results.metadata import Metadata

NoiseKind = Literal["sigma", "variance", "ivar"]

FLAG_NAMES = ("dq", "quality", "sapquality", "bpm", "badpix")  # zero for a good datum
MEANINGS = {"sigma": "standard deviation", "variance": "variance", "ivar": "inverse variance"}
_EXPONENTS: dict[NoiseKind, int] = {"sigma": 1, "variance": 2, "ivar": -2}
_NOISE_WORDS: dict[NoiseKind, str] = {
    "ivar": r"i(nv(erse)?)?_?var(iance)?|inv_?sig(ma)?2|w(ei)?gh?ts?|wht|ivm",
    "variance": r"var(iance)?(_uncertainty)?|sig(ma)?_?(2|sq)|err(or)?_(2|sq)|^stat$",
    "sigma": r"(std_?dev_)?unc(ert(aint(y|ies))?)?|(standard_|std_?)?err(ors?|s)?|sig(ma)?|"
    r"std(_?dev|ev)?|standard_deviation|sd|rms|noise",
}


def noise_name(name: str) -> tuple[NoiseKind, str] | None:
    """What a column or extension of this name measures, and of what: FLUX_IVAR is of "flux"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", bare_name(name).replace("^2", "_2"))
    words = "_".join(re.findall(r"[a-z0-9]+", spaced.lower().replace("σ", "sigma")))
    for kind, forms in _NOISE_WORDS.items():
        if found := re.search(rf"(?<![a-z0-9])({forms})(?![a-z0-9])", words):
            return kind, (words[: found.start()] + words[found.end() :]).replace("_", "")
    if found := re.fullmatch(r"e_(\w+)|(\w+?)err(?:or)?|[de](y|flux|mag|rate|rv)", words):
        return "sigma", (found[1] or found[2] or found[3]).replace("_", "")
    return None


@dataclass(frozen=True)
class Noise:
    """As it is stored."""

    values: Floats
    what: str  # for messages
    name: str = ""
    unit: str = ""
    unasked: bool = False  # found beside the data, where zero is a usual mark for no datum

    def deviations(self, data_unit: str, kind: NoiseKind | None) -> tuple[Floats, str]:
        """σ in the data's unit, and a note. ``kind`` overrules the name and the unit."""
        own, wanted = parse_unit(self.unit), parse_unit(data_unit)
        named = (noise_name(self.name) or (None,))[0]
        roots = {} if own is None else {k: own ** (1 / n) for k, n in _EXPONENTS.items()}
        fitting = [k for k, root in roots.items() if wanted and root.is_equivalent(wanted)]
        if wanted is None and own is not None and len(own.powers) == 1:
            fitting = [k for k, n in _EXPONENTS.items() if own.powers == [n]]
        implied = fitting[0] if fitting else None
        # NOISE may stand for any measure of it, and programs copy the data's unit to a VAR.
        if kind is None and len({named, implied} - {None, "sigma"}) == 2:
            raise ValueError(
                f"{self.what} is the {MEANINGS[str(named)]} by its name, but the "
                f"{MEANINGS[str(implied)]} by its unit, {self.unit}. Pass --noise-kind."
            )
        chosen = kind or (implied if implied != "sigma" else None) or named or "sigma"
        note = f"The noise is white: {self.what} is taken as its {MEANINGS[chosen]}"
        if wanted is not None and implied:
            factor = float(roots[implied].to(wanted))
        else:
            factor = conversion(self.unit, data_unit, self.what)
        if factor != 1:
            note += f", converted from {self.unit} for data in {data_unit}"
        elif own is not None and wanted is None:
            note += f". It is in {self.unit}, and the data are taken to match; see --unit"
        with np.errstate(divide="ignore"):
            sigma = factor * np.abs(self.values) ** (1 / _EXPONENTS[chosen])
        guessed = chosen != "sigma" and kind is None
        return np.where(self.values < 0, -1, sigma), note + "; see --noise-kind" * guessed + "."


@dataclass(frozen=True)
class Samples:
    """Values on a grid, at ``times``, or at ``points``. NaN marks a gap."""

    values: Floats
    note: str
    times: Floats | None = None
    noise: Noise | None = None
    points: Floats | None = None  # (values, 2 or 3)
    metadata: Metadata = dataclasses.field(default_factory=Metadata)
    steps: tuple[float, ...] = ()  # of each axis longer than 1, where they share a unit
    step_unit: str = ""
    on_sphere: bool = False  # the points are longitude and latitude, in degrees
    flags: tuple[str, Floats] | None = None  # their name, and values that are zero where good

    def without_flagged(self) -> Self:
        if self.flags is None:
            return self
        name, flagged = self.flags[0], (np.nan_to_num(self.flags[1]) != 0) & ~np.isnan(self.values)
        if 2 * flagged.sum() > np.isfinite(self.values).sum():
            warn(f"{name} flags most of the data, so it is not applied. Set bad values to nan.")
            return self
        if not flagged.any():
            return self
        note = f" {flagged.sum():,} values that {name} flags are left out; see --keep-flagged."
        values = np.where(flagged, np.nan, self.values)
        return dataclasses.replace(self, values=values, note=self.note + note)


def gridded(array: Any, origin: str, title: str, metadata: Metadata | None = None) -> Samples:
    """Of more than three axes, the first that have length 1 are dropped."""
    values, metadata = real_array(array, origin), metadata or Metadata()
    lengths = [length for length in values.shape if length > 1]
    if not 1 <= len(lengths) <= 3 or values.size < 2:
        raise ValueError(f"{origin} has shape {values.shape}, but one to three axes are needed.")
    if 1 in values.shape:
        metadata = dataclasses.replace(metadata, file_shape=values.shape)
    axes = list(metadata.axes)
    while values.ndim > 3:  # radio images have axes of one channel
        del axes[(index := values.shape.index(1)) : index + 1]
        values = values.squeeze(index)
    kind = ("a series", "an image", "a cube")[len(lengths) - 1]
    note = f"{title} is {kind} of {' × '.join(map(str, lengths))} evenly spaced values."
    metadata = dataclasses.replace(metadata, axes=tuple(axes))
    return Samples(np.where(is_missing(values), np.nan, values), note, metadata=metadata)

"""Puts a series, image or cube on a grid, pads the grid against wrapping, and crops a result."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldwright.applications.sources import plain_array
from fieldwright.model.inputs import Floats
from fieldwright.model.observations import Gaussian, Observation
from fieldwright.model.padding import crop, pad_observation
from fieldwright.model.responses import PointSamples
from fieldwright.model.spaces import Grid, Space
from fieldwright.readers.arrays import Samples
from fieldwright.results.reconstruction import Reconstruction

# Times count as even if none is further than this many steps from its place.
_EVEN = 0.02
_MOST_CELLS_PER_DATUM = 16


@dataclass(frozen=True)
class Layout:
    """The data's own grid. With ``times``, the data are samples between its cells."""

    space: Grid
    data: Floats
    errors: Floats | None
    times: Floats | None = None

    def observation(self, space: Space, mean: float, variance: Any) -> Observation:
        """On the data's grid or on the padded one."""
        response = None if self.times is None else PointSamples(self.space, self.times)
        return pad_observation(Gaussian(self.data - mean, variance, response), self.space, space)

    def restore(self, result: Reconstruction, mean: float) -> Reconstruction:
        """Crop the padding and add the mean back."""
        offsets = {"field": mean, "samples": mean, "std": 0, "latent": 0, "latent_std": 0}
        arrays: dict[str, Any] = {
            name: crop(values, self.space) + offset
            for name, offset in offsets.items()
            if (values := getattr(result, name)) is not None
        }
        return dataclasses.replace(result, space=self.space, **arrays)


def _even_places(times: Floats) -> tuple[Any, float] | None:
    """Each time's cell and the step, if the times are even but for gaps."""
    ordered = np.sort(times)
    steps = np.diff(ordered)
    if steps.min() == 0:
        return None
    usual = steps[steps < 1.5 * steps.min()].mean()
    last = np.round(steps / usual).sum()
    step = (ordered[-1] - ordered[0]) / last
    places = (times - ordered[0]) / step
    if last > _MOST_CELLS_PER_DATUM * times.size or np.abs(places - places.round()).max() > _EVEN:
        return None
    return places.round().astype(int), float(step)


def _lay_out_series(samples: Samples, times: Floats) -> tuple[Layout, str]:
    span = np.ptp(times)
    if span == 0:
        raise ValueError("All the data have one time. Check --columns.")
    if even := _even_places(times):
        places, step = even
        space = Grid(places.max() + 1, step * (places.max() + 1), times.min() - step / 2)

        def spread(values: Floats) -> Floats:
            whole = np.full(space.shape, np.nan)
            whole[places] = values
            return whole

        errors = None if samples.errors is None else spread(samples.errors)
        return Layout(space, spread(samples.values), errors), f"The times are {step:g} apart."
    usual = np.median(np.diff(np.unique(times)))
    cells = int(np.ceil(min(2 * span / usual, _MOST_CELLS_PER_DATUM * times.size))) + 1
    step = span / (cells - 1)
    layout = Layout(
        Grid(cells, cells * step, times.min() - step / 2), samples.values, samples.errors, times
    )
    return layout, f"The times are uneven, so the field is found on {cells} cells of {step:.4g}."


def lay_out(samples: Samples, box: Any) -> tuple[Layout, str]:
    if samples.times is not None:
        if box is not None:
            raise ValueError("--box cannot be used with a column of times, which sets the box.")
        return _lay_out_series(samples, samples.times)
    shape, given = samples.values.shape, box is not None and not (isinstance(box, str) and not box)
    lengths = (
        shape
        if not given
        else box.split(",")
        if isinstance(box, str)
        else plain_array(box, "--box")
    )
    try:
        sides = [float(side) for side in np.ravel(lengths)]
    except ValueError:
        raise ValueError(
            f"--box is one length or one for each axis, as in 10,20, not {box!r}."
        ) from None
    space = Grid(shape, sides[0] if len(sides) == 1 else sides)
    note = f"The box is {' × '.join(f'{side:g}' for side in space.box)} long"
    return Layout(space, samples.values, samples.errors), note + (
        "." if given else ": lengths are in cells, and k in radians per cell; --box changes that."
    )

"""What the picture of a sky, a grid or a survey shows besides the result."""

from dataclasses import dataclass

from fieldwright.model.inputs import Floats
from fieldwright.model.spectra import Power
from fieldwright.results.reconstruction import Reconstruction


@dataclass(frozen=True)
class Scene:
    title: str
    data: Floats | None  # of the field's shape with NaN where unseen, or at `points`
    prior: Power | None
    quantity: str = ""
    length_unit: str = ""
    points: Floats | None = None  # one in each row
    first_axis_across: bool = False  # as for x and y; viewers show an image's last axis across
    solved: Reconstruction | None = None  # on the grid and in the order that the method had
    periodic: bool = True  # if not, the field's edges would distort its spectrum
    data_like_field: bool = False  # in its colours, where the data have wild outliers
    residuals: Floats | None = None  # of the field's shape, if the fit's own are not
    # If the result is one plane of a distributed one: its place, and the whole field's spectra.
    where: str = ""
    spectra: dict[str, tuple[Floats, Floats]] | None = None

"""What an application returns."""

import dataclasses
from typing import Any, Self

from fieldwright.results.reconstruction import Reconstruction


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis(Reconstruction):
    """A result, with what `fieldwright.plots.save_picture` shows beside it. That is not saved."""

    _scene: Any

    @classmethod
    def of(cls, result: Reconstruction, scene: Any, **extras: Any) -> Self:
        names = (field.name for field in dataclasses.fields(Reconstruction) if field.init)
        return cls(**{name: getattr(result, name) for name in names}, _scene=scene, **extras)

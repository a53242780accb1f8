"""What the picture of a mass map shows besides the result."""

from dataclasses import dataclass

from fieldwright.model.inputs import Floats
from fieldwright.model.spectra import Spectrum


@dataclass(frozen=True)
class NullTest:
    """The power is in units of the shape noise's."""

    ell: Floats
    e_power: Floats
    b_power: Floats
    freedom: Floats
    p_value: float
    complaint: str

    def described(self) -> dict[str, object]:
        names = ("ell", "e_power", "b_power", "freedom")
        return {name: getattr(self, name).tolist() for name in names} | {"p_value": self.p_value}


@dataclass(frozen=True)
class MassScene:
    title: str
    prior: Spectrum | None  # if it was given
    null_test: NullTest
    shot_noise: float  # the C_ℓ of the shape noise

"""Arguments that may carry astropy units, in the units of a survey."""

from typing import Any

from fieldwright.model.inputs import Floats, real_array
from fieldwright.model.quantities import split_unit

SPEED_OF_LIGHT = 299792.458  # km/s


def _converted(values: Any, name: str, wanted: str, *targets: tuple[str, float]) -> Floats:
    """To the first of the targets that fits, times its factor."""
    bare, unit = split_unit(values, name)
    if unit is None:
        return real_array(bare, name)
    from astropy import units
    from astropy.cosmology.units import littleh, redshift

    known = {"Mpc/h": units.Mpc / littleh, "redshift": redshift}
    for target, factor in targets:
        if unit.is_equivalent(goal := known.get(target, target)):
            return real_array(bare, name) * float(unit.to(goal) * factor)
    stated = f"in {unit}" if str(unit) else "dimensionless"
    raise ValueError(f"{name} is {stated}, but must be {wanted}.")


def degrees(values: Any, name: str) -> Floats:
    return _converted(values, name, "an angle", ("deg", 1))


def redshifts(values: Any, name: str) -> Floats:
    """A velocity is cz."""
    targets = ("", 1), ("redshift", 1), ("km/s", 1 / SPEED_OF_LIGHT)
    return _converted(values, name, "a redshift, or cz as a velocity", *targets)


def pure_numbers(values: Any, name: str) -> Floats:
    return _converted(values, name, "a pure number", ("", 1))


def magnitudes_of(values: Any, name: str) -> Floats:
    """In any system, such as AB."""
    bare, unit = split_unit(values, name)
    if unit is not None and str(unit) and not str(unit).startswith("mag"):
        raise ValueError(f"{name} is in {unit}, but must be in magnitudes.")
    return real_array(bare, name)


def lengths(values: Any, name: str, h: float | None = None) -> Floats:
    """In Mpc/h. A length without h needs the value of h."""
    wanted = (
        "in Mpc/h. Give plain numbers, which are those in Mpc times h, or a length over "
        "astropy.cosmology.units.littleh"
    )
    without_h = [] if h is None else [("Mpc", h)]
    return _converted(values, name, wanted, ("Mpc/h", 1), *without_h)


def relative(values: Any, name: str) -> Floats:
    """Of what matters only up to a factor, so that any linear unit will do."""
    bare, unit = split_unit(values, name)
    if str(unit) in ("mag", "dex", "dB"):
        raise ValueError(f"{name} is in {unit}, which is logarithmic. Give linear values.")
    return real_array(bare, name)


def densities(values: Any, name: str) -> Floats:
    """A number per volume up to a factor, and not one per distance or per solid angle."""
    if (unit := split_unit(values, name)[1]) is not None:
        parts = unit.decompose()
        powers = dict(zip(map(str, parts.bases), parts.powers, strict=True))
        if powers.get("m", 0) not in (0, -3) or "rad" in powers:
            raise ValueError(f"{name} is in {unit}, but must be a number per volume.")
    return relative(values, name)

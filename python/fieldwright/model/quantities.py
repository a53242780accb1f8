"""astropy quantities: converted or refused, never stripped of their unit."""

import sys
from typing import Any

import numpy as np


def split_unit(values: Any, name: str) -> tuple[Any, Any]:
    """The bare numbers, with their mask, and their unit; None for it if they have none.

    A quantity, a table's column and a list of quantities have one.
    """
    units = sys.modules.get("astropy.units")  # without it, no quantity can exist
    if units is None:
        return values, None
    if isinstance(values, list | tuple) and not all(isinstance(v, int | float) for v in values):
        parts = [split_unit(each, name) for each in values]
        unit = next((unit for _, unit in parts if unit is not None), None)
        if unit is None:
            return values, None
        if any(own is None or not own.is_equivalent(unit) for _, own in parts):
            raise ValueError(f"Some of {name} is in {unit}, and some is not. Give all in one unit.")
        return np.ma.stack([np.ma.asarray(bare) * own.to(unit) for bare, own in parts]), unit
    unit = getattr(values, "unit", None)
    if not isinstance(unit, units.UnitBase | units.FunctionUnitBase):
        return values, None
    if not isinstance(unit, units.UnitBase) or isinstance(unit, units.UnrecognizedUnit):
        raise ValueError(f"{name} is in {unit}, which cannot be scaled. Convert it first.")
    bare, mask = np.asarray(values), getattr(values, "mask", False)
    return (np.ma.array(bare, mask=mask) if np.any(mask) else bare), unit


def in_unit(values: Any, name: str, *targets: Any, remedy: str) -> Any:
    """A quantity as bare numbers in the first target that it converts to. All else is passed on."""
    bare, unit = split_unit(values, name)
    if unit is None:
        return values
    for target in targets:
        if unit.is_equivalent(target):
            factor = np.float64(unit.to(target))
            return bare if factor == 1 else bare * factor
    raise ValueError(f"{name} is {f'in {unit}' if str(unit) else 'dimensionless'}. {remedy}")

"""A given spectrum, in the units of the data."""

from typing import Any

import numpy as np

from fieldwright.applications.grids.layout import Layout
from fieldwright.applications.messages import assume
from fieldwright.model.inputs import call_on_array, warn
from fieldwright.model.spaces import Space
from fieldwright.model.spectra import Power, Spectrum, shell_power
from fieldwright.readers.spectra import PowerTable
from fieldwright.readers.units import is_known, parse_unit

_UNCORRELATED = 0.2  # a correlation this small changes a posterior variance by 4%


def length_of_k(stored: PowerTable) -> Any:
    """The unit of length that the table's k is in, or None if it states none."""
    from astropy import units

    unit = parse_unit(stored.table.unit(stored.columns[0]))
    if not is_known(unit) or units.pix in unit.bases:
        return None
    in_radians = (units.rad, 1) in zip(unit.bases, unit.powers, strict=True)
    return units.rad / unit if in_radians else unit**-1


def uses_lengths_of(stored: PowerTable, step_unit: str) -> bool:
    own, other = length_of_k(stored), parse_unit(step_unit)
    return own is not None and other is not None and bool(own.is_equivalent(other))


def _factors(stored: PowerTable, layout: Layout, field_unit: str) -> tuple[float, float]:
    """For k and for P, which is in the field's unit squared times a volume."""
    from astropy import units

    table, ndim = stored.table, layout.space.ndim
    k_text, power_text = map(table.unit, stored.columns)
    own, length = length_of_k(stored), parse_unit(layout.length_unit)
    length = length if is_known(length) else own
    if own is not None and not own.is_equivalent(length):
        raise ValueError(
            f"k is in {k_text} in {table.path}, but the data's lengths are in "
            f"{layout.length_unit}. Convert one of them."
        )
    stretch = 1.0 if own is None else float(own.to(length))
    stated, field = parse_unit(power_text), parse_unit(field_unit)
    if stated is None or not any(map(is_known, stated.bases)):
        return 1 / stretch, stretch**ndim
    volumes = [units.one, units.pix**ndim] if length is None else [length**ndim]
    wanted = [*(field**2 * volume for volume in volumes if field is not None), *volumes]
    if (fitting := next((unit for unit in wanted if stated.is_equivalent(unit)), None)) is not None:
        return 1 / stretch, float(stated.to(fitting))
    if is_known(field) and is_known(stated) and length is not None:
        raise ValueError(
            f"P is in {power_text} in {table.path}, but these data need {wanted[0]}. Convert it, "
            "or correct its unit."
        )
    warn(f"P is in {power_text} in {table.path}, which is taken to fit the data; see --unit.")
    return 1 / stretch, stretch**ndim


def given_prior(power: PowerTable | Power, layout: Layout, padded: Space, field_unit: str) -> Power:
    note = "The prior is the given spectrum"
    if isinstance(power, PowerTable):
        factors = _factors(power, layout, field_unit)
        note = power.note + ", converted to the data's units" * (factors != (1, 1))
        power = power.spectrum(*factors)
    shell_power(layout.space, power)
    assume(f"{note}.")
    if not isinstance(power, Spectrum):
        return power
    lowest = padded._native.wavenumbers()[1]
    if power.limits[0] <= lowest * (1 + 1e-9):
        return power
    assume("The padding's longer waves get the table's first power.")
    return Spectrum(power.k, power.power, limits=(lowest, power.limits[1]))


def spans_closed_gaps(layout: Layout, power: Any) -> bool:
    """Whether much of the variance is in waves too long for the shortened gaps to part."""
    if layout.closed_gap is None or layout.metadata.times is None or power is None:
        return False
    k = np.geomspace(1 / np.ptp(layout.metadata.times), np.pi / layout.space.cell_size[0], 2000)
    within = k.clip(*power.limits) if isinstance(power, Spectrum) else k
    variances = k * np.asarray(call_on_array(power, within))
    return bool(variances[k * layout.closed_gap < np.pi].sum() > _UNCORRELATED * variances.sum())

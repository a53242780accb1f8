"""Tables of a survey's radial selection."""

from pathlib import Path

from fieldwright.model.inputs import Floats
from fieldwright.readers.spectra import length_unit, two_columns
from fieldwright.readers.tabular import plain_name, read_table
from fieldwright.surveys.cosmology import HUBBLE, comoving_distance


def read_selection(
    path: Path, omega_m: float, h: float = HUBBLE
) -> tuple[tuple[Floats, Floats], str]:
    table = read_table(path)
    columns = two_columns(table, ("r", "distance", "z", "redshift"), ("selection", "nbar"))
    distances, values = (table.complete_numbers(column) for column in columns)
    against = "distance in Mpc/h"
    if plain_name(table.name(columns[0])) in ("z", "redshift"):
        distances, against = comoving_distance(distances, omega_m), "redshift"
    elif length_unit(table.name(columns[0])) == "Mpc":
        distances, against = distances * h, f"distance in Mpc, converted with h = {h:g}"
    return (distances, values), (
        f"In {path.name}, {table.label(columns[1])} is the number per volume against {against}."
    )

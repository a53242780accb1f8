"""The flow that 2M++ (Lavaux & Hudson 2011) predicts, against the CMB dipole and Cosmicflows-3.

The folder holds 2m++.txt.gz, its two completeness maps, and the groups of Cosmicflows-3 (Tully et
al. 2016, as compiled by Lilow & Nusser 2021) in CF3_group_catalog.dat. It needs CAMB.
"""

import argparse
from pathlib import Path

import fieldwright as fw
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM

LIGHT = 299792.458  # km/s
DIPOLE = SkyCoord(276, 30, unit="deg", frame="galactic")  # the Local Group's motion
NONLINEAR = 250.0  # km/s that linear theory does not predict


def direction(vector: np.ndarray) -> str:
    apex = SkyCoord(*vector, representation_type="cartesian").galactic
    return (
        f"{np.linalg.norm(vector):.0f} km/s towards l = {apex.l.deg:.0f}°, b = {apex.b.deg:.0f}°, "
        f"{apex.separation(DIPOLE).deg:.0f}° from the dipole"
    )


def measured(folder: Path) -> tuple[np.ndarray, ...]:
    """Each group's direction, distance in redshift space, radial velocity and its error."""
    _, _, b, lon, cz, modulus, error = np.loadtxt(folder / "CF3_group_catalog.dat", unpack=True)
    sky = SkyCoord(lon, b, unit="deg", frame="galactic").icrs
    z = fw.surveys.convert_redshifts(sky.ra, sky.dec, cz / LIGHT, "heliocentric", "cmb")
    kept = (z > 0.004) & (z < 0.05)
    cosmology = FlatLambdaCDM(75, 0.315)  # the catalogue's own scale
    distance = cosmology.comoving_distance(z[kept]).value * cosmology.h
    per_magnitude = 100 * distance * np.log(10) / 5
    speeds = per_magnitude * (cosmology.distmod(z[kept]).value - modulus[kept])
    errors = np.hypot(per_magnitude * error[kept], NONLINEAR)
    return sky.cartesian.xyz.value.T[kept], distance, speeds, errors


def compare(result: fw.Reconstruction, groups: tuple[np.ndarray, ...], smoothing: float) -> None:
    """Fits a factor on the predicted velocities, a change of H₀, and a flow from outside."""
    rays, seen_at, speeds, errors = groups
    flow, distance = fw.surveys.velocity(result, smoothing=smoothing), seen_at
    for _ in range(8):  # each group goes to where the flow would give it its redshift
        predicted = np.sum(flow.at(rays * distance[:, None])[0] * rays, axis=1)
        distance = (distance + np.maximum(seen_at - predicted / 100, 1)) / 2
    design = np.column_stack([predicted, seen_at, rays]) / errors[:, None]
    (best, (misfit,), *_), (_, (without,), *_) = (
        np.linalg.lstsq(columns, speeds / errors) for columns in (design, design[:, 1:])
    )
    print(
        f"Smoothed by {smoothing} Mpc/h, {speeds.size:,} measured velocities are {best[0]:.2f} ± "
        f"{np.linalg.inv(design.T @ design)[0, 0] ** 0.5:.2f} times the predicted ones, and χ² "
        f"falls from {without:.0f} to {misfit:.0f}. The flow that is left is {direction(best[2:])}."
    )


def from_velocities(result: fw.Reconstruction, groups: tuple[np.ndarray, ...]) -> None:
    """The density from the velocities alone, with the outer flow and H₀ left free."""
    rays, distance, speeds, errors = groups
    grid = fw.Grid((40, 40, 40), 400, -200)
    response = fw.responses.RadialVelocity(grid, rays * distance[:, None])
    observed = fw.Gaussian(speeds, errors**2, response, templates=[*rays.T, distance])
    alone = fw.wiener_filter(grid, observed, fw.surveys.eisenstein_hu(), tol=1e-2)
    places = np.random.default_rng(0).uniform(-60, 60, (4000, 3))
    places = places[np.linalg.norm(places, axis=1) < 60]
    flows = (fw.surveys.velocity(each, smoothing=8).at(places)[0] for each in (result, alone))
    one, other = ((flow - flow.mean(axis=0)).ravel() for flow in flows)
    print(f"Within 60 Mpc/h, the flows of both correlate by {np.corrcoef(one, other)[0, 1]:.2f}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cells", type=int, default=128)
    options = parser.parse_args()
    result = fw.applications.galaxies(
        options.folder / "2m++.txt.gz",
        where="ZoA==0",
        magnitudes="K2M++",
        magnitude_limit=[11.5, 12.5],
        completeness=[options.folder / f"completeness_{k}.fits.gz" for k in ("11_5", "12_5")],
        cells=options.cells,
        power="nonlinear",
        bias=1.2,
        rsd=True,
        samples=0,
    )
    print(result)
    print(f"The observer moves at {direction(fw.surveys.velocity(result).at([0, 0, 0])[0][0])}.")
    groups = measured(options.folder)
    for smoothing in (4, 8):
        compare(result, groups, smoothing)
    from_velocities(result, groups)


if __name__ == "__main__":
    main()

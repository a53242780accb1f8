"""The experiment of Hamann et al. (2023, §6): their Fig. 6, and their Tables 1 and 2.

The field is a new draw from their spectrum or, with --authors, their own field and noise.
"""

import argparse
import warnings
from pathlib import Path

import fieldwright as fw
import healpy
import numpy as np
from matplotlib.figure import Figure
from scipy.io import loadmat

BAND = fw.masks.band_mask(10, 20)
NOISE_EXPONENTS = (4, 3, 2)  # the noise has 10 ** -exponent times the field's spectrum


def sky(name: str, power: np.ndarray, nside: int, authors: Path | None, seed: int) -> np.ndarray:
    if authors is None:
        return fw.draw_field(fw.Sphere(nside, power.size - 1), power, seed=seed)
    alm = loadmat(authors / f"{name}_Nside2048_instance1.mat")["alm"]
    return healpy.alm2map(alm.ravel(), nside)


def both_routes(masked: np.ndarray, lmax: int, **noise: np.ndarray) -> dict[str, np.ndarray]:
    """The paper's goes through the coefficients up to 10 L, and cuts the mask at K = 9 L."""
    alm, nside = healpy.map2alm(masked, 10 * lmax), healpy.get_nside(masked)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*magnifies")  # which is what the table measures
        theirs = fw.remove_mask(alm, BAND, lmax, mask_lmax=9 * lmax, nside=nside, **noise)
    ours = fw.remove_mask(masked, BAND, lmax, **noise)
    return {"from coefficients": theirs.field, "from the map": ours.field}


def draw(truth: np.ndarray, masked: np.ndarray, found: dict[str, np.ndarray], path: Path) -> None:
    maps = {"The masked field": masked, "Recovered from the map": found["from the map"]}
    maps |= {f"Error {route}": field - truth for route, field in found.items()}
    figure = Figure(figsize=(11, 5.4), layout="constrained")
    projection, nside = healpy.projector.MollweideProj(xsize=500), healpy.get_nside(truth)
    for axes, (title, values) in zip(figure.subplots(2, 2).flat, maps.items(), strict=True):
        image = projection.projmap(values, lambda *v: healpy.vec2pix(nside, *v))
        image = np.ma.masked_invalid(image)
        limit = np.abs(image).max()
        figure.colorbar(axes.imshow(image, "RdBu_r", origin="lower", clim=(-limit, limit)))
        axes.set_title(title)
        axes.set_axis_off()
    figure.savefig(path, dpi=80)


def run(picture: Path, nside: int = 2048, lmax: int = 100, authors: Path | None = None) -> dict:
    """The relative errors, by the noise's share of the power and by route."""
    power = np.minimum(1, 2 - 2 * np.arange(lmax + 1) / (lmax + 1))
    _, lengths, z, *_ = healpy.ringinfo(nside, np.arange(1, 4 * nside))
    mask, truth = np.repeat(BAND(z), lengths), sky("Linear", power, nside, authors, 0)
    errors = {}
    for exponent in (None, *NOISE_EXPONENTS):
        if exponent is None:
            share, found = 0.0, both_routes(mask * truth, lmax)
            draw(truth, mask * truth, found, picture)
        else:
            share = 10.0**-exponent
            noisy = truth + sky(f"Noise_1e_{exponent}", share * power, nside, authors, exponent)
            found = both_routes(mask * noisy, lmax, power=power, noise_power=share * power)
        for route, field in found.items():
            errors[share, route] = fw.masks.region_errors(field, truth, BAND)
    return errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--authors", type=Path, help="the folder with their .mat files")
    parser.add_argument("--out", type=Path, default=Path("band_mask.png"))
    options = parser.parse_args()
    print("noise, route: the error overall, inside the mask, outside it")
    for (share, route), found in run(options.out, authors=options.authors).items():
        print(f"{share:g}, {route}:", ", ".join(f"{error:.3g}" for error in found))

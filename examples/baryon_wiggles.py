"""The test of Jasche et al. (2010, §§8.2, 8.4, 9): their mock survey in 64³ cells, a chain that
starts ten times too high, and a prior without baryon wiggles."""

import argparse
from pathlib import Path

import fieldwright as fw
import numpy as np
from fieldwright.surveys.mock import mock_survey
from matplotlib.figure import Figure

COSMOLOGY = {"omega_m": 0.24, "omega_b": 0.04, "h": 0.73, "sigma8": 0.74, "n_s": 1.0}


def run(steps: int, picture: Path, cells: int = 64) -> dict[str, float]:
    survey = mock_survey(cells, seed=0, gaussian=True)
    smooth = fw.surveys.eisenstein_hu(wiggles=False, **COSMOLOGY)
    result = fw.gibbs_sample(
        survey.space, survey.contrast, smooth, steps=steps, start=10, seed=0, progress=True
    )
    chain = result.chain
    truth = survey.power(chain.k) / smooth(chain.k)
    draws = chain.amplitude[0]
    ranks = np.abs(np.mean(draws < truth, axis=0) - 0.5)
    # The wiggles' amplitude, by least squares with the bins' covariance: 1 if they are all there.
    weighted = np.linalg.solve(np.cov(draws.T), truth - 1)
    precision = weighted @ (truth - 1)
    pulls = np.abs(chain.burn_in()[0] * draws.mean(axis=0) / draws.std(axis=0))

    figure = Figure(figsize=(15, 4.4), layout="constrained")
    burn_in, spectrum, wiggles = figure.subplots(1, 3)
    burn_in.plot(chain.burn_in(truth)[0, :60, ::4], linewidth=0.7)
    burn_in.set(xlabel="step", ylabel="P / true P − 1", title="Burn-in")
    fw.plots.plot_spectrum(result, truth=survey.power, axes=spectrum).set_title("Spectrum")
    low, middle, high = np.quantile(chain.wiggles(width=0.1), [0.16, 0.5, 0.84], axis=(0, 1))
    wiggles.fill_between(chain.k, low, high, alpha=0.4, linewidth=0, label="68%, running median")
    wiggles.plot(chain.k, middle, chain.k, truth, "C3")
    wiggles.set(xlabel="k [h/Mpc]", ylabel="P / smooth P", ylim=(0.7, 1.3), title="Wiggles")
    wiggles.legend()
    figure.savefig(picture, dpi=80)
    return {
        "bins": len(truth),
        "burn-in steps": np.argmax(np.sqrt(np.mean(pulls**2, axis=1)) < 1.3),
        "within 68%": np.mean(ranks < 0.34),
        "within 95%": np.mean(ranks < 0.475),
        "wiggles": weighted @ (draws.mean(axis=0) - 1) / precision,
        "their error": precision**-0.5,
        "longest autocorrelation time": chain.autocorrelation_time.max(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=300)
    parser.add_argument("--out", type=Path, default=Path("wiggles.png"))
    options = parser.parse_args()
    for name, value in run(options.steps, options.out).items():
        print(f"{name}: {value:.3g}")

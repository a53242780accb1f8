"""eht-imaging's rounds of imaging and self-calibration, with the settings of its script imaging.py.

It imports nothing of ours, so that it can run in an environment of its own:
``python ehtim_peer.py data.npz image.npz``.
"""

import sys
import time

import ehtim
import numpy as np

# The script has no term for the flux, without which its entropy takes over half of that away.
REGULARISERS = {"simple": 100, "tv": 1, "tv2": 1, "flux": 1e4}
LEAST_SNR = 3  # this and the next are options of the script
SYSTEMATIC_SHARE = 0.01
BLURRED_RESTARTS = 5
TRANSFORM = "direct"  # its pyNFFT needs NumPy 1, and its gridded FFT is slower here


def observation(data: dict[str, np.ndarray]) -> ehtim.obsdata.Obsdata:
    names = [f"S{number}" for number in range(data["stations"].max() + 1)]
    array = np.zeros(len(names), ehtim.DTARR)
    array["site"], array["x"] = names, 6.4e6 + np.arange(len(names))
    rows = np.zeros(data["u"].size, ehtim.DTPOL_STOKES)
    rows["time"], rows["tint"] = data["times"] / 3600, 30
    rows["t1"], rows["t2"] = np.array(names)[data["stations"].T]
    for name in ("u", "v", "vis"):
        rows[name] = data[name]
    for name in ("sigma", "qsigma", "usigma", "vsigma"):
        rows[name] = data["sigma"]
    return ehtim.obsdata.Obsdata(12.9, -5.8, 43e9, 1e8, rows, array)


def reconstruct(data: dict[str, np.ndarray]) -> np.ndarray:
    obs = observation(data)
    obs.add_scans()
    obs = obs.avg_coherent(0.0, scan_avg=True)
    obs = obs.flag_low_snr(LEAST_SNR).add_fractional_noise(SYSTEMATIC_SHARE)
    obs.reorder_tarr_snr()
    width = float(data["width"])
    prior = ehtim.image.make_square(obs, int(data["pixels"]), float(data["fov"]))
    prior = prior.add_gauss(float(data["flux"]), (width, width, 0, 0, 0))
    # Or the longest baselines would see rounding errors, on which its optimiser may stop at once.
    prior = prior.add_flat(1e-3 * float(data["flux"]))
    for weights, iterations in (
        ({"amp": 0.2, "cphase": 1, "logcamp": 1}, 150),
        ({"vis": 2, "cphase": 10, "logcamp": 10}, 100),
    ):
        imager = ehtim.imager.Imager(
            obs,
            prior,
            prior_im=prior,
            data_term=weights,
            reg_term=REGULARISERS,
            maxit=iterations,
            clipfloor=-1.0,
            norm_reg=True,
            systematic_noise=float(data["gain_error"]),
            ttype=TRANSFORM,
        )
        imager.make_image_I(show_updates=False)
        for _ in range(BLURRED_RESTARTS):
            imager.init_next = imager.out_last().blur_circ(obs.res())
            imager.make_image_I(show_updates=False)
        obs = ehtim.selfcal(obs, imager.out_last(), method="phase", ttype=TRANSFORM, processes=-1)
    return imager.out_last().imarr()[::-1]  # its first row is the northern one


if __name__ == "__main__":
    given, started = dict(np.load(sys.argv[1])), (time.perf_counter(), time.process_time())
    image = reconstruct(given)
    wall, cpu = time.perf_counter() - started[0], time.process_time() - started[1]
    np.savez(sys.argv[2], image=image, wall=wall, cpu=cpu)

"""`fieldwright.applications.shear`"""

import dataclasses
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.applications import sampling
from fieldwright.applications.analysis import Analysis
from fieldwright.applications.defaults import MAX_ITERATIONS, SAMPLERS, TOL
from fieldwright.applications.mass_maps import SAMPLES, SMOOTHNESS, MassLink, Method, null_tests
from fieldwright.applications.mass_maps.binning import bin_shapes
from fieldwright.applications.mass_maps.geometry import Layout, choose_layout, without_strays
from fieldwright.applications.mass_maps.inputs import (
    load_power,
    load_shapes,
    power_of_cells,
    with_signs,
)
from fieldwright.applications.mass_maps.methods import MassProblem, solve
from fieldwright.applications.mass_maps.scene import MassScene
from fieldwright.applications.messages import application, assume, tell
from fieldwright.applications.solving import Solving
from fieldwright.applications.sources import FileName, require_choice, title_of
from fieldwright.applications.unknown_spectrum import choose_method
from fieldwright.applications.verdicts import checked
from fieldwright.applications.visibilities.field import parse_angle
from fieldwright.model.domain import Domain, padded_space
from fieldwright.model.inputs import (
    Floats,
    Seed,
    positive_number,
    resolve_threads,
    warn,
    whole_number,
)
from fieldwright.model.spectra import Power
from fieldwright.readers.angular_spectra import PowerKind
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.progress import Progress
from fieldwright.surveys.footprint import Frame

_NOISE = "Check --noise, the signs of e1 and e2, and whether galaxies are listed twice."
_SPECTRUM = "Check --power and --power-kind, or leave --power out to infer the spectrum."
_REMEDIES = {
    "noise_too_small": _NOISE,
    "noise_too_large": "Check --noise, or leave it out to estimate it.",
    "spectrum": _SPECTRUM,
    "beam": _SPECTRUM,
    "mean": "The ellipticities may have an additive bias; see --columns c1=…,c2=….",
    "outliers": "Leave out the galaxies of failed fits with --where.",
}


def _choose(
    method: Method | None, link: MassLink | None, power: object, shift: float | None
) -> tuple[str, MassLink]:
    require_choice(method, Method, "--method")
    require_choice(link, MassLink, "--link")
    chosen = choose_method(method, power)
    curve = sampling.chosen_link(link, chosen)
    if chosen in ("wiener", "gibbs") and power is None:
        raise ValueError(f"--method {chosen} needs --power. Without it, see --method critical.")
    if shift is not None and curve != "exp":
        raise ValueError("--shift belongs to a lognormal map. Give --method lognormal.")
    return chosen, "exp" if curve == "exp" else "identity"


def _highest_peak(ratios: Floats, field: Floats, layout: Layout) -> dict[str, float]:
    cell = int(ratios.argmax())
    (lon, lat), height, ratio = layout.position(cell), field.flat[cell], ratios.flat[cell]
    tell(f"The clearest peak is κ = {height:.3g}, or {ratio:.1f}σ, at ({lon:.4f}°, {lat:+.4f}°).")
    return {"lon": lon, "lat": lat, "convergence": float(height), "signal_to_noise": float(ratio)}


@application
def shear(
    catalogue: FileName | tuple[ArrayLike, ...],
    *,
    columns: str | None = None,
    table: str | None = None,
    where: str | Sequence[str] | None = None,
    frame: Frame | None = None,
    radians: bool | None = None,
    flip_e1: bool = False,
    flip_e2: bool = False,
    noise: float | None = None,
    pixel: Any = None,
    nside: int | None = None,
    power: FileName | Power | None = None,
    power_kind: PowerKind | None = None,
    power_column: str | None = None,
    method: Method | None = None,
    link: MassLink | None = None,
    shift: float | None = None,
    smoothness: float = SMOOTHNESS,
    steps: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    bins: str | ArrayLike | None = None,
    thin: int | None = None,
    samples: int = SAMPLES,
    keep_samples: bool = False,
    tol: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    seed: Seed = None,
    threads: int | None = None,
    progress: Progress = False,
    path: FileName | None = None,
    executor: Executor | None = None,
) -> Reconstruction:
    """Map the convergence κ from the shapes of galaxies, as ``fieldwright shear`` does.

    Parameters
    ----------
    catalogue
        A table; or a tuple (lon, lat, e1, e2), with weights as a fifth array.
    columns, table, where
        In a file: columns as in ``"e1=g1,e2=g2,m=none"``, one of several tables, and conditions on
        the rows such as ``"z>0.5"``.
    frame, radians
        The coordinate frame of the positions, and whether they are in radians, if the file does not
        say. By default they are equatorial, and in degrees. The map is made in the same frame, and
        e1 and e2 are taken to refer to it.
    flip_e1, flip_e2
        By default e1 is positive along RA, and e2 from north-west to south-east. These flip them.
    noise
        The scatter of one component of a galaxy's shear. By default it is estimated.
    pixel, nside
        The size of a cell, as a quantity or text such as ``"1arcmin"``; or the sphere's resolution.
        By default a cell has up to 64 galaxies, and fields up to 20° across are mapped on a plane.
    power, power_kind, power_column
        C_ℓ of κ: a table, a `Spectrum`, a function of ℓ, or an array from ℓ = 0. For a table,
        ``"cl"`` or ``"dl"``, and its column. By default the spectrum is inferred.
    method
        ``"wiener"`` with ``power`` and ``"critical"`` without, by default; ``"gibbs"``;
        ``"lognormal"``; or the exact sampler ``"joint"``.
    link, shift
        ``"exp"`` makes the κ of ``"joint"`` lognormal. A lognormal κ is never below −``shift``,
        which by default is 2.5 times its rms.
    smoothness
        As for `critical_filter`.
    steps, warmup, chains, bins, thin, executor
        For the samplers, as for `gibbs_sample` and `joint_sample`.
    samples, keep_samples, tol, max_iterations, seed, threads
        As for `wiener_filter`.
    path
        Where to save the result. The samplers keep checkpoints beside it, and resume from them.
    progress
        True prints what is assumed, and shows progress. A function is called with the latter.

    Returns
    -------
    Reconstruction
        ``field`` is κ averaged over each cell. ``images`` has ``"signal_to_noise"``, the null
        test's ``"b_mode"`` and the number of ``"galaxies"``. ``report.settings`` has the
        ``"shape_noise"``, the clearest ``"peak"`` and the ``"null_test"``.

    Examples
    --------
    Shapes that are pure noise, on a square degree:

    >>> rng = np.random.default_rng(1)
    >>> catalogue = *rng.uniform(0, 1, (2, 2000)), *rng.normal(0, 0.25, (2, 2000))
    >>> result = fw.applications.shear(catalogue, power=lambda ell: 1e-10 + 0 * ell, seed=1)
    >>> sorted(result.images)
    ['b_mode', 'galaxies', 'signal_to_noise']
    """
    chosen, curve = _choose(method, link, power, shift)
    chain = sampling.Sampling(steps, warmup, chains, bins, thin, path, executor)
    if chosen not in SAMPLERS:
        chain.require_unused("Give --method joint.")
    whole_number(samples, "--samples", 4 if chosen == "lognormal" else 0)
    require_choice(frame, Frame, "--frame")
    require_choice(power_kind, PowerKind, "--power-kind")
    for option, value in (("--noise", noise), ("--shift", shift), ("--smoothness", smoothness)):
        if value is not None:
            positive_number(value, option)
    if pixel is not None and nside is not None:
        raise ValueError("Pass only one of --pixel and --nside.")
    cell = parse_angle(pixel, "--pixel")
    given = load_power(power, power_kind, power_column)

    conditions = [where] if isinstance(where, str) else list(where or ())
    shapes = load_shapes(
        catalogue, table=table, columns=columns, conditions=conditions, frame=frame, radians=radians
    )
    shapes = with_signs(without_strays(shapes), flip_e1=flip_e1, flip_e2=flip_e2)
    layout = choose_layout(shapes, cell, nside)
    binned = bin_shapes(shapes, layout, noise)
    del shapes
    domain = Domain(layout.space, padded_space(layout.space, layout.is_plane))
    prior = None if given is None else power_of_cells(given, domain.padded)
    bands = null_tests.ModeBands(domain, binned.variance, resolve_threads(threads))
    if doubt := null_tests.sign_complaint(bands, binned.shear, flip_e1=flip_e1, flip_e2=flip_e2):
        warn(doubt)

    solving = Solving(
        samples, keep_samples, TOL if tol is None else tol, max_iterations, seed, threads, progress
    )
    problem = MassProblem(domain, binned, solving, chain, smoothness, tol)
    result, spectrum, variance = solve(problem, chosen, curve, prior, shift)
    result = checked(result, _REMEDIES)
    assert result.fit is not None
    assume("The map and any spectrum are of κ averaged over cells. Shear does not give its mean.")
    residuals = result.fit.residuals.reshape(binned.shear.shape) * np.sqrt(variance)
    test = null_tests.b_mode_test(bands, binned.shear, residuals)
    if "B modes" in doubt and not test.complaint:  # a far stronger test has found them
        test = dataclasses.replace(test, complaint=doubt)
    if not test.complaint:
        small = "; any excess is small" * (test.p_value < 0.01)
        tell(f"The B modes pass the null test (p = {test.p_value:.2g}{small}).")
    elif not doubt:
        warn(test.complaint)
    maps = {
        "b_mode": problem.filtered(null_tests.rotated(residuals), spectrum),
        "galaxies": binned.galaxies,
    }
    settings = result.report.settings
    settings.update(shape_noise=binned.shape_noise, null_test=test.described())
    if result.std is not None:
        ratios = result.field / np.where(result.std > 0, result.std, np.inf)
        maps = {"signal_to_noise": ratios} | maps
        settings["peak"] = _highest_peak(ratios, result.field, layout)
    result = dataclasses.replace(result, images=maps, metadata=layout.metadata)
    shot_noise = layout.space.cell_volume / np.mean(1 / binned.variance[binned.galaxies > 0])
    return Analysis.of(result, MassScene(title_of(catalogue, "Shear"), prior, test, shot_noise))

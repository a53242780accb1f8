"""`fieldwright.applications.sky`"""

import dataclasses
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.applications import sampling, unknown_spectrum
from fieldwright.applications.defaults import (
    MAX_ITERATIONS,
    SAMPLERS,
    SAMPLES,
    SMOOTHNESS,
    TOL,
    JointLink,
)
from fieldwright.applications.messages import application, assume
from fieldwright.applications.scene import Scene
from fieldwright.applications.sky_maps import Fill, Method, Pure, methods, qr
from fieldwright.applications.sky_maps.beams import load_beams
from fieldwright.applications.sky_maps.covariance import Noise, read_noise
from fieldwright.applications.sky_maps.cut import SkyAnalysis, read_cut
from fieldwright.applications.sky_maps.inputs import Sky, load_sky
from fieldwright.applications.sky_maps.measured import Measured
from fieldwright.applications.sky_maps.model import build
from fieldwright.applications.sky_maps.noise import NoiseOptions
from fieldwright.applications.sky_maps.prior import load_power, prior
from fieldwright.applications.sky_maps.remedies import remedies
from fieldwright.applications.solving import Solving
from fieldwright.applications.sources import (
    FileName,
    Source,
    require_choice,
    title_of,
)
from fieldwright.applications.verdicts import checked
from fieldwright.model.inputs import Seed
from fieldwright.model.spaces import Stokes
from fieldwright.model.spectra import Spectrum
from fieldwright.readers.angular_spectra import AngularPower, PowerKind
from fieldwright.readers.map_names import NoiseKind
from fieldwright.readers.maps import Ordering
from fieldwright.readers.polarised_maps import Convention
from fieldwright.readers.sky_units import parse_unit
from fieldwright.results.metadata import Metadata
from fieldwright.run.progress import Progress

_PLAIN_TOL = 1e-6


def _check_noise_unit(noise: Noise, given: Sky, table: AngularPower | None) -> None:
    if noise.unit is not None and not given.unit:
        other = parse_unit(table.unit or "") if table else None
        if other is not None and noise.unit.factor_to(other) != 1:
            raise ValueError(
                f"The noise is in {noise.unit} and the spectrum is of a map in {other}, but the "
                "map has no unit. Pass --unit."
            )
        assume(f"The map is taken to be in {noise.unit}, as its noise is; see --unit.")


def _check_polarisation(
    stokes: Stokes, method: str, link: str, pure: Pure | None, **options: object
) -> None:
    if stokes == "I":
        for name, value in (options | {"pure": pure}).items():
            if value is not None:
                option = name.replace("_", "-")
                raise ValueError(f"--{option} is about polarisation. Pass --stokes IQU or QU.")
    elif method == "qr":
        raise ValueError(
            "--method qr removes the mask of one scalar map, and cannot take polarisation. Pass "
            "--method wiener, or --stokes I."
        )
    elif link != "identity":
        raise ValueError(
            f"{'--method lognormal' if method == 'lognormal' else f'--link {link}'} is for a "
            "positive sky, and Q and U take either sign. Leave it out, or pass --stokes I."
        )
    elif pure is not None and method != "wiener":
        raise ValueError("--pure belongs to the Wiener filter. Give --power, and no --method.")


@application
def sky(
    sky_map: Source,
    *,
    stokes: Stokes = "I",
    pure: Pure | None = None,
    power: Source | Spectrum | Mapping[str, Any] | None = None,
    noise: Source | None = None,
    noise_column: str | int | None = None,
    noise_kind: NoiseKind | None = None,
    noise_per_hit: Any = None,
    add_noise: bool = False,
    mask: Source | None = None,
    mask_column: str | int | None = None,
    premasked: bool | None = None,
    beam: Any = None,
    pixel_window: bool | None = None,
    pol_mask: Source | None = None,
    pol_noise: Source | None = None,
    pol_noise_per_hit: Any = None,
    pol_beam: Any = None,
    pol_convention: Convention | None = None,
    lmax: int | None = None,
    power_column: str | int | None = None,
    power_kind: PowerKind | None = None,
    power_unit: str | None = None,
    unit: str | None = None,
    column: str | int | None = None,
    ordering: Ordering | None = None,
    method: Method | None = None,
    link: JointLink | None = None,
    smoothness: float = SMOOTHNESS,
    fill: Fill = "mean",
    steps: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    bins: str | ArrayLike | None = None,
    thin: int | None = None,
    samples: int = SAMPLES // 2,
    keep_samples: bool = False,
    tol: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    seed: Seed = None,
    threads: int | None = None,
    progress: Progress = False,
    path: FileName | None = None,
    executor: Executor | None = None,
) -> SkyAnalysis:
    """Reconstruct a masked, noisy sky map, as ``fieldwright sky`` does.

    Parameters
    ----------
    sky_map
        A HEALPix map: a file, or an array in which NaN and UNSEEN are not observed. The map,
        the noise and the power may be astropy quantities.
    stokes
        ``"IQU"`` or ``"QU"`` for polarisation. An array then has a row for each, and so may the
        mask and the noise; the noise may also be a matrix in each pixel.
    pure
        ``"E"`` or ``"B"``: the pure Wiener filter, in which the other mode cannot pass for it.
    power
        A file, a `Spectrum`, or an array of C_ℓ from ℓ = 0. By default it is inferred. With
        polarisation an array has the rows TT, EE, BB, TE, or EE, BB; a mapping has those names.
    noise
        The standard deviation in one pixel: a number, a file or an array. A unit or a column's name
        may say that it is something else. By default it is the variance in the map's own file.
    noise_kind, noise_per_hit
        ``"sigma"``, ``"variance"``, ``"ivar"``, ``"depth"`` or ``"hits"``, to overrule the file;
        and for hits, the standard deviation of one.
    add_noise
        Add that white noise to the map first. This suits a smoothed map, whose own is not white.
    mask
        A file or an array: 1 to keep and 0 to cut.
    column, mask_column, noise_column, power_column
        The column to read from each file: a name, or a number from 1. With polarisation, give
        several with commas between.
    premasked
        Whether the map is the sky times a tapered mask. By default, if it is zero wherever the
        mask is.
    beam
        A Gaussian's FWHM: arcminutes, a quantity, or text such as ``"1deg"``. Or b_ℓ, as an
        array or a file.
    pixel_window
        Whether a pixel holds the sky's mean over it. By default the data tell, if ``power`` is
        given; if it is not, the field keeps the window.
    pol_mask, pol_noise, pol_noise_per_hit, pol_beam
        The mask, noise and beam of Q and U, where they differ from those of I.
    pol_convention
        ``"cosmo"`` or ``"iau"``: the sign of the map's U, to overrule its ``POLCCONV``. The result
        has HEALPix's, ``"cosmo"``.
    lmax
        The highest degree of the result. By default it goes as far as the signal is above the
        noise. Signal above it is marginalised over.
    power_kind, power_unit
        ``"cl"`` or ``"dl"``, and the unit whose square the spectrum is in. By default its header's.
    unit
        The unit of the map, such as ``"uK"``. The spectrum and the noise are converted to it.
    ordering
        ``"ring"`` or ``"nested"``, for maps that do not state their pixel order. For arrays the
        default is ``"ring"``.
    method
        ``"wiener"`` gives the sky before the beam, less its monopole and dipole, and ``"gibbs"``
        samples C_ℓ too. ``"qr"`` gives the map itself. ``"critical"``, the default without
        ``power``, infers C_ℓ; ``"lognormal"`` does that for a positive sky. ``"joint"`` samples
        the sky and C_ℓ exactly, with or without ``power``.
    link
        For ``"joint"``: ``"identity"``, or for a positive sky ``"exp"`` or ``"softplus"``.
    smoothness
        As for `critical_filter`.
    fill
        What fills the mask in ``inpainted``: the posterior's ``"mean"``, or a ``"draw"``.
    steps, warmup, chains, bins, thin, executor
        For the samplers, as for `gibbs_sample` or `joint_sample`. For ``"gibbs"``, ``steps`` is 500
        by default.
    path
        Where to save the result. A sampler keeps checkpoints beside it, and resumes from them.
    samples, keep_samples, tol, max_iterations, seed, threads
        As for `wiener_filter`. ``tol`` is 1e-4, or 1e-6 with no noise.
    progress
        True prints what is assumed, and shows progress. A function is called with the latter.

    Returns
    -------
    Reconstruction
        ``report.settings`` has what was assumed, and the monopole and dipole with their errors.
        ``inpainted`` is the observed map with its mask filled in, which ``save_inpainted(path)``
        writes. With polarisation, ``images`` has ``"E"``, ``"B"``, ``"E_std"`` and ``"B_std"``.

    Examples
    --------
    >>> cl = np.pad(1000 / np.arange(2, 24) ** 2, (2, 0))
    >>> sky_map = np.random.default_rng(1).normal(fw.draw_field(fw.Sphere(8, 23), cl, seed=1), 5)
    >>> sky_map[300:450] = np.nan  # a band around the equator
    >>> result = fw.applications.sky(sky_map, power=cl, noise=5, seed=2)
    >>> print(result.fit.ok, np.isfinite(result.inpainted).all())
    True True
    """
    require_choice(stokes, Stokes, "--stokes")
    require_choice(pure, Pure, "--pure")
    require_choice(pol_convention, Convention, "--pol-convention")
    require_choice(method, Method, "--method")
    require_choice(fill, Fill, "--fill")
    require_choice(ordering, Ordering, "--ordering")
    require_choice(power_kind, PowerKind, "--power-kind")
    require_choice(noise_kind, NoiseKind, "--noise-kind")
    chosen = unknown_spectrum.choose_method(method, power)
    noises = NoiseOptions(noise, noise_column, noise_kind, noise_per_hit, ordering)
    plain = chosen == "qr" and not noises.given and (power is None or lmax is not None)
    link = sampling.chosen_link(link, chosen)
    _check_polarisation(
        stokes,
        chosen,
        link,
        pure,
        pol_mask=pol_mask,
        pol_noise=pol_noise,
        pol_noise_per_hit=pol_noise_per_hit,
        pol_beam=pol_beam,
        pol_convention=pol_convention,
    )
    inferring = chosen in unknown_spectrum.METHODS or (
        chosen == "joint" and (power is None or link != "identity")
    )
    if not plain and not inferring and power is None:
        raise ValueError(f"--method {chosen} needs --power. Without either, C_ℓ is inferred.")
    if (mask_column and mask is None and stokes == "I") or (
        (power_kind or power_unit or power_column) and power is None
    ):
        raise ValueError(
            "--mask-column needs --mask; --power-column, --power-kind and --power-unit need "
            "--power."
        )
    if plain and (fill == "draw" or add_noise):
        raise ValueError(f"{'--add-noise' if add_noise else '--fill draw'} needs --noise.")
    chain = sampling.Sampling(steps, warmup, chains, bins, thin, path, executor)
    if chosen not in SAMPLERS:
        chain.require_unused("Give --method gibbs or --method joint.")
    elif fill == "draw":
        if thin == 0 or (thin or 0) > (steps or sampling.GIBBS_STEPS):
            raise ValueError("--fill draw needs a draw, and this --thin keeps none.")
        keep_samples = True
    usual_tol = _PLAIN_TOL if plain else TOL
    if inferring and fill == "draw":
        samples, keep_samples = max(samples, 1), True
    solving = Solving(
        samples,
        keep_samples,
        usual_tol if tol is None else tol,
        max_iterations,
        seed,
        threads,
        progress,
    )
    given = load_sky(sky_map, stokes, column, ordering, unit, pol_convention)
    cut = read_cut(given, mask, pol_mask, mask_column, ordering, premasked)
    if plain:
        if power is not None or beam is not None or pixel_window:
            assume("Without --noise, none of --power, --beam and --pixel-window is used.")
        result = qr.plain(cut, lmax, solving)
        solved = methods.Solved(result, result.field, cut.above(0))
    else:
        table = None
        if power is not None:
            table = load_power(power, stokes, power_kind, power_unit, power_column)
            assume(table.note)
            if table.own_unit and not given.unit:
                raise ValueError(
                    f"--power is in {table.own_unit}, but the map has no unit. Pass --unit."
                )
        least = 0 if chosen == "qr" else 0.5
        found = read_noise(noises, pol_noise, pol_noise_per_hit, given, cut.above(least))
        _check_noise_unit(found, given, None if inferring else table)
        cut = cut.only(np.isfinite(found.variance) | (cut.mask <= least))
        noisy = cut.with_noise(found.variance, found.shared, seed) if add_noise else cut
        if add_noise:
            assume("That noise is added to the map.")
        beams = load_beams(given, beam, pol_beam)
        measured = Measured(noisy.above(least), found.variance, beams, found.shared)
        measured.check()
        if inferring or table is None:
            solved = methods.without_spectrum(
                measured,
                solving,
                lmax=lmax,
                window=pixel_window,
                link=link,
                chain=chain if chosen == "joint" else None,
                log_power=None if table is None else table.values,
                smoothness=smoothness,
                tol=tol,
                draw=fill == "draw",
            )
        else:
            spectrum = prior(table, given.maps[0], unit_given=unit is not None)
            model = build(measured, spectrum, lmax, pixel_window, chosen, pure)
            solved = methods.with_spectrum(
                model, noisy, chosen, chain, solving, unit=given.unit, draw=fill == "draw"
            )
    units = {name: {"BUNIT": given.unit} for name in solved.result.images if given.unit}
    metadata = Metadata(unit=given.unit, frame=given.frame or "", image_cards=units)
    result = dataclasses.replace(solved.result, metadata=metadata)
    if stokes != "I":
        result.report.settings["pol_convention"] = given.convention
    advice = remedies(linked=link != "identity", has_power=power is not None, stokes=stokes)
    result = checked(result, {} if plain else advice)
    title = title_of(sky_map, "A sky map")
    scene = Scene(title, solved.shown_data, solved.shown_prior, quantity=given.unit)
    return SkyAnalysis.of(result, scene, _sky=given, _cut=cut, _filling=solved.filling)

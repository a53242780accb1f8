"""Rest frames, redshift space and velocities in `galaxies`."""

import copy
import dataclasses
from typing import Any

import numpy as np

from fieldwright.applications.analysis import Analysis
from fieldwright.applications.catalogues import LineOfSight
from fieldwright.applications.catalogues.epoch import Epoch
from fieldwright.applications.messages import assume, tell
from fieldwright.applications.sources import require_choice
from fieldwright.model.inputs import Floats, call_on_array, positive_number
from fieldwright.model.observations import Observation
from fieldwright.model.spaces import Grid
from fieldwright.model.spectra import Power, Spectrum
from fieldwright.readers.catalogues import Catalogue
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.surveys.binning import Survey
from fieldwright.surveys.cosmology import expansion_speed
from fieldwright.surveys.footprint import rotation_to
from fieldwright.surveys.redshift_space import Growth, RedshiftSpace, holds_observer, not_negative
from fieldwright.surveys.rest_frames import RestFrame, convert_redshifts
from fieldwright.surveys.velocities import VelocityField, velocity

DISPERSION = 300.0  # km/s, along the line of sight; typical of galaxies outside clusters

_SEEN_FROM = {"heliocentric": "the Sun", "local-group": "the Local Group", "cmb": "the CMB"}


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GalaxyAnalysis(Analysis):
    velocity: VelocityField | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Motions:
    """The arguments of `galaxies` that concern peculiar velocities."""

    rsd: bool
    beta: float | None
    dispersion: float | None
    sample_beta: bool
    line_of_sight: LineOfSight | None
    velocities: bool
    redshift_frame: RestFrame | None
    rest_frame: RestFrame | None
    periodic: bool

    def __post_init__(self) -> None:
        require_choice(self.redshift_frame, RestFrame, "--redshift-frame")
        require_choice(self.rest_frame, RestFrame, "--rest-frame")
        require_choice(self.line_of_sight, LineOfSight, "--line-of-sight")
        for name in ("beta", "dispersion", "sample_beta", "line_of_sight"):
            if (
                not self.rsd
                and getattr(self, name) is not None
                and getattr(self, name) is not False
            ):
                raise ValueError(f"--{name.replace('_', '-')} needs --rsd.")
        if self.beta is not None:
            (positive_number if self.velocities else not_negative)(self.beta, "--beta")
        if self.dispersion is not None:
            not_negative(self.dispersion, "--dispersion", "km/s")
        if self.periodic and (self.redshift_frame or self.rest_frame):
            raise ValueError("--periodic takes positions, which have no rest frame.")
        if self.line_of_sight and not self.periodic:
            raise ValueError("--line-of-sight needs --periodic. A survey's is radial.")
        if self.rsd and self.rest_frame == "heliocentric":
            raise ValueError(
                "--rsd cannot model the Sun's orbit. Use --rest-frame cmb or local-group."
            )

    def require_distributable(self) -> None:
        if self.velocities:
            raise ValueError("--velocities does not work on a distributed grid. Leave it out.")
        if self.rsd and (not self.periodic or self.line_of_sight == "radial"):
            raise ValueError(
                "--rsd with a radial line of sight does not work on a distributed grid. Leave it "
                "out, or use one process."
            )

    def _frames(self, rows: Catalogue) -> tuple[RestFrame, RestFrame] | None:
        """The catalogue's, and the one to work in; None if the first is not known."""
        if source := self.redshift_frame or rows.rest_frame:
            wanted = self.rsd or self.velocities or self.redshift_frame
            return source, self.rest_frame or ("cmb" if wanted else source)
        if self.rest_frame:
            raise ValueError(
                "The catalogue does not say in which frame its redshifts are, so --rest-frame "
                "cannot convert them. Give theirs with --redshift-frame."
            )
        return None

    def describe_frame(self, rows: Catalogue) -> str:
        if (frames := self._frames(rows)) is None:
            return (
                "The redshifts do not name their rest frame, and are taken as the CMB's; "
                "--redshift-frame heliocentric converts them."
            )
        source, target = (_SEEN_FROM[each] for each in frames)
        if source != target:
            return f"The redshifts are converted from the frame of {source} to that of {target}."
        remark = ", which moves galaxies by up to 3.7 Mpc/h; --rest-frame cmb converts them"
        return (
            f"The redshifts are left in the frame of {source}{remark * ('heliocentric' in frames)}."
        )

    def converted(self, rows: Catalogue, ra: Floats, dec: Floats, redshift: Any) -> Any:
        """The redshifts of a catalogue, or of its randoms, which may have none."""
        frames = self._frames(rows)
        if redshift is None or frames is None or frames[0] == frames[1]:
            return redshift
        # Zero marks a missing one.
        return np.where(redshift == 0, 0, convert_redshifts(ra, dec, redshift, *frames))

    def growth_rate(self, epoch: Epoch, biases: list[float]) -> float:
        return epoch.growth_rate if self.beta is None else float(self.beta) * biases[0]

    def _distortions(
        self, space: Grid, surveys: list[Survey], biases: list[float], epoch: Epoch
    ) -> list[RedshiftSpace]:
        rate = self.growth_rate(epoch, biases)
        given = DISPERSION if self.dispersion is None else self.dispersion
        dispersion = not_negative(given, "--dispersion", "km/s")
        shared: dict[str, Any] = {"cosmology": epoch.cosmology, "redshift": epoch.redshift}
        each: list[dict[str, Any]]
        if surveys:
            moves = self.rest_frame == "local-group"
            shared |= {"growth": epoch.grows, "observer_moves": moves}
            each = [{"selection": one.expected} for survey in surveys for one in survey.tracers]
            how = "radial, with the selection's term" + " and the observer's own motion" * moves
        elif (line := self.line_of_sight or "z") == "radial":
            each, how = [{}] * len(biases), "radial about (0, 0, 0)"
        else:
            each = [{"axis": "xyz".index(line)}] * len(biases)
            how = f"along {line} (see --line-of-sight)"
        origin = "the growth rate" if self.beta is None else "from --beta, a growth rate of"
        assume(
            f"The result is in real space. The distortion is {how}, for β = "
            f"{', '.join(f'{rate / bias:.3g}' for bias in biases)}: {origin} {rate:.3g} over the "
            f"bias. The galaxies' own dispersion is {dispersion:g} "
            "km/s; --beta and --dispersion change these."
        )
        return [
            RedshiftSpace(space, rate / bias, dispersion=dispersion, **shared, **own)
            for bias, own in zip(biases, each, strict=True)
        ]

    def observations(
        self,
        given: list[Observation],
        space: Grid,
        surveys: list[Survey],
        biases: list[float],
        epoch: Epoch,
    ) -> list[Observation]:
        """Each with its response."""
        responses: list[Any]
        if self.rsd:
            responses = self._distortions(space, surveys, biases, epoch)
        elif epoch.grows:
            growth = Growth(space, cosmology=epoch.cosmology, redshift=epoch.redshift)
            responses = [growth] * len(given)
        else:
            return given
        changed = list(map(copy.copy, given))
        for item, response in zip(changed, responses, strict=True):
            item.response = response
        return changed

    def record(self, result: Reconstruction, epoch: Epoch, biases: list[float]) -> None:
        """Puts into the settings what `surveys.velocity` needs."""
        settings = result.report.settings
        rate = self.growth_rate(epoch, biases)
        if result.chain is not None and "beta" in result.chain.traces:
            draws = result.chain.traces["beta"].reshape(-1, len(biases))
            found = ", ".join(f"{each.mean():.3g} ± {each.std():.2g}" for each in draws.T)
            rates = draws * settings.get("sampled_bias", biases)
            rate = float(np.average(rates.mean(axis=0), weights=1 / (rates.var(axis=0) + 1e-12)))
            tell(f"The sampled β is {found}, which with the bias is a growth rate of {rate:.3g}.")
            settings["beta"] = draws.mean(axis=0).tolist()
        elif self.rsd:
            settings["beta"] = [rate / bias for bias in biases]
        settings.update(
            redshift=epoch.redshift,
            growth=epoch.grows,
            growth_rate=rate,
            expansion_speed=expansion_speed(epoch.redshift, epoch.cosmology),
        )

    def flow(
        self, result: Reconstruction, prior: Power, threads: int | None
    ) -> VelocityField | None:
        if not self.velocities:
            return None
        found = velocity(result, threads=threads)
        assume(f"The velocities are linear, for a growth rate of {found.growth_rate:.3g}.")
        if not self.rsd and not self.periodic:
            assume("They come from δ in redshift space, which overstates them; --rsd mends that.")
        if self.periodic:
            return found
        if outer := _outer_flow(found.space, prior) * result.report.settings["expansion_speed"]:
            assume(
                f"Waves longer than the box add a flow of about {outer * found.growth_rate:.0f} "
                "km/s on each axis, which is in neither the velocities nor their errors."
            )
        if holds_observer(found.space):
            _tell_own_motion(found)
        return found


def _outer_flow(space: Grid, prior: Power) -> float:
    """The rms displacement along an axis by the wavenumbers that k = 0 stands for; 0 if unknown."""
    highest = 2 * np.pi * (3 / (4 * np.pi * np.prod(space.box))) ** (1 / 3)
    lowest = max(highest / 100, prior.limits[0] if isinstance(prior, Spectrum) else 0)
    if not callable(prior) or lowest > highest / 3:
        return 0.0
    k = np.linspace(lowest, highest, 100)
    return float(np.sqrt(np.trapezoid(call_on_array(prior, k), k) / (6 * np.pi**2)))


def _tell_own_motion(flow: VelocityField) -> None:
    (motion,), covariance = flow.at(np.zeros(3))
    x, y, z = rotation_to("galactic") @ motion
    lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    error = "" if covariance is None else f" ± {np.sqrt(np.trace(covariance[0]) / 3):.0f}"
    tell(
        f"The flow at the observer is {np.linalg.norm(motion):.0f}{error} km/s towards "
        f"l = {lon % 360:.0f}°, b = {lat:.0f}°."
    )

"""Self-calibration as `radio` offers it: its options, and the calibrated visibilities."""

import dataclasses
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fieldwright.applications.messages import assume, tell
from fieldwright.methods.estimation.self_calibration import USUAL_GAIN_ERROR
from fieldwright.model.interferometer import Complexes, Interferometer
from fieldwright.model.quantities import in_unit
from fieldwright.model.spaces import Grid
from fieldwright.model.stations import Integers, are_linked, solution_intervals
from fieldwright.readers.visibility_set import Visibilities
from fieldwright.results.reconstruction import Reconstruction

_SECONDS = {"": 1, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"

# A bare number above this is more likely meant as per cent.
_LARGEST_SHARE = 1.0


def _parse_interval(given: Any) -> float | None:
    given = in_unit(given, "--interval", "s", remedy="Give a time.")
    text = "scan" if given is None else str(given).strip().lower()
    if text in ("scan", "inf"):
        return None if text == "scan" else math.inf
    found = re.fullmatch(rf"({_NUMBER})\s*(.*)", text)
    if found is None or found[2] not in _SECONDS or float(found[1]) == 0:
        raise ValueError(
            f"--interval cannot use {text!r}. Give a positive time, as in 10s, 2min or 1h; 'scan'; "
            "or 'inf' for one gain throughout."
        )
    return float(found[1]) * _SECONDS[found[2]]


def parse_share(given: Any, option: str, examples: str) -> float:
    found = re.fullmatch(rf"({_NUMBER})\s*(%?)", str(given).strip().lower())
    share = math.inf if found is None else float(found[1]) / (100 if found[2] else 1)
    if share > _LARGEST_SHARE:
        raise ValueError(
            f"{option} cannot use {str(given)!r}. Give a share of at most 100%, as in {examples}."
        )
    return share


def _parse_errors(given: Any) -> dict[str, float]:
    """By station; the empty name stands for all others."""
    if given is None or isinstance(given, Mapping):
        pairs = list((given or {}).items())
    else:
        pairs = [part.rpartition("=")[::2] for part in str(given).split(",")]
    examples = "0.1 or 10%, and any for single stations after it, as in 10%,LM=50%"
    return {"": USUAL_GAIN_ERROR} | {
        str(name).strip(): parse_share(share, "--gain-error", examples) for name, share in pairs
    }


def interferometer(space: Grid, data: Visibilities) -> Interferometer:
    """With the stations, if they are known, so that the check of the fit can blame them."""
    if data.stations is None:
        return Interferometer(space, data.u, data.v)
    names = np.array([*data.station_names, ""])[data.stations]
    return Interferometer(space, data.u, data.v, stations=names, times=data.times)


@dataclass(frozen=True)
class SelfCalibration:
    phases_only: bool
    length: float | None  # of an interval, in seconds; by default a scan
    errors: dict[str, float]

    @classmethod
    def chosen(cls, gains: bool, phases: bool, interval: Any, gain_error: Any) -> Self | None:
        if gains and phases:
            raise ValueError("Give only one of --self-calibrate and --self-calibrate-phases.")
        if gain_error is not None and not gains:
            raise ValueError("--gain-error is that of the amplitudes. Give --self-calibrate.")
        if interval is not None and not (gains or phases):
            raise ValueError("--interval is that of the gains. Give --self-calibrate.")
        if not (gains or phases):
            return None
        return cls(phases, _parse_interval(interval), _parse_errors(gain_error))

    def require_stations(self, data: Visibilities) -> None:
        if data.stations is None:
            raise ValueError(
                "The data do not say which stations measured each visibility, so they cannot be "
                "self-calibrated. A table needs the columns station1 and station2 (see --columns), "
                "and UVFITS the parameter BASELINE."
            )
        if data.times is None and self.length not in (None, math.inf):
            raise ValueError("The data have no times. Omit --interval, or give a column of them.")
        if unknown := self.errors.keys() - {"", *data.station_names}:
            raise ValueError(
                f"--gain-error names the station {min(unknown)}, but there are only "
                f"{', '.join(data.station_names)}."
            )

    @property
    def usual_error(self) -> float:
        return 0.0 if self.phases_only else self.errors[""]

    def intervals(self, data: Visibilities) -> Integers:
        if data.times is not None:
            return solution_intervals(data.times, self.length, data.scans)
        whole = data.scans is None or self.length is not None
        return solution_intervals(np.zeros(data.u.size), None, None if whole else data.scans)

    def options(self, data: Visibilities, intervals: Integers) -> dict[str, Any]:
        """For the methods, and what they assume is said."""
        assert data.stations is not None
        names = [data.station_names[n] for n in np.unique(data.stations)]
        count = np.unique(intervals).size
        if data.times is None and data.scans is None:
            spans = "for all the data, which have no times"
        elif self.length is None:
            spans = f"in each of {count:,} scans"
            spans += ", as gaps in time set them apart" * (data.scans is None)
        else:
            spans = f"in each of {count:,} intervals"
        kind = "phase" if self.phases_only else "complex gain"
        assume(f"Each of {len(names)} stations has an unknown {kind} {spans}; see --interval.")
        if self.phases_only:
            return {"self_calibrate": "phases"}
        own = ", ".join(f"{name} {100 * x:.3g}%" for name, x in self.errors.items() if name)
        assume(
            f"The amplitudes are 1 within {100 * self.usual_error:.3g}%{f' ({own})' * bool(own)}, "
            "each on its own, and that sets the scale of the flux; see --gain-error."
        )
        errors = {name: self.errors.get(name, self.usual_error) for name in names}
        return {"self_calibrate": True, "gain_error": errors}


def describe_gains(result: Reconstruction) -> None:
    assert result.gains is not None
    settings, amplitudes = result.report.settings, np.log(result.gains.amplitude)
    if settings["recentred"]:
        assume(
            "The stations' phases are too far off to tell where the source is. It is put about the "
            "phase centre, so the image's coordinates are only relative."
        )
    else:
        assume(
            "Self-calibration loses the position. The image is held where it best matches the "
            "data as they came."
        )
    if settings["self_calibrate"] == "gains":
        tell(
            f"The gains' amplitudes average {np.exp(np.nanmean(amplitudes)):.3f}, and scatter by "
            f"{np.nanstd(amplitudes):.1%}."
        )


def baseline_gains(
    result: Reconstruction, data: Visibilities, intervals: Integers, used: NDArray[np.bool_]
) -> Complexes:
    """g_p conj(g_q) of any of the file's visibilities; those that are ``used`` were fitted.

    NaN where a station has no solution, or where no fitted baselines link the two.
    """
    assert result.gains is not None
    assert data.stations is not None
    table = np.full((intervals.max() + 1, len(data.station_names)), np.nan, complex)
    columns = [data.station_names.index(name) for name in result.gains.stations]
    table[np.ix_(np.unique(intervals[used]), np.array(columns))] = result.gains.values
    first, second = table[intervals, data.stations.T]
    return np.where(are_linked(data.stations, intervals, used), first * second.conj(), np.nan)


def divided_by(data: Visibilities, gains: Complexes) -> Visibilities:
    """The calibrated visibilities, without those that have no gains."""
    data, gains = data.where(np.isfinite(gains)), gains[np.isfinite(gains)]
    return dataclasses.replace(
        data, vis=data.vis / gains, variance=data.variance / np.abs(gains) ** 2
    )

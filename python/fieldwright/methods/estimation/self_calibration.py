"""The stations' gains as parameters of a model, and their posterior."""

import copy
import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fieldwright import _core
from fieldwright.model import inputs
from fieldwright.model.edges import Edges
from fieldwright.model.inputs import Floats
from fieldwright.model.memory import require_memory
from fieldwright.model.model import Model
from fieldwright.model.observations import AdditiveNoise, Observation
from fieldwright.model.quantities import in_unit
from fieldwright.model.response import as_response, traits
from fieldwright.model.stations import (
    GainModel,
    Integers,
    Stations,
    are_linked,
    numbered,
    solution_intervals,
)
from fieldwright.results.fit import Fit
from fieldwright.results.gains import Gains

SelfCalibrate = bool | Literal["phases"]
GainError = float | Mapping[Any, float] | None

USUAL_GAIN_ERROR = 0.1
_LARGEST_GAIN_ERROR = 2.0
_NAMED_STATIONS = 6  # in one message

# Phases that are fitted to pure noise give a station a signal-to-noise ratio of up to √8, from the
# largest eigenvalue of a random Hermitian matrix. Mocks' fluxes were too high up to this ratio.
_LEAST_STATION_SNR = 4.0

# Data tell no position if their response varies by less than this share over the field. It allows
# for the error of a gridded transform.
_EVEN_RESPONSE = 1e-3


def _amplitude_errors(names: tuple[str, ...], gain_error: GainError) -> Floats:
    if isinstance(gain_error, Mapping):
        own = {str(name): error for name, error in gain_error.items()}
        given: Any = [own.get(name, USUAL_GAIN_ERROR) for name in names]
    else:
        given = [USUAL_GAIN_ERROR if gain_error is None else gain_error] * len(names)
    errors = inputs.finite_array(given, "gain_error")
    if errors.ndim != 1 or not ((errors >= 0) & (errors <= _LARGEST_GAIN_ERROR)).all():
        raise ValueError(
            f"gain_error is a share of the amplitude from 0 to {_LARGEST_GAIN_ERROR:g}, as 0.1 is "
            "for 10%: one number, or a mapping from stations to numbers."
        )
    return errors


def _intervals(stations: Stations, interval: Any) -> Integers:
    gained = stations.pairs[:, 0] >= 0
    found = np.where(gained, 0, -1)
    if np.ndim(interval):
        if np.shape(interval) != gained.shape:
            raise ValueError(
                f"interval has shape {np.shape(interval)}. Give a length in seconds, or a label "
                f"for each of the {gained.size} visibilities."
            )
        found[gained] = numbered(np.asarray(interval)[gained])
    elif stations.times is not None:
        length = in_unit(interval, "interval", "s", remedy="Give seconds.")
        if length is not None and length != np.inf:
            length = inputs.positive_number(length, "interval")
        found[gained] = solution_intervals(stations.times[gained], length)
    elif interval is not None:
        raise ValueError("interval needs the visibilities' times. Give them to the Interferometer.")
    return found


def _seen_visibilities(item: Observation) -> NDArray[np.bool_]:
    return np.logical_or(*item._seen().reshape(-1, 2).T)


def _check_baselines(gains: GainModel, seen: NDArray[np.bool_]) -> None:
    """A station's phase takes up that of a lone baseline, so only closed loops tell of the sky."""
    names, seen = gains.stations.names, seen & (gains.intervals >= 0)
    first, second = gains.stations.pairs[seen].T
    count, row = len(names), gains.intervals[seen] * len(names)
    links = np.unique(np.r_[(row + first) * count + second, (row + second) * count + first])
    places = (gains.intervals.max() + 1) * count
    partners = np.bincount(links // count, minlength=places).reshape(-1, count)
    if not ((partners >= 2).sum(axis=1) >= 3).any():
        raise ValueError(
            "The stations have too few baselines to solve for their gains: in no interval do three "
            "of them form a triangle. Use a longer interval, or do not self-calibrate."
        )
    lone, present = (partners == 1).sum(axis=0), (partners > 0).sum(axis=0)
    weak = [n for n in np.argsort(-lone / np.maximum(present, 1), kind="stable") if lone[n]]
    if weak:
        listed = [f"{names[n]} in {lone[n]} of its {present[n]} intervals" for n in weak]
        more = len(listed) - _NAMED_STATIONS
        inputs.warn(
            f"Too few baselines to solve for station {', '.join(listed[:_NAMED_STATIONS])}"
            f"{f', and {more} more' * (more > 0)}. With a single baseline, a station's gain only "
            "makes that baseline match the image, and the image learns no phase from it."
        )


def gain_model(item: Observation, interval: Any = None, gain_error: GainError = None) -> GainModel:
    stations = traits(item.response).stations
    if not isinstance(item, AdditiveNoise) or item._correlated or item.templates is not None:
        raise ValueError(
            "Self-calibration needs visibilities with a variance for each, and without templates."
        )
    gains = GainModel(
        stations, _intervals(stations, interval), _amplitude_errors(stations.names, gain_error)
    )
    tables = 16 * (int(gains.intervals.max()) + 1) * len(stations.names)
    require_memory(tables + 24 * item._values.size, "The gains", "Use a longer interval")
    return gains


def has_stations(item: Observation) -> bool:
    stations = traits(item.response).stations
    return stations is not None and bool(stations.names)


def with_gains(item: Observation, gains: GainModel) -> Observation:
    item = copy.copy(item)
    item._gains = gains
    return item


def _tells_position(item: Observation, model: Model) -> bool:
    """All data do but a total flux, whose response is the same for every cell."""
    seen, space = item._seen().ravel(), model.domain.space
    if item.response is None:
        return bool(seen.any())
    response = as_response(item.response, space)
    probe = np.random.default_rng(0).normal(size=space.size)
    probe -= probe.mean()
    even = np.linalg.norm(response.matvec(np.full(space.size, 1 / space.size))[seen])
    uneven = np.linalg.norm(response.matvec(probe / np.linalg.norm(probe))[seen])
    return bool(uneven > _EVEN_RESPONSE * even)


def _require_one_position(model: Model) -> None:
    """Recentred visibilities hold the image at the phase centre, whatever other data say."""
    moved = [item._gains is not None and item._gains.recentred for item in model.given]
    if not any(moved):
        return
    for number, item in enumerate(model.given):
        if not moved[number] and _tells_position(item, model):
            raise ValueError(
                f"The stations' phases in observed[{moved.index(True)}] are too far off to tell "
                "where the source is, so it would be put at the phase centre, wherever "
                f"observed[{number}] has it. Self-calibrate those visibilities alone, divide them "
                "by gains.of_visibilities, and shift their phases to the other data's position. "
                "Then give them together."
            )


def self_calibrated(
    model: Model,
    self_calibrate: SelfCalibrate,
    interval: Any,
    gain_error: GainError,
    edges: Edges | None,
) -> Model:
    """With gains for every observation whose interferometer has stations."""
    phases = isinstance(self_calibrate, str) and self_calibrate == "phases"
    if not (phases or isinstance(self_calibrate, bool | np.bool_)):
        raise ValueError(f"self_calibrate is True, False or 'phases', not {self_calibrate!r}.")
    if gain_error is not None and (phases or not self_calibrate):
        raise ValueError("gain_error is for the gains' amplitudes. Give self_calibrate=True.")
    if not self_calibrate:
        if interval is not None:
            raise ValueError("interval is that of the gains. Give self_calibrate too.")
        return model
    if edges is not None:
        raise ValueError(
            "The search with Edges has no start for unknown gains. Self-calibrate without Edges, "
            "and then give the data divided by gains.of_visibilities."
        )
    numbers = [number for number, item in enumerate(model.given) if has_stations(item)]
    if not numbers:
        raise ValueError(
            "self_calibrate needs to know which stations measured each visibility, and there are "
            "none. Give the Interferometer its stations."
        )
    known = {name for n in numbers for name in traits(model.given[n].response).stations.names}
    if isinstance(gain_error, Mapping) and (unknown := set(map(str, gain_error)) - known):
        raise ValueError(
            f"gain_error names the station {min(unknown)}, but there are only "
            f"{', '.join(sorted(known))}."
        )
    given, plain = list(model.given), model.native()
    for number in numbers:
        item = given[number]
        gains = gain_model(item, interval, 0.0 if phases else gain_error)
        _check_baselines(gains, _seen_visibilities(item))
        reference, recentred = _core.gain_reference(plain, number, gains.layout())
        gains = dataclasses.replace(gains, reference=reference, recentred=recentred)
        given[number] = with_gains(item, gains)
    model = model.with_observations(given)
    _require_one_position(model)
    return model


def _gain_models(model: Model) -> list[GainModel]:
    return [item._gains for item in model.given if item._gains is not None]


def gain_settings(model: Model) -> dict[str, Any]:
    """For the report."""
    if not (parts := _gain_models(model)):
        return {}
    return {
        "self_calibrate": "gains" if any(part.errors.any() for part in parts) else "phases",
        "recentred": any(part.recentred for part in parts),
    }


def _station_snr(item: Observation, residuals: Floats) -> float:
    """The median over stations and intervals of (Σ |model|² / σ²)^½; the model has the gains."""
    part, seen = item._gains, item._seen().ravel()
    scales = np.broadcast_to(item._scales, item._values.shape).ravel()
    squares = np.zeros(seen.size)
    squares[seen] = (item._values.ravel()[seen] / np.sqrt(scales[seen]) - residuals[seen]) ** 2
    fitted = _seen_visibilities(item) & (part.intervals >= 0)
    places = part.intervals[fitted, None] * len(part.stations.names) + part.stations.pairs[fitted]
    sums = np.bincount(places.ravel(), np.repeat(squares.reshape(-1, 2).sum(axis=1)[fitted], 2))
    return float(np.sqrt(np.median(sums[np.bincount(places.ravel()) > 0])))


def weak_signal_warnings(model: Model, fit: Fit) -> list[str]:
    """For a filter, which maximises over the phases. ``model`` has the noise that ``fit`` used."""
    if not model.has_gains:
        return []
    ends = np.cumsum([item._values.size for item in model.given])
    parts = zip(model.given, np.split(fit.residuals.ravel(), ends[:-1]), strict=True)
    least = min(_station_snr(item, own) for item, own in parts if item._gains is not None)
    if not least < _LEAST_STATION_SNR:
        return []
    return [
        "The signal is too weak to self-calibrate: a station's typical signal-to-noise ratio in an "
        f"interval is under {_LEAST_STATION_SNR:g}. The phases then fit the noise, which adds flux "
        "and can make a source in an empty sky. Use a longer interval, or do not self-calibrate."
    ]


def _time_ranges(part: GainModel) -> Floats:
    ranges, gained = np.full((2, part.intervals.max() + 1), np.nan), part.intervals >= 0
    if part.stations.times is not None:
        for ends, extreme in zip(ranges, (np.fmin, np.fmax), strict=True):
            extreme.at(ends, part.intervals[gained], part.stations.times[gained])
    return ranges.T


def gains_of_moments(model: Model, moments: Floats) -> Gains:
    parts, rows = _gain_models(model), _core.gain_estimates(moments).reshape(-1, 4)
    names = list(dict.fromkeys(name for part in parts for name in part.stations.names))
    tables, products = [], []
    for item in model.given:
        if (part := item._gains) is None:
            continue
        shape = part.intervals.max() + 1, len(part.stations.names)
        own, rows = rows[: np.prod(shape)].reshape(*shape, 4), rows[np.prod(shape) :]
        tables.append(table := np.full((shape[0], len(names), 4), np.nan))
        table[:, list(map(names.index, part.stations.names))] = own
        ends = np.exp(own[..., 0] + 1j * own[..., 1])[part.intervals, part.stations.pairs.T]
        linked = are_linked(part.stations.pairs, part.intervals, _seen_visibilities(item))
        product = np.where(linked, ends[0] * ends[1].conj(), np.nan)
        products.append(np.where(part.intervals >= 0, product, 1))
    logarithm, phase, spread, phase_std = np.moveaxis(np.concatenate(tables), -1, 0).copy()
    return Gains(
        stations=tuple(names),
        times=np.concatenate(list(map(_time_ranges, parts))),
        amplitude=np.exp(logarithm),
        phase=phase,
        amplitude_std=np.exp(logarithm) * spread,
        phase_std=phase_std,
        of_visibilities=np.concatenate(products),
    )


def gains_of_draws(model: Model, fields: Iterable[Floats]) -> Gains | None:
    """From draws of f(s) on the padded space."""
    if not model.has_gains:
        return None
    moments = _core.GainMoments(model.native())
    for field in fields:
        moments.add(field)
    return gains_of_moments(model, moments.means())

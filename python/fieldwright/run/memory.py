"""What each method needs, in fields of float64, so that it is refused before it allocates."""

from fieldwright.model.links import Link
from fieldwright.model.memory import require_memory
from fieldwright.model.model import Model
from fieldwright.model.spaces import Grid, Space

# The counts are of the methods' arrays, checked against the peak memory of large runs.
_DROP_DRAWS = "Pass keep_samples=False, which still gives std"


def _is_line(space: Space) -> bool:
    """In one dimension the tables of modes are as long as the field."""
    return isinstance(space, Grid) and max(space.shape) == space.size


def _is_cellwise(model: Model) -> bool:
    return all(
        item.response is None and item.templates is None and item._covariance is None
        for item in model.observations
    )


def _wiener_floats(model: Model, samples: int) -> float:
    space, data = model.space, model.data_size
    pointwise = isinstance(space, Grid) and _is_cellwise(model)
    floats = 8.7 * space._local_size + 2 * data if pointwise else 10 * space._local_size + 7 * data
    return floats + (12 * _is_line(space) + 9 * (samples > 0)) * space._local_size


def room_for_wiener(model: Model, samples: int, keep: bool) -> None:
    space, floats = model.space, _wiener_floats(model, samples)
    require_memory(floats, f"The Wiener filter on {space}")
    require_memory(
        floats + keep * samples * space._local_size,
        f"Keeping {samples} draws on {space}",
        _DROP_DRAWS,
    )


def room_for_factor(model: Model, samples: int, keep: bool, factor_bytes: float) -> None:
    """Only the whitened data, which are there by now, show whether a sparse factor is needed."""
    space = model.space
    floats = _wiener_floats(model, samples) - 2 * model.data_size + factor_bytes / 8
    require_memory(floats, f"The Wiener filter of such precise data on {space}")
    require_memory(
        floats + keep * samples * space._local_size,
        f"Keeping {samples} draws on {space}",
        _DROP_DRAWS,
    )


def _room_for_density(model: Model, more_fields: float) -> None:
    space = model.space
    fields = (12 if model.link == "identity" else 10.5) + more_fields
    fields += sum(12 if isinstance(item, Link) else 9 * callable(item) for item in model.biases)
    fields += 0 if _is_cellwise(model) else 5 + 4 * len(model.observations)
    fields += 10 if not isinstance(space, Grid) or _is_line(space) else 0
    require_memory(fields * space._local_size, f"A density field on {space}")


def room_for_maximum(model: Model, samples: int, keep: bool) -> None:
    _room_for_density(model, 7.5 if samples else 0)
    if samples and keep:
        space = model.space
        require_memory(
            (18 + samples) * space._local_size, f"Keeping {samples} draws on {space}", _DROP_DRAWS
        )


def room_for_hamiltonian(model: Model, chains: int, steps: int, kept: int) -> None:
    _room_for_density(model, 9.5 if chains == 1 else 13.5)
    require_memory(
        (20 + kept * min(chains, 2)) * model.space._local_size + 250 * steps * chains,
        f"Keeping {kept} draws on {model.space}",
        "Lower samples",
    )


def room_for_gibbs(model: Model, chains: int, draws: int, values: int) -> None:
    space = model.space
    floats = (13 + 2 * len(model.observations) + 2 * (chains > 1)) * space._local_size + 12 * values
    require_memory(floats, f"The Gibbs sampler on {space}", "Use fewer cells, bins or steps")
    require_memory(
        floats + 2 * draws * space._local_size,
        f"Keeping {draws} draws",
        "Raise thin, or give a path",
    )


def room_for_joint(model: Model, chains: int, draws: int, values: int) -> None:
    space = model.space
    floats = (34 + 8 * chains) * space._local_size + 8 * model.data_size + 12 * values
    require_memory(floats, f"The joint sampler on {space}", "Use fewer cells, chains or steps")
    require_memory(
        floats + 2 * draws * space._local_size,
        f"Keeping {draws} draws",
        "Raise thin, or give a path",
    )


def room_for_critical(space: Space, samples: int = 0, fields_of_draws: int = 0) -> None:
    require_memory(30 * space._local_size, f"The critical filter on {space}")
    require_memory(
        (30 + fields_of_draws) * space._local_size,
        f"The critical filter with {samples} draws on {space}",
        "Lower samples",
    )


def room_for_nonlinear(space: Space, draws: int, other_values: int) -> None:
    require_memory(
        (32 + draws * 1.25) * space._local_size + other_values,
        f"The non-linear filter with {draws} draws on {space}",
        "Use fewer cells or samples",
    )

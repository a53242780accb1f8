"""Values that look like marks of a gap, though no header says so."""

import re
from collections.abc import Callable

import numpy as np

from fieldwright.model.inputs import Floats, warn

_USUAL_MARK = re.compile(r"-?(99+(\.9+)?|1e\+[123]\d)|-3276[78]|9\.96921e\+36")

# This many zeros are no accident among values that hardly ever repeat.
_FEWEST_ZEROS = 8
_SAMPLE = 2000


def _has_stray_zeros(values: Floats) -> bool:
    """Not where zero is the least value and near the others, as in counts or an empty sky."""
    rest = values[values != 0]
    if values.size - rest.size < _FEWEST_ZEROS or rest.size < 10 * _FEWEST_ZEROS:
        return False
    sample = rest[:: max(rest.size // _SAMPLE, 1)]
    if np.unique(sample).size < 0.98 * sample.size:
        return False
    return bool(rest.min() < 0 < rest.max() or np.abs(rest).min() > rest.std())


def warn_of_marks(values: Floats, remedy: Callable[[str], str]) -> None:
    """``remedy`` says how to leave out a value."""
    values = values[np.isfinite(values)]
    for extreme in {values.min(), values.max()} if values.size else ():
        if _USUAL_MARK.fullmatch(mark := f"{extreme:.7g}"):
            rest = values[values != extreme]
            if rest.size > 1 and np.abs(rest - extreme).min() > 2 * np.ptp(rest):
                warn(
                    f"{values.size - rest.size:,} values are {mark}, far from all others. "
                    f"If that marks a gap, {remedy(mark)}."
                )
    if _has_stray_zeros(values):
        warn(
            f"{np.sum(values == 0):,} values are exactly 0, though no other value repeats. If that "
            f"marks a gap, {remedy('0')}."
        )

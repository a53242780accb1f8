"""What a Markov chain leaves behind besides its fields."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.results import diagnostics


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Chain:
    """The steps after warm-up. Traces and statistics start with the axes (chain, step).

    Attributes
    ----------
    traces
        Quantities of the posterior, by name.
    statistics
        How the sampler fared at each step, by name.
    constants
        What else it takes to read those, by name.
    """

    traces: dict[str, Floats]
    statistics: dict[str, Floats]
    constants: dict[str, Floats] = field(default_factory=dict)

    @cached_property
    def effective_size(self) -> dict[str, Floats]:
        """For each trace, the number of independent draws that all chains are worth."""
        return {name: diagnostics.effective_size(trace) for name, trace in self.traces.items()}

    @cached_property
    def r_hat(self) -> dict[str, Floats]:
        """For each trace, the split, rank-normalised R-hat, which is near 1 if chains agree."""
        return {name: diagnostics.r_hat(trace) for name, trace in self.traces.items()}

    def to_arviz(self) -> Any:
        """The traces as ArviZ's ``posterior``, and the statistics as its ``sample_stats``."""
        try:
            import arviz
        except ImportError:
            raise ImportError("This needs ArviZ: install fieldwright's extra 'arviz'.") from None
        groups = {"posterior": self._exported(), "sample_stats": self.statistics}
        labels: dict[str, Any] = {}
        if "k" in self.constants:
            axes = ["spectrum", "k"] if "power" in self.traces else ["k"]
            dims = dict.fromkeys(("amplitude", "power", "squares"), axes)
            labels = {"coords": {"k": self.constants["k"]}, "dims": dims}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, **labels)
        return arviz.from_dict(groups, **labels)

    def _exported(self) -> dict[str, Floats]:
        return self.traces

    def _worst(self) -> tuple[float, float]:
        """The least effective size and the greatest R-hat."""
        sizes, ratios = (
            np.concatenate([np.ravel(values) for values in table.values()])
            for table in (self.effective_size, self.r_hat)
        )
        if np.isnan(ratios).all():
            return 0.0, np.inf
        return float(np.nanmin(sizes)), float(np.nanmax(ratios))

    def __repr__(self) -> str:
        chains, steps = next(iter(self.traces.values())).shape[:2]
        return f"<Chain of {chains} × {steps} steps: {', '.join(self.traces)}>"

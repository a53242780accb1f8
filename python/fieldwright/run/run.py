"""One call of a method: its clock, seed, progress and checkpoints, and the making of its result."""

import contextlib
import functools
import math
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Self

from fieldwright import _core
from fieldwright.model import inputs
from fieldwright.model.fields import field_alm
from fieldwright.model.model import Model
from fieldwright.model.response import split_response
from fieldwright.model.spaces import Space
from fieldwright.model.team import team_of
from fieldwright.results.fit import Fit
from fieldwright.results.metadata import Metadata
from fieldwright.results.reconstruction import Reconstruction, require_savable
from fieldwright.results.report import Report
from fieldwright.run import checkpoints
from fieldwright.run.identity import model_identity
from fieldwright.run.progress import Progress, Reporter, reporting

PathLike = str | os.PathLike[str] | None

_FIELDS = ("field", "std", "latent", "latent_std", "samples")


class Run(contextlib.ExitStack):
    report: Reporter | None = None
    space: Space  # once it is claimed: the model's, with any padding

    def __init__(
        self,
        method: str,
        space: Any,
        seed: inputs.Seed,
        progress: Progress,
        executor: Executor | None,
        path: PathLike,
    ) -> None:
        super().__init__()
        self._method, self._started, self._progress = method, time.perf_counter(), progress
        self.team = team_of(space)
        self._seed_is_free, self.seed = seed is None, self.team.seed(seed)
        self._exchanged = self.team.traffic()
        self.executor = executor
        self._target = None if path is None else Path(path).expanduser()
        if self._target is not None:
            require_savable(space, self._target)
            checkpoints.by_first(self.team, functools.partial(checkpoints.resumable, self._target))
        self.folder = None if self._target is None else checkpoints.run_folder(self._target)

    def __enter__(self) -> Self:
        is_silent = self.team.rank > 0 and self._progress is True
        self.report = self.enter_context(reporting(False if is_silent else self._progress))
        return self

    def claim(self, model: Model, identity: Callable[[], dict[str, Any]]) -> None:
        """With a path, locks its folder and checks that it holds this run, whose seed it takes."""
        self.space = model.space
        if (folder := self.folder) is not None:
            self.enter_context(checkpoints.shared_folder(folder, self.team))
            known = (
                {"method": self._method} | model_identity(model) | identity() | {"seed": self.seed}
            )
            self.seed = checkpoints.by_first(
                self.team, lambda: checkpoints.claim(folder, known, seed_is_free=self._seed_is_free)
            )

    def checkpoint(self) -> checkpoints.ChainFolder | None:
        """Of a run that is not made of chains."""
        return self.enter_context(checkpoints.chain_folder(self.folder, 0, self.space))

    def result(
        self,
        model: Model,
        arrays: dict[str, Any],
        fit: Fit,
        settings: dict[str, Any],
        *,
        cause: str,
        iterations: int,
        transforms: int,
        error: float,
        error_bound: float = math.inf,
        random: bool = True,
        warnings: Sequence[str] = (),
    ) -> Reconstruction:
        """Crops the fields, saves the result if there is a path, and then warns."""
        domain = model.domain
        arrays = arrays | {
            name: domain.crop(arrays[name]) for name in _FIELDS if arrays.get(name) is not None
        }
        if "alm" not in arrays:
            arrays["alm"] = field_alm(domain.space, arrays["field"], model.threads)
        common = {
            "padded_shape": list(model.space.shape),
            "threads": _core.thread_count(model.threads),
        }
        if self.team.is_distributed:
            sent, exchanges = (self.team.traffic() - self._exchanged).tolist()
            common |= {"ranks": self.team.size, "bytes_sent": sent, "exchanges": exchanges}
        report = Report(
            method=self._method,
            converged=not cause,
            cause=cause,
            iterations=iterations,
            transforms=transforms,
            error=error,
            error_bound=error_bound,
            time=self.team.max(time.perf_counter() - self._started),
            seed=self.seed if random or not self._seed_is_free else None,
            settings=settings | common,
        )
        result = Reconstruction(
            space=domain.space, report=report, fit=fit, metadata=_metadata(model), **arrays
        )
        computed, fit._team = fit._is_computed, self.team
        if self._target is not None:
            result.save(self._target)
        for message in filter(None, (cause, *warnings)):
            inputs.warn(message)
        if computed:
            fit._warn()
        return result


def _metadata(model: Model) -> Metadata:
    """The field has the data's unit, unless an instrument may have changed it."""
    for item in model.given:
        if item._unit and split_response(item.response, model.domain.space)[1] is None:
            return Metadata(unit=str(item._unit))
    return Metadata()

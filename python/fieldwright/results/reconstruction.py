"""The result of every method."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright.model.inputs import Floats
from fieldwright.model.polarisation import PolarisedSpectrum
from fieldwright.model.spaces import Grid, Space, Sphere, team_of_comm
from fieldwright.model.spectra import Spectrum
from fieldwright.model.team import Team, team_of
from fieldwright.results import hooks, nifti, summary, tiff
from fieldwright.results.attachments import image_format
from fieldwright.results.chain import Chain
from fieldwright.results.fit import Fit, Verdict
from fieldwright.results.gains import Gains
from fieldwright.results.metadata import Metadata
from fieldwright.results.polarised_chain import PolarisedChain
from fieldwright.results.record import Record, whole_or_not_at_all
from fieldwright.results.report import Report
from fieldwright.results.slabs import shared_file
from fieldwright.results.spectrum_chain import SpectrumChain

_ARRAYS = ("field", "std", "latent", "latent_std", "samples", "alm", "noise_variance")
_SLABS = ("field", "std", "latent", "latent_std", "samples", "noise_variance", "fit_residuals")
_SPECTRUM_COLUMNS = ("k", "power", "std", "log_covariance")
_CHAIN_TABLES = ("traces", "statistics", "constants")
_FIT_ENTRIES = ("p_value", "misfit", "cause")
_FITS_ENDINGS = (".fits", ".fit", ".fts", ".fits.gz")
_FITS_OR_GZIP_MAGIC = (b"SIMPLE", b"\x1f\x8b")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reconstruction:
    """What every method returns: the field, its uncertainty, and how they were found.

    An attribute that the method does not provide is None. On a distributed grid, each rank has its
    slab of every array of cells, and the whole of the rest.

    Attributes
    ----------
    field, std
        The best estimate in each cell, and its standard deviation.
    latent, latent_std
        The same for the Gaussian field behind it, where there is a link function.
    samples
        Posterior draws; the first axis is the draw.
    spectrum
        The power spectrum, where it was inferred.
    chain
        The Markov chain, where there was one.
    alm
        The harmonic coefficients of ``field`` in healpy's order, on the sphere. A polarised one has
        a row for each of (T,) E and B.
    noise_variance
        The variance of each datum, if it was learnt. Those of several observations are flattened
        and concatenated.
    gains
        The complex gains of an interferometer's stations, if they were inferred.
    fit
        Whether the data fit the model: ``ok``, ``p_value``, ``cause`` and ``residuals``. It is None
        only in a file of format version 1.
    metadata
        What the input said about itself: the field's ``unit``, the ``frame`` and the coordinates.
    images
        Further images by name, such as the ``"restored"``, ``"residual"`` and ``"dirty"`` ones of
        radio data. ``metadata.image_cards`` has their units.
    space, report
        The `Grid` or `Sphere` of the field, and the `Report` of the computation.

    Examples
    --------
    >>> grid, power = fw.Grid(64, 64.0), lambda k: 10 / (1 + (5 * k) ** 2) ** 2
    >>> data = np.random.default_rng(1).normal(fw.draw_field(grid, power, seed=1), 0.1)
    >>> result = fw.wiener_filter(grid, fw.Gaussian(data, 0.1**2), power, samples=20, seed=2)
    >>> result.field.shape, result.samples.shape, result.fit.ok
    ((64,), (20, 64), True)
    >>> total, error = result.expectation(np.sum)  # of the sum over all cells
    """

    space: Space
    field: Floats
    report: Report
    std: Floats | None = None
    latent: Floats | None = None
    latent_std: Floats | None = None
    samples: Floats | None = None
    spectrum: Spectrum | None = None
    chain: Chain | None = None
    alm: NDArray[np.complex128] | None = None
    noise_variance: Floats | None = None
    gains: Gains | None = None
    fit: Fit | None = None
    metadata: Metadata = dataclasses.field(default_factory=Metadata)
    images: Mapping[str, Floats] = dataclasses.field(default_factory=dict)

    @property
    def dates(self) -> NDArray[np.datetime64] | None:
        """The date of each cell, for a series that came with dates."""
        axes = self.metadata.axes
        if not (isinstance(self.space, Grid) and len(axes) == 1 and axes[0].epoch):
            return None
        return axes[0].dates(self.metadata.centres(self.space))

    def expectation(self, function: Callable[[Floats], ArrayLike]) -> tuple[Floats, Floats]:
        """The posterior mean and standard deviation of any function of a draw of the field."""
        if self.space._team.is_distributed:
            raise ValueError(
                "expectation does not work on a distributed grid, where the function would see "
                "only a slab. Loop over samples, and combine the ranks' parts with grid.comm."
            )
        if self.samples is None or len(self.samples) < 2:
            raise ValueError("This needs two or more draws. Ask for samples, and keep them.")
        values = np.array([function(np.asarray(draw)) for draw in self.samples])
        return values.mean(axis=0), values.std(axis=0, ddof=1)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, whole or not at all: as FITS, NIfTI or TIFF by its name, else HDF5.

        On a distributed grid all ranks call it, and each writes its own slabs into one HDF5 file.
        """
        target, team = Path(path).expanduser(), self.space._team
        if team.is_distributed:
            with team.together("result.save"):
                require_savable(self.space, target)
                _require_same_path(team, target)
                record = _to_record(self)
                with shared_file(team, target) as temporary:
                    _container(fits=False).write(record, temporary, self.space)
            return
        if nifti.is_nifti(target) or tiff.is_tiff(target):
            (tiff if tiff.is_tiff(target) else nifti).write(_to_record(self), target)
            return
        container = _container(fits=target.name.lower().endswith(_FITS_ENDINGS))
        with whole_or_not_at_all(target) as temporary:
            container.write(_to_record(self), temporary)

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, data: ArrayLike | None = None
    ) -> Any:
        """Draw the data, the field, its uncertainty, its spectrum and the fit check.

        A result of `fieldwright.applications` gives the very picture of its command. That of a
        method, or from a file, does not hold its data: give them, or else a posterior draw takes
        their place if one was kept.

        Parameters
        ----------
        path
            A picture to write, in the format that its name ends in, such as ``.png`` or ``.pdf``.
            Without it the figure is pyplot's: a notebook shows it, and so does ``pyplot.show()``.
        data
            To show beside the field. They have its shape, with NaN where nothing was observed.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return hooks.plot(self, path, data)

    def to_xarray(self) -> Any:
        """The maps and the spectrum, with labelled axes. It needs the extra ``xarray``.

        A grid's dimensions have the input's names, or else ``x0``, ``x1`` and ``x2``, and the
        cells' centres as coordinates. The sphere's is ``pixel``, in RING order. Both have ``lon``
        and ``lat`` in degrees if they lie on the sky. Further dimensions are ``stokes`` and
        ``sample``; ``power`` and ``power_std`` run over ``k`` or ``ell``, and with polarisation
        over ``spectrum``. Units that are known are in each variable's ``attrs["units"]``.

        Returns
        -------
        xarray.Dataset
            It shares the result's memory. ``alm``, the residuals, the chain and the gains are left
            out.
        """
        from fieldwright.results.labelled import to_dataset

        self._require_whole("to_xarray")
        return to_dataset(self)

    def _require_whole(self, name: str) -> None:
        if self.space._team.is_distributed:
            raise ValueError(
                f"{name} does not work on a distributed result, of which a rank has only a slab. "
                "Save it, and read it with fieldwright.load without comm."
            )

    def _held(self) -> list[str]:
        names = (*_ARRAYS, "spectrum", "chain", "gains")
        return [name for name in names if getattr(self, name) is not None]

    def __repr__(self) -> str:
        """One line, which never starts a fit check that is still due."""
        state = "converged" if self.report.converged else "NOT converged"
        if self.fit is not None and self.fit._is_computed:
            state += ", fit ok" if self.fit.ok else ", POOR fit"
        held = ", ".join(self._held())
        return f"<Reconstruction by {self.report.method} on {self.space}, {state}: {held}>"

    def __str__(self) -> str:
        return summary.as_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return summary.as_html(self)


def require_savable(space: Space, path: Path) -> None:
    require_savable_by(team_of(space), path)


def require_savable_by(team: Team, path: Path) -> None:
    """Refuses a format that the ranks of a distributed grid cannot write."""
    kind = "FITS" if path.name.lower().endswith(_FITS_ENDINGS) else image_format(path)
    if kind and team.is_distributed:
        raise ValueError(
            f"{kind} does not work on a distributed grid. Save the result as HDF5, such as "
            "result.h5. One process with enough memory can then load and convert it."
        )


def _require_same_path(team: Team, path: Path) -> None:
    if (first := team.first(path)) != path:
        raise ValueError(f"path is {path} here, but {first} on rank 0. Give all ranks the same.")


def load(path: str | os.PathLike[str], *, comm: Any = None) -> Reconstruction:
    """Read a result that `Reconstruction.save` or a command wrote, in this or an earlier version.

    Parameters
    ----------
    path
        An HDF5, FITS, NIfTI or TIFF file.
    comm
        An mpi4py communicator. All its ranks then make this call, and each reads only its slabs.
        It takes an HDF5 file of a grid with two or three axes, written on any number of ranks.

    Returns
    -------
    Reconstruction
        Fields of a grid in HDF5 that do not fit in memory stay on disk. Indexing them, as in
        ``result.field[10]`` or ``result.samples[0, 10]``, reads only the planes that it needs.

    Examples
    --------
    >>> observed = fw.Gaussian(np.random.default_rng(1).normal(0, 1, 32), 0.5)
    >>> fw.wiener_filter(fw.Grid(32, 32.0), observed, lambda k: 0.5 + 0 * k).save("result.h5")
    >>> fw.load("result.h5").field.shape
    (32,)
    """
    source, team = Path(path).expanduser(), team_of_comm(comm)
    with team.together("load"):
        _require_same_path(team, source)
        return _load(source, comm)


def _load(source: Path, comm: Any) -> Reconstruction:
    with source.open("rb") as file:
        start = file.read(6)
    # Releases that wrote format version 1 gave HDF5 for any name but that of FITS.
    is_nifti = nifti.is_nifti(source) and not start.startswith(b"\x89HDF")
    container = nifti if is_nifti else _container(fits=start.startswith(_FITS_OR_GZIP_MAGIC))
    container = tiff if start.startswith((b"II", b"MM")) else container
    is_hdf5 = hasattr(container, "read_result")
    if comm is not None and not is_hdf5:
        raise ValueError(f"Only HDF5 is read in slabs, and {source} is not. Read it without comm.")

    def layout(description: dict[str, Any]) -> tuple[Space, list[str]]:
        return _space(description, comm), [*_SLABS, *description.get("images", ())]

    try:
        record = container.read_result(source, layout) if is_hdf5 else container.read(source)
        return _from_record(record, comm)
    except (OSError, KeyError, EOFError) as error:
        raise ValueError(f"{source} is damaged or is not a fieldwright result: {error}") from error


def _container(*, fits: bool) -> ModuleType:
    """Imported late, since astropy and h5py take a second to load."""
    if fits:
        from fieldwright.results import fits as fits_container

        return fits_container
    from fieldwright.results import hdf5

    return hdf5


def _to_record(result: Reconstruction) -> Record:
    kind = "grid" if isinstance(result.space, Grid) else "sphere"
    description: dict[str, Any] = {
        "space": {"kind": kind, **dataclasses.asdict(result.space)},
        "report": dataclasses.asdict(result.report),
    }
    if description["space"].get("stokes") == "I":  # earlier releases then open the file too
        del description["space"]["stokes"]
    if result.metadata != Metadata():
        description["metadata"] = result.metadata.describe()
    arrays = {name: getattr(result, name) for name in _ARRAYS} | {"times": result.metadata.times}
    if result.spectrum is not None:
        description["spectrum_limits"] = result.spectrum.limits
        arrays |= {f"spectrum_{name}": getattr(result.spectrum, name) for name in _SPECTRUM_COLUMNS}
    if result.chain is not None:
        tables = {part: getattr(result.chain, part) for part in _CHAIN_TABLES}
        description["chain"] = {part: list(table) for part, table in tables.items()}
        arrays |= {f"chain_{name}": table[name] for table in tables.values() for name in table}
    if result.gains is not None:
        description["stations"] = list(result.gains.stations)
        arrays |= result.gains._arrays()
    if result.fit is not None:
        verdict = result.fit._verdict
        description["fit"] = {name: getattr(verdict, name) for name in _FIT_ENTRIES}
        description["fit"]["residual_ratio"] = (
            None if np.isnan(verdict.residual_ratio) else verdict.residual_ratio
        )
        arrays |= {"fit_residuals": verdict.residuals, "fit_bands": verdict.bands}
    if result.images:
        description["images"] = list(result.images)
        arrays |= result.images
    held = {name: array for name, array in arrays.items() if array is not None}
    return Record(description | {"arrays": list(held)}, held, (*_SLABS, *result.images))


def _space(description: dict[str, Any], comm: Any) -> Space:
    arguments = dict(description["space"])
    if arguments.pop("kind") == "grid":
        return Grid(**arguments, comm=comm)
    if comm is not None:
        raise ValueError("A sphere cannot be distributed. Read its result without comm.")
    return Sphere(**arguments)


def _from_record(record: Record, comm: Any = None) -> Reconstruction:
    description = record.description
    arrays: dict[str, Any] = record.arrays
    spectrum = None
    if "spectrum_limits" in description:
        columns = {name: arrays.pop(f"spectrum_{name}", None) for name in _SPECTRUM_COLUMNS}
        kind = Spectrum if np.ndim(columns["power"]) == 1 else PolarisedSpectrum
        spectrum = kind(**columns, limits=description["spectrum_limits"])
    chain = None
    if "chain" in description:
        tables = {
            part: {name: arrays.pop(f"chain_{name}") for name in description["chain"][part]}
            for part in _CHAIN_TABLES
        }
        kinds = {"amplitude": SpectrumChain, "power": PolarisedChain}
        chain = next((kinds[name] for name in kinds if name in tables["traces"]), Chain)(**tables)
    fit = None
    if "fit" in description:
        entries: dict[str, Any] = {
            name: np.nan if value is None else value for name, value in description["fit"].items()
        }
        # NIfTI may have had no room for the residuals.
        entries |= {
            "residuals": arrays.pop("fit_residuals", np.empty(0)),
            "bands": arrays.pop("fit_bands"),
        }
        fit = Fit(Verdict(**entries))
    metadata = Metadata.from_description(description, arrays.pop("times", None))
    if "stations" in description:
        arrays["gains"] = Gains._taken_from(arrays, description["stations"])
    return Reconstruction(
        chain=chain,
        fit=fit,
        metadata=metadata,
        images={name: arrays.pop(name) for name in description.get("images", ()) if name in arrays},
        space=_space(description, comm),
        report=Report(**description["report"]),
        spectrum=spectrum,
        **arrays,
    )

"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

from fieldwright.applications import defaults
from fieldwright.readers.maps import Ordering

_OUTPUT_HELP = "The result: FITS if it ends in .fits, else HDF5. A PNG is written beside it."

Out = Annotated[Path, Option("--out", "-o", help=_OUTPUT_HELP)]
OrderingOption = Annotated[
    Ordering | None, Option(case_sensitive=False, help="Of maps whose files do not give theirs.")
]
TableOption = Annotated[
    str | None,
    Option(
        "--table",
        metavar="NAME",
        help="Of several tables or arrays in the input: a name, or a number from 1.",
    ),
]
Radians = Annotated[
    bool | None, Option("--radians/--degrees", help="The unit of the angles, if not the usual one.")
]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace the files that the command writes.")
]
Strict = Annotated[
    bool, Option("--strict", help="Exit with 4 if the data do not fit the model, after writing.")
]
Samples = Annotated[int, Option(min=0, help="Posterior draws for the uncertainty; 0 for none.")]
KeepSamples = Annotated[bool, Option("--keep-samples", help="Store the draws in the result.")]
Tol = Annotated[float, Option(help="The relative error of each solve's field.")]
MaxIterations = Annotated[int, Option(min=1, help="For each solve.")]
Seed = Annotated[int | None, Option(min=0, help="Repeats the draws.")]
Threads = Annotated[int | None, Option(min=1, help="By default, all.")]

Smoothness = Annotated[
    float, Option(help="How much an inferred spectrum's slope may change over an e-fold of k.")
]

Steps = Annotated[
    int | None,
    Option(
        "--steps",
        "--sample",
        min=2,
        help="Draws of each chain. By default gibbs takes 500, and joint runs until converged.",
    ),
]
Warmup = Annotated[int | None, Option(min=0, help="The steps of a chain before those.")]
Chains = Annotated[
    int | None, Option(min=1, help="By default one for each MPI rank; for joint, at least two.")
]
BinsOption = Annotated[
    str | None, Option(help="Of a sampled spectrum: a number, or edges with commas between.")
]
Thin = Annotated[int | None, Option(min=0, help="Keep the field of every n-th step.")]
JointLink = Annotated[
    defaults.JointLink | None,
    Option(help="For joint: what makes the field of a Gaussian one. By default identity."),
]
ImagingMethod = Annotated[
    defaults.ImagingMethod,
    Option(help="nonlinear is the quick filter; joint samples field and spectrum exactly."),
]

SAMPLES = defaults.SAMPLES
TOL = defaults.TOL
MAX_ITERATIONS = defaults.MAX_ITERATIONS
SMOOTHNESS = defaults.SMOOTHNESS

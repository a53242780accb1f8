"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

from fieldwright.applications import defaults
from fieldwright.readers.maps import Ordering

_OUTPUT_HELP = "The result: FITS if it ends in .fits, else HDF5. A PNG is written beside it."

Out = Annotated[Path, Option("--out", "-o", help=_OUTPUT_HELP)]
OrderingOption = Annotated[
    Ordering | None,
    Option(case_sensitive=False, help="The pixel order of maps whose files do not state it."),
]
TableOption = Annotated[
    str | None,
    Option(
        "--table",
        metavar="NAME",
        help="Which of several tables or arrays to read: a name, or a number from 1.",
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
MaxIterations = Annotated[int, Option(min=1, help="The limit on the iterations of each solve.")]
Seed = Annotated[int | None, Option(min=0, help="The random seed, which repeats the draws.")]
Threads = Annotated[int | None, Option(min=1, help="The number of threads. By default, all.")]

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
Warmup = Annotated[
    int | None, Option(min=0, help="The steps that tune a chain, and are discarded.")
]
Chains = Annotated[
    int | None,
    Option(
        min=1,
        help="The number of chains. By default one for each MPI rank; for joint, at least two.",
    ),
]
BinsOption = Annotated[
    str | None,
    Option(help="The bins of a sampled spectrum: a number, or edges with commas between."),
]
Thin = Annotated[int | None, Option(min=0, help="Keep the field of every n-th step.")]
JointLink = Annotated[
    defaults.JointLink | None,
    Option(help="For joint: the field is this function of a Gaussian field. By default identity."),
]
ImagingMethod = Annotated[
    defaults.ImagingMethod,
    Option(help="nonlinear is the quick filter; joint samples field and spectrum exactly."),
]

SAMPLES = defaults.SAMPLES
TOL = defaults.TOL
MAX_ITERATIONS = defaults.MAX_ITERATIONS
SMOOTHNESS = defaults.SMOOTHNESS

"""``fieldwright config``"""

import shlex
from typing import Annotated

from typer import Option

from fieldwright.installation import INCLUDE_FOLDER, LIBRARY_FOLDER


def _quoted(*flags: str) -> str:
    return " ".join(flag if " " not in flag else shlex.quote(flag) for flag in flags)


def config(
    cflags: Annotated[bool, Option("--cflags", help="The compiler's flags.")] = False,
    libs: Annotated[bool, Option("--libs", help="The linker's flags.")] = False,
    cmake_dir: Annotated[
        bool, Option("--cmake-dir", help="The value of fieldwright_DIR, for find_package.")
    ] = False,
    pkgconfig_dir: Annotated[
        bool, Option("--pkgconfig-dir", help="The folder to add to PKG_CONFIG_PATH.")
    ] = False,
    fortran_source: Annotated[
        bool, Option("--fortran-source", help="The source of the Fortran module.")
    ] = False,
) -> None:
    """Print what a C, C++, Fortran or Cython build needs to use the library."""
    answers = (
        (fortran_source, INCLUDE_FOLDER / "fieldwright" / "fieldwright.f90"),
        (cflags, _quoted(f"-I{INCLUDE_FOLDER}")),
        (libs, _quoted(f"-L{LIBRARY_FOLDER}", f"-Wl,-rpath,{LIBRARY_FOLDER}", "-lfieldwright")),
        (cmake_dir, LIBRARY_FOLDER / "cmake" / "fieldwright"),
        (pkgconfig_dir, LIBRARY_FOLDER / "pkgconfig"),
    )
    wanted = [answer for asked, answer in answers if asked]
    if not wanted:
        raise ValueError("Give --cflags, --libs, --cmake-dir, --pkgconfig-dir or --fortran-source.")
    print(*wanted)

"""Where the installed package keeps the C library and the files that go with it."""

from pathlib import Path

from fieldwright import _core

# In an editable install, this is not the folder of the Python sources.
_COMPILED = Path(_core.__file__).parent

INCLUDE_FOLDER = _COMPILED / "include"
LIBRARY_FOLDER = _COMPILED / "lib"


def get_include() -> str:
    """The folder to put on a compiler's include path, for ``<fieldwright/fieldwright.h>``.

    Returns
    -------
    str
        The library is in the folder ``lib`` beside it; ``fieldwright config`` prints all flags.

    Examples
    --------
    >>> from pathlib import Path
    >>> Path(fw.get_include(), "fieldwright/fieldwright.h").exists()
    True
    """
    return str(INCLUDE_FOLDER)

"""Two modules that call the C interface.

python setup.py build_ext --inplace
python -c 'import heat, series; heat.check(); series.check()'
"""

from pathlib import Path

import fieldwright
from Cython.Build import cythonize
from setuptools import Extension, setup

library_folder = str(Path(fieldwright.get_include()).with_name("lib"))
extensions = [
    Extension(
        name,
        [f"{name}.pyx"],
        include_dirs=[fieldwright.get_include()],
        libraries=["fieldwright"],
        library_dirs=[library_folder],
        runtime_library_dirs=[library_folder],
    )
    for name in ("heat", "series")
]
setup(name="examples", ext_modules=cythonize(extensions, language_level=3))

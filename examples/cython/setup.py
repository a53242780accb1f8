"""python setup.py build_ext --inplace && python -c 'import heat; heat.check()'"""

from pathlib import Path

import fieldwright
from Cython.Build import cythonize
from setuptools import Extension, setup

library_folder = str(Path(fieldwright.get_include()).with_name("lib"))
extension = Extension(
    "heat",
    ["heat.pyx"],
    include_dirs=[fieldwright.get_include()],
    libraries=["fieldwright"],
    library_dirs=[library_folder],
    runtime_library_dirs=[library_folder],
)
setup(name="heat", ext_modules=cythonize(extension, language_level=3))

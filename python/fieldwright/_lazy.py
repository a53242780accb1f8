"""Packages that import each public name at its first use (PEP 562).

The methods bring SciPy, which takes longer to load than a small problem takes to solve.
"""

import importlib
import importlib.util
import sys
from types import ModuleType
from typing import Any


def export(name: str, homes: dict[str, str]) -> None:
    """``homes`` gives, for modules within the package ``name``, their names with blanks between."""
    home_of = {each: home for home, names in homes.items() for each in names.split()}

    class Package(ModuleType):
        def __getattr__(self, wanted: str) -> Any:
            if wanted in home_of:
                module = importlib.import_module(f"{name}.{home_of[wanted]}")
                return vars(self).setdefault(wanted, getattr(module, wanted))
            if wanted.isalpha() and importlib.util.find_spec(f"{name}.{wanted}"):
                return importlib.import_module(f"{name}.{wanted}")
            raise AttributeError(f"module {name!r} has no attribute {wanted!r}")

        def __setattr__(self, key: str, value: Any) -> None:
            # Importing a module would otherwise hide a function of the same name.
            if key not in home_of or not isinstance(value, ModuleType):
                super().__setattr__(key, value)

        def __dir__(self) -> list[str]:
            return sorted({*vars(self), *self.__all__})

    sys.modules[name].__class__ = Package

"""Adds ``.hsi`` to xarray without importing it: xarray alone takes longer to load than ``--help`` may."""

import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _deferred(class_name: str) -> Callable[[Any], Any]:
    def accessor(xarray_object: Any) -> Any:
        return getattr(importlib.import_module("hsi_xr.accessor"), class_name)(xarray_object)

    return accessor


def _register(xarray: ModuleType) -> None:
    xarray.register_dataarray_accessor("hsi")(_deferred("CubeAccessor"))
    xarray.register_dataset_accessor("hsi")(_deferred("DatasetAccessor"))


class _RegisterOnImport:
    """An import finder that lets the usual ones load xarray, and registers straight afterwards."""

    searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "xarray" or self.searching:
            return None
        self.searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self.searching = False
        if spec is None or spec.loader is None:
            return None
        execute = spec.loader.exec_module

        def execute_and_register(module: ModuleType) -> None:
            execute(module)
            if module.__name__ == name:
                sys.meta_path.remove(self)
                _register(module)

        spec.loader.exec_module = execute_and_register  # type: ignore[method-assign]
        return spec


def register_accessors() -> None:
    if "xarray" in sys.modules:
        _register(sys.modules["xarray"])
    else:
        sys.meta_path.insert(0, _RegisterOnImport())

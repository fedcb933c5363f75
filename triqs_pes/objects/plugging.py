"""Add a method to the Gf classes, and our classes to HDFArchive, whenever those are imported.

Importing TRIQS ourselves would be slow, would print, and would load it into programs that use
arrays alone. So we wait for the user's own import, whether it comes before ours or after.
"""

import sys
from collections.abc import Callable, Iterable
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from .library import DCORELIB

GF_MODULES = ("triqs.gfs", "triqs.gf", DCORELIB)
FORMAT_MODULES = ("h5.formats", "dcorelib.triqs_compat.h5.formats")


class _AfterImport(MetaPathFinder):
    def __init__(self, actions: dict[str, Callable[[ModuleType], None]]) -> None:
        self._actions = actions

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in self._actions else None
        if spec is None or spec.loader is None:
            return None
        execute = spec.loader.exec_module

        def execute_then_act(module: ModuleType) -> None:
            execute(module)
            self._actions[name](module)

        spec.loader.exec_module = execute_then_act  # type: ignore[method-assign]
        return spec


def plug_in(method: Callable[..., Any], stored_classes: Iterable[type]) -> None:
    def add_method(module: ModuleType) -> None:
        for name in ("Gf", "BlockGf", "Block2Gf"):
            if hasattr(module, name):
                setattr(getattr(module, name), method.__name__, method)

    def register(module: ModuleType) -> None:
        for cls in stored_classes:
            try:
                module.register_class(cls)
            except AssertionError:  # registered already, before triqs_pes was reloaded
                continue

    actions = dict.fromkeys(GF_MODULES, add_method) | dict.fromkeys(FORMAT_MODULES, register)
    for name, action in actions.items():
        if name in sys.modules:
            action(sys.modules[name])
    sys.meta_path.insert(0, _AfterImport(dict(actions)))

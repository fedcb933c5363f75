"""Which library an object belongs to."""

from importlib import import_module
from types import ModuleType
from typing import Any

from ..errors import InputError

DCORELIB = "dcorelib.triqs_compat.gf"


def is_dcorelib(thing: Any) -> bool:
    return any(cls.__module__.startswith("dcorelib.") for cls in type(thing).__mro__)


def is_a(thing: Any, class_name: str) -> bool:
    return any(cls.__name__ == class_name for cls in type(thing).__mro__)


def triqs_module() -> ModuleType:
    try:
        return import_module("triqs.gfs")  # 4.0, where triqs.gf is a shim that warns
    except ModuleNotFoundError:
        try:
            return import_module("triqs.gf")
        except ModuleNotFoundError:
            raise InputError("this needs TRIQS, which is not installed in this Python") from None


def library_of(thing: Any) -> ModuleType:
    return import_module(DCORELIB) if is_dcorelib(thing) else triqs_module()

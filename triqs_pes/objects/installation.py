"""Which TRIQS this Python has, and whether it works."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .library import triqs_module


def find_triqs() -> tuple[str, Path] | None:
    """The version and the folder of TRIQS, or None. One that is there but cannot be imported is an error."""
    spec = find_spec("triqs")
    if spec is None or spec.origin is None:  # A plain folder of that name is no installation.
        return None
    folder = Path(spec.origin).parent
    try:
        triqs_module()
        import_module("h5")
        return import_module("triqs.version").version, folder
    except Exception as fault:  # A compiled module that does not match its libraries can raise anything.
        cause = fault.__context__ if isinstance(fault, InputError) else fault
        raise InputError(
            f"the TRIQS in {folder} cannot be imported ({cause!r}); if its NumPy was replaced by "
            f"{np.__version__}, install the one that it was built with, "
            "which is 'numpy<2' for conda's TRIQS 3.1 and 3.2"
        ) from None


def read_with_triqs(path: Path, key: str) -> Any:
    """An object from an archive, as TRIQS's own reader builds it."""
    with import_module("h5").HDFArchive(str(path), "r") as archive:
        return archive[key]

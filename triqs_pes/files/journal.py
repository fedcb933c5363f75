"""The finished fits of a long command, kept so that an interrupted run can resume."""

import hashlib
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np


class Journal:
    """One small file for each fit, named after everything that the fit depends on."""

    def __init__(self, output: Path) -> None:
        self.folder = output.with_name(f".{output.name}.resume")

    def _path(self, fingerprint: str) -> Path:
        return self.folder / f"{hashlib.sha256(fingerprint.encode()).hexdigest()[:32]}.npz"

    def load(self, fingerprint: str) -> dict[str, Any] | None:
        try:
            with self._path(fingerprint).open("rb") as file, np.load(file, allow_pickle=False) as stored:
                return {key: value.item() if value.ndim == 0 else value for key, value in stored.items()}
        except (OSError, ValueError, EOFError, BadZipFile):  # absent, or cut short by the interruption
            return None

    def save(self, fingerprint: str, stored: dict[str, Any]) -> None:
        with suppress(OSError):  # losing the way to resume must not lose the run
            self.folder.mkdir(exist_ok=True)
            np.savez(self._path(fingerprint), **stored)

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

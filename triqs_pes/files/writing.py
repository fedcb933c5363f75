"""Change a file completely or not at all.

The new content is built in a hidden file beside the target, which then takes its place in one
rename. A run that is killed leaves at most that hidden file, and the next run reuses it.
"""

import fcntl
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import h5py

from ..errors import InputError
from .hdf5 import open_archive, stored_size, write_value

BLOCK = 2**20


def check_writable(path: Path, overwrite: bool, keys: Iterable[str] | None = None) -> None:
    """Refuse early, before a long fit. With `keys`, the file is an archive that may be added to."""
    path = path.resolve()
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent}; create it, or write elsewhere")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file; name one to write to")
    if not os.access(path.parent, os.W_OK) or (
        path.exists() and not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222)
    ):
        raise InputError(f"{path} is not writable; write elsewhere")
    if not path.exists():
        return
    if keys is None:
        if not overwrite:
            raise InputError(f"{path} exists; choose another name, or ask to overwrite it (--overwrite)")
        return
    with open_archive(path) as archive:
        for key in keys:
            if key in archive and not overwrite:
                raise InputError(
                    f"{path} already holds {key!r}; choose another name, or ask to overwrite it (--overwrite)"
                )


def _lock(file: IO[bytes], path: Path) -> None:
    """HDF5 locks its files in the same way, so this also keeps clear of a running solver."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"{path} is locked by another program that has it open; close that first") from None
    except OSError:  # some cluster file systems have no locks
        return


@contextmanager
def _replacing(path: Path) -> Iterator[tuple[Path, IO[bytes]]]:
    path = path.resolve()
    partial = path.with_name(f".{path.name}.partial")
    try:
        with ExitStack() as stack:
            if path.exists():
                _lock(stack.enter_context(path.open("rb")), path)
            descriptor = os.open(partial, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            file = stack.enter_context(os.fdopen(descriptor, "r+b"))
            _lock(file, path)
            try:
                file.truncate(0)
                yield partial, file
                file.flush()
                os.fsync(file)
                if path.exists():
                    shutil.copymode(path, partial)
                os.replace(partial, path)
            except BaseException:
                partial.unlink(missing_ok=True)
                raise
    except OSError as fault:
        raise InputError(
            f"{path} could not be written ({fault.strerror or fault}) and is unchanged; "
            "make room, or write elsewhere"
        ) from None


def write_bytes(path: Path, content: bytes, overwrite: bool) -> None:
    check_writable(path, overwrite)
    with _replacing(path) as (_, file):
        file.write(content)


def write_archive(path: Path, values: dict[str, Any], overwrite: bool) -> None:
    """Add values to an archive, which is created if need be."""
    check_writable(path, overwrite, values)
    with _replacing(path) as (partial, file):
        if path.exists():
            with path.open("rb") as original:
                shutil.copyfileobj(original, file, BLOCK)
        else:
            h5py.File(partial, "w", locking=False).close()
            file.seek(0, os.SEEK_END)
        # HDF5 does not recover from a full disk, so claim the room first. It trims what it leaves.
        remaining = stored_size(values) + 2**16
        while remaining > 0:
            remaining -= file.write(bytes(min(remaining, BLOCK)))
        file.flush()
        with h5py.File(partial, "r+", locking=False) as archive:
            for key, value in values.items():
                _check_stays_inside(archive, key)
                if key in archive:
                    del archive[key]
                write_value(archive, key, value)


def _check_stays_inside(archive: h5py.File, key: str) -> None:
    parts = key.strip("/").split("/")
    for depth in range(1, len(parts)):
        parent = "/".join(parts[:depth])
        link = archive.get(parent, getlink=True)
        if link is None:
            return
        if isinstance(link, h5py.ExternalLink) or not isinstance(archive[parent], h5py.Group):
            raise InputError(f"{parent!r} is not a group of this archive; choose another name than {key!r}")

"""Read a file that a job may be writing, without a lock that the job could trip over.

A solver that opens its archive for each write dies if it finds a lock. So we take none. We look for
the solver's own lock instead, and afterwards check that the file has not changed.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from ..errors import InputError

Version: TypeAlias = tuple[int, int, int] | None  # inode, size and time of the last write; None for no file
LOCKS = Path("/proc/locks")


def version(path: Path) -> Version:
    """Something that changes whenever the file is written or replaced."""
    try:
        if not path.is_file():  # Opening a pipe would wait for its other end.
            return None
        with path.open("rb") as file:  # NFS answers a mere stat from its cache
            status = os.fstat(file.fileno())
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def check_unchanged(path: Path, before: Version) -> None:
    if version(path) != before:
        raise InputError(f"another program has just written {path}, so nothing was stored; try again")


@contextmanager
def watching(path: Path) -> Iterator[None]:
    """Refuse what was read inside if the file changed meanwhile. That also explains any other fault."""
    before = version(path)
    try:
        yield
    except Exception:
        check_unchanged(path, before)
        raise
    check_unchanged(path, before)


def has_writer(path: Path) -> bool:
    """Whether a program holds the lock that HDF5 takes for writing."""
    with path.open("rb") as file:
        try:
            os.lockf(file.fileno(), os.F_TEST, 0)  # This sees such a lock on NFS and on macOS.
        except (BlockingIOError, PermissionError):
            return True
        except OSError:
            pass  # This file system has no locks.
        return _has_local_writer(os.fstat(file.fileno()))


def _has_local_writer(status: os.stat_result) -> bool:
    """Linux lists each lock as a line such as "1: FLOCK ADVISORY WRITE PID MAJOR:MINOR:INODE 0 EOF"."""
    try:
        locks = [line.split()[1:6] for line in LOCKS.read_text().splitlines()]
    except OSError:
        return False
    device = f"{os.major(status.st_dev):02x}:{os.minor(status.st_dev):02x}:"
    return any(
        # Btrfs and overlays list another device than stat gives.
        place.startswith(device) or _has_open(process, status)
        for kind, _, access, process, place in locks
        if (kind, access) == ("FLOCK", "WRITE") and place.endswith(f":{status.st_ino}")
    )


def _has_open(process: str, status: os.stat_result) -> bool:
    try:
        return any(os.path.samestat(link.stat(), status) for link in Path(f"/proc/{process}/fd").iterdir())
    except OSError:
        return False

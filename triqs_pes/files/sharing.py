"""Whether another program has a file open, and whether that can be known at all.

HDF5 marks an open file by a lock, but sites switch that off, and some file systems have no locks
that reach other machines. For a disk that this machine alone uses, Linux can tell without them.
"""

import fcntl
import os
import re
import signal
from pathlib import Path

from ..errors import InputError

MOUNTS = Path("/proc/self/mounts")
LOCAL_FILE_SYSTEMS = ("ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "tmpfs", "overlay")
# Mount options of NFS and Lustre with which a lock succeeds, but no other machine sees it.
LOCAL_LOCKS = {"nolock", "local_lock=all", "local_lock=flock", "localflock"}


def claim(descriptor: int, path: Path) -> None:
    """Lock a file until it is closed, or refuse if it is in use. NFS needs it open for writing."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise InputError(f"{path} is locked by another program that has it open; close that first") from None
    except OSError:
        pass  # no locks here, which `blind_spot` reports
    if _is_open_elsewhere(descriptor, path):
        raise InputError(f"{path} is open in another program, or elsewhere in this one; close that first")


def blind_spot(path: Path) -> str | None:
    """Why `claim` might overlook a program that has this archive open, if it might."""
    descriptor = os.open(path, os.O_RDWR)
    try:
        if _is_open_elsewhere(descriptor, path) is not None:
            return None
        if os.environ.get("HDF5_USE_FILE_LOCKING") in ("FALSE", "0"):
            return "HDF5_USE_FILE_LOCKING switches HDF5's locks off"
        if options := LOCAL_LOCKS & _mount(path)[1]:
            return f"its disk is mounted with {options.pop()}"
        try:
            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            return None
        except OSError:
            return "its file system has no locks"
        return None
    finally:
        os.close(descriptor)


def _is_open_elsewhere(descriptor: int, path: Path) -> bool | None:
    """Linux grants the owner a write lease only on a file that nobody else has open. None: unknown."""
    if _mount(path)[0] not in LOCAL_FILE_SYSTEMS:
        return None
    try:
        # Whoever opens the file during the lease signals us, by default fatally. SIGURG is ignored.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_WRLCK)
    except BlockingIOError:
        return True
    except OSError:
        return None
    fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    return False


def _mount(path: Path) -> tuple[str, set[str]]:
    """The type and the options of the file system that holds a resolved path."""
    try:
        table = MOUNTS.read_bytes()
    except OSError:
        return "unknown", set()
    kind, options, depth = "unknown", "", 0
    for line in table.splitlines():
        _, escaped, its_kind, its_options, *_ = os.fsdecode(line).split(" ")
        folder = Path(re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), escaped))
        if path.is_relative_to(folder) and len(folder.parts) >= depth:  # a later mount hides an earlier
            kind, options, depth = its_kind, its_options, len(folder.parts)
    return kind, set(options.split(","))

"""Find out whether another program has a file open, or why that cannot be known.

HDF5 locks a file while it is open. But sites switch that off, and many cluster file systems do not
show a lock to other machines. On a disk that only this machine uses, Linux can tell without locks.
"""

import fcntl
import os
import re
import signal
import subprocess
import tempfile
from pathlib import Path

from ..errors import InputError

MOUNTS = Path("/proc/self/mounts")
LOCAL_FILE_SYSTEMS = {"ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "tmpfs", "overlay"}
LOCAL_FILE_SYSTEMS |= {"bcachefs", "ecryptfs", "exfat", "vfat", "ntfs3", "fuseblk", "apfs", "hfs"}
# A lock is trusted only where it is known to reach other machines. On GPFS and BeeGFS it succeeds
# but stays on one node, and no mount option says so.
SHARING_LOCKS = {"nfs", "nfs4", "lustre", "ceph"}
# With these mount options, NFS and Lustre keep their locks to one node too.
LOCAL_LOCKS = {"nolock", "nolocks", "locallocks", "local_lock=all", "local_lock=flock", "localflock"}


def claim(descriptor: int, path: Path) -> None:
    """Lock a file until it is closed, or refuse if it is in use. NFS needs it open for writing."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise InputError(f"{path} is locked by another program that has it open; close that first") from None
    except OSError:
        pass  # This file system has no locks, which `blind_spot` reports.
    if _is_open_elsewhere(descriptor, path):
        raise InputError(f"{path} is open in another program, or elsewhere in this one; close that first")


def blind_spot(path: Path) -> str | None:
    """The reason why `claim` might overlook a program that has this archive open, if there is one."""
    kind, options = _mount(path)
    with path.open("r+b") as file:
        if _is_open_elsewhere(file.fileno(), path) is not None:
            return None
    if os.environ.get("HDF5_USE_FILE_LOCKING") in ("FALSE", "0"):
        return "HDF5_USE_FILE_LOCKING switches HDF5's locks off"
    if kind not in LOCAL_FILE_SYSTEMS | SHARING_LOCKS:
        return f"its file system ({kind}) is not known to show locks to other machines"
    if options & LOCAL_LOCKS:
        return f"its disk is mounted with {min(options & LOCAL_LOCKS)}"
    with tempfile.TemporaryFile(dir=path.parent) as probe:  # A job could trip over a lock on the archive.
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError:
            return "its file system has no locks"
    return None


def _is_open_elsewhere(descriptor: int, path: Path) -> bool | None:
    """Ask Linux for a write lease, which it grants only if nobody else has the file open. None: unknown."""
    if _mount(path)[0] not in LOCAL_FILE_SYSTEMS or not hasattr(fcntl, "F_SETLEASE"):
        return None
    try:
        # Whoever opens the file during the lease sends us a signal. The default one would kill us.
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
    kind, options, depth = "unknown", "", 0
    for escaped, its_kind, its_options in _mount_table():
        folder = Path(re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), escaped))
        if path.is_relative_to(folder) and len(folder.parts) >= depth:  # a later mount hides an earlier one
            kind, options, depth = its_kind, its_options, len(folder.parts)
    return kind, set(re.split(", ?", options))


def _mount_table() -> list[tuple[str, str, str]]:
    """The folder, the type and the options of each mount. macOS has no /proc, but a command for them."""
    try:
        if MOUNTS.exists():
            return re.findall(r"(?m)^\S* (\S+) (\S+) (\S+)", os.fsdecode(MOUNTS.read_bytes()))
        listing = subprocess.run(["mount"], capture_output=True, check=False).stdout
    except OSError:
        return []
    return re.findall(r"(?m) on (/.*) \((\w+)(.*)\)$", os.fsdecode(listing))

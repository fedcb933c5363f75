"""Build the new content in a hidden file beside the target, and then let it replace the target.

That takes one rename. If a rename would cost the target a hard link, its owner or an attribute, the
content is copied into the target instead.
"""

import errno
import os
import re
import secrets
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from ...errors import InputError
from ..archive.hdf5 import open_archive, stored_size, write_value
from ..sharing import blind_spot, claim
from ..watching import Version, check_unchanged, version
from .in_place import COPIED_BYTES, copy_range, overwrite_archive, overwrite_plain

ROOM_FOR_METADATA = 2**16
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
NAME_IS_TAKEN = "choose another name, or ask to overwrite it (--overwrite)"


def check_writable(path: Path, overwrite: bool, keys: Iterable[str] | None = None) -> None:
    """Refuse early, before a long fit. With `keys`, the file is an archive that may be added to."""
    try:
        _check_writable(Path(os.path.realpath(path)), overwrite, keys)
    except OSError as fault:
        raise InputError(f"{path} cannot be written ({fault.strerror}); write elsewhere") from None


def _check_writable(path: Path, overwrite: bool, keys: Iterable[str] | None) -> None:
    if path.is_symlink():
        raise InputError(f"{path} is a link that leads in a circle; write elsewhere")
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent}; create it, or write elsewhere")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file; name one to write to")
    is_protected = path.exists() and not (os.access(path, os.R_OK | os.W_OK) and path.stat().st_mode & 0o222)
    if is_protected or not os.access(path.parent, os.W_OK):
        raise InputError(f"{path} is not writable; write elsewhere")
    if not path.exists():
        return
    if keys is None:
        if not overwrite:
            raise InputError(f"{path} exists; {NAME_IS_TAKEN}")
        return
    with open_archive(path) as archive:
        _check_keys_free(archive, path, keys, overwrite)
    if cause := blind_spot(path):
        raise InputError(
            f"{path} is left unchanged. A running job that has it open would lose its data, and such a job "
            f"cannot be seen, because {cause}; write to a new file (-o NEW.h5)"
        )


def _check_keys_free(archive: h5py.File, path: Path, keys: Iterable[str], overwrite: bool) -> None:
    for key in keys:
        if key in archive and not overwrite:
            raise InputError(f"{path} already holds {key!r}; {NAME_IS_TAKEN}")


def write_bytes(path: Path, content: bytes, overwrite: bool) -> None:
    before = version(path)
    check_writable(path, overwrite)
    with _replacing(path, before, overwrite_plain) as (partial, _):
        partial.write_bytes(content)


def write_archive(
    path: Path, values: dict[str, Any], overwrite: bool, copy_of: Path | None = None, as_read: Version = None
) -> None:
    """Add values to an archive, or create one. With `copy_of`, it starts as a copy of that other archive.

    If the values were computed from the archive that gets them, `as_read` is its version at that time.
    They are then not stored beside newer data, to which they would not belong.
    """
    before = as_read if as_read and copy_of is None else version(path)
    check_unchanged(path, before)
    if copy_of is not None:
        check_writable(path, overwrite)
    check_writable(path, overwrite, values)
    with _replacing(path, before, overwrite_archive) as (partial, original):
        if copy_of is not None:
            with open_archive(copy_of), copy_of.open("rb") as source:  # This refuses a file in flux.
                check_unchanged(copy_of, as_read or version(copy_of))
                _copy(source.fileno(), partial)
        elif original is not None:
            _copy(original, partial)
        else:
            h5py.File(partial, "w", locking=False).close()
        # HDF5 cannot recover from a full disk, so take the room first. HDF5 gives back what it does not use.
        with partial.open("ab") as file:
            remaining = stored_size(values) + ROOM_FOR_METADATA
            while remaining > 0:
                remaining -= file.write(bytes(min(remaining, COPIED_BYTES)))
        with h5py.File(partial, "r+", locking=False) as archive:
            _check_keys_free(archive, path, values, overwrite or copy_of is not None)
            for key, value in values.items():
                _check_stays_inside(archive, key)
                if key in archive:
                    del archive[key]
                write_value(archive, key, value)


def _copy(source: int, path: Path) -> None:
    with path.open("r+b") as target:
        copy_range(source, target.fileno(), 0, os.fstat(source).st_size)


@contextmanager
def _replacing(
    path: Path, before: Version, copy_in: Callable[[int, int], None]
) -> Iterator[tuple[Path, int | None]]:
    """The hidden file to fill, and a descriptor of the target if that exists."""
    path = path.resolve()
    try:
        with ExitStack() as stack:
            original = None if before is None else stack.enter_context(path.open("r+b")).fileno()
            partial, new = stack.enter_context(_hidden_file(path, is_private=original is not None))
            yield partial, original
            os.fsync(new)
            _check_still_ours(partial, new, path)
            if original is None:
                _create(partial, path)
                return
            can_rename = _take_identity(new, original)
            claim(original, path)  # This comes last, since a job that meets the lock dies of it.
            check_unchanged(path, before)
            if can_rename:
                os.replace(partial, path)
            else:
                copy_in(original, new)
    except OSError as fault:
        remedy = "make room, or write elsewhere" if fault.errno in NO_ROOM else "write elsewhere"
        cause = f"{path} could not be written ({fault.strerror or fault}) and is unchanged"
        raise InputError(f"{cause}; {remedy}") from None


@contextmanager
def _hidden_file(path: Path, is_private: bool) -> Iterator[tuple[Path, int]]:
    """A new file beside the target, and its descriptor. It is private until it gets the target's mode."""
    _remove_leftovers(path)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    new = os.open(partial, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600 if is_private else 0o666)
    try:
        yield partial, new
    except OSError:
        _check_still_ours(partial, new, path)
        raise
    finally:
        os.close(new)
        partial.unlink(missing_ok=True)


def _check_still_ours(partial: Path, new: int, path: Path) -> None:
    """A later command that writes the same target takes our hidden file for a leftover, and removes it."""
    if not (partial.exists() and os.path.samestat(partial.stat(), os.fstat(new))):
        raise InputError(f"another command is writing {path} too, so nothing was stored; try again")


def _create(partial: Path, path: Path) -> None:
    """Unlike a rename, a link never replaces what another command has just created."""
    try:
        os.link(partial, path)
    except OSError:  # The name is taken, or this file system has no hard links.
        check_unchanged(path, None)
        os.replace(partial, path)


def _remove_leftovers(path: Path) -> None:
    """Remove the hidden files of killed runs. If one of them is still alive, it fails and changes nothing."""
    with suppress(OSError):
        for name in os.listdir(path.parent):
            if re.fullmatch(rf"\.{re.escape(path.name)}(\.[0-9a-f]{{8}})?\.partial", name):
                os.unlink(path.parent / name)


def _take_identity(new: int, original: int) -> bool:
    """Give the new file the original's owner, group, mode, ACL and attributes. True if it may replace it."""
    status = os.fstat(original)
    if status.st_nlink > 1 or not hasattr(os, "listxattr"):  # on macOS, Python cannot see an ACL
        return False
    try:
        os.fchown(new, status.st_uid, status.st_gid)
        wanted, inherited = _attributes(original), _attributes(new)
        for name in inherited.keys() - wanted.keys():
            os.removexattr(new, name)
        os.fchmod(new, stat.S_IMODE(status.st_mode))
        for name, value in wanted.items() - _attributes(new).items():
            os.setxattr(new, name, value)
    except OSError:
        return False
    return True


def _attributes(descriptor: int) -> dict[str, bytes]:
    """The extended attributes, except Lustre's own, which say where the data of this very file lie."""
    try:
        names = os.listxattr(descriptor)
    except OSError:  # a file system without attributes
        return {}
    return {
        name: os.getxattr(descriptor, name) for name in names if not name.startswith(("lustre.", "trusted."))
    }


def _check_stays_inside(archive: h5py.File, key: str) -> None:
    parts = key.strip("/").split("/")
    for depth in range(1, len(parts)):
        parent = "/".join(parts[:depth])
        link = archive.get(parent, getlink=True)
        if link is None:
            return
        if isinstance(link, h5py.ExternalLink) or not isinstance(archive[parent], h5py.Group):
            raise InputError(f"{parent!r} is not a group of this archive; choose another name than {key!r}")

"""Give a file new content without giving it a new inode, so that its links and its owner stay."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from ...errors import InputError

COPIED_BYTES = 2**20
SIGNATURE = b"\x89HDF\r\n\x1a\n"
FIRST_USER_BLOCK = 512


def copy_range(source: int, target: int, start: int, stop: int, shift: int = 0) -> None:
    """Copy bytes between descriptors, to positions `shift` further on."""
    while start < stop:
        block = os.pread(source, min(COPIED_BYTES, stop - start), start)
        if not block:
            raise OSError("a file shrank while it was copied")
        start += os.pwrite(target, block, start + shift)


def overwrite_plain(target: int, source: int) -> None:
    old_size, new_size = os.fstat(target).st_size, os.fstat(source).st_size
    with _growing(target):
        copy_range(source, target, old_size, new_size)
    copy_range(source, target, 0, min(old_size, new_size))
    os.ftruncate(target, new_size)
    os.fsync(target)


def overwrite_archive(target: int, source: int) -> None:
    """At every moment HDF5 reads the target as either the old archive or the new one, whole.

    HDF5 looks for its signature at the bytes 0, 512, 1024, 2048 and so on, and reads the first archive
    that it finds. So we put a spare copy of the new archive at such a place behind the old one, and
    erase the old signature. HDF5 then reads the spare copy while the front of the file is rewritten.
    """
    old_size, new_size = os.fstat(target).st_size, os.fstat(source).st_size
    (front, *others), (old_front, *leftovers) = _signatures(source), _signatures(target)
    if others:
        raise InputError("the archive holds another HDF5 file, so it cannot change in place; write elsewhere")
    spare, erased = 2 ** max(old_size, new_size).bit_length(), bytes(len(SIGNATURE))
    with _growing(target):
        for position in leftovers:  # the spare copy of a run that was killed
            os.pwrite(target, erased, position)
        copy_range(source, target, old_size, new_size)
        copy_range(source, target, front, new_size, shift=spare - front)
    os.pwrite(target, erased, old_front)
    os.fsync(target)
    copy_range(source, target, 0, front)
    copy_range(source, target, front + len(SIGNATURE), min(old_size, new_size))
    os.fsync(target)
    os.pwrite(target, SIGNATURE, front)
    os.fsync(target)
    os.ftruncate(target, new_size)


@contextmanager
def _growing(target: int) -> Iterator[None]:
    """Take all the room first, and give it back if the disk fills."""
    size = os.fstat(target).st_size
    try:
        yield
        os.fsync(target)
    except BaseException:
        os.ftruncate(target, size)
        raise


def _signatures(descriptor: int) -> list[int]:
    doublings = (os.fstat(descriptor).st_size // FIRST_USER_BLOCK).bit_length()
    places = [0, *(FIRST_USER_BLOCK << k for k in range(doublings))]
    return [place for place in places if os.pread(descriptor, len(SIGNATURE), place) == SIGNATURE]

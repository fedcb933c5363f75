"""Refuse to write over an input, under whichever name it is reached."""

import os
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import Any

import h5py

from ...errors import InputError
from ..archive.hdf5 import open_archive


def is_same_file(one: Path, other: Path) -> bool:
    """This sees through links of both kinds, mounts, and a file system that ignores case."""
    try:
        return one.samefile(other)
    except OSError:  # One of them has not been written yet.
        return os.path.realpath(one) == os.path.realpath(other)


def check_distinct(output: Path, *inputs: Path) -> None:
    """For an output that is written whole."""
    if any(is_same_file(output, path) for path in inputs):
        raise InputError(f"writing {output} would destroy a file that this command uses; choose another name")


def check_keys_distinct(output: Path, keys: Iterable[str], source: Path, source_key: str) -> None:
    """For an archive that is added to. Links give one group several names, even in different files."""
    if not (os.path.isfile(output) and os.access(output, os.R_OK) and h5py.is_hdf5(output)):
        return
    with open_archive(source) as read, open_archive(output) as written:
        inputs = _with_members(read.get(source_key))
        for key in keys:
            folder = next(written[str(name)] for name in PurePosixPath(key).parents if written.get(str(name)))
            if folder in inputs or inputs & _with_members(written.get(key)):
                raise InputError(f"writing {key!r} would destroy the input; choose another name or file")


def _with_members(node: Any) -> set[Any]:
    """A group or dataset, and all that is inside it. HDF5 compares them by their place in a file."""
    found = set() if node is None else {node}
    if isinstance(node, h5py.Group):
        node.visititems(lambda _, member: found.add(member))
    return found

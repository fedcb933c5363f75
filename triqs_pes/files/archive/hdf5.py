"""TRIQS's conventions for values in HDF5. Nothing read is ever evaluated or unpickled."""

import errno
import fcntl
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...errors import InputError, suggestion
from ..source import check_memory
from ..watching import has_writer, watching

GROUP_BYTES, DATASET_BYTES = 4096, 1024  # more than HDF5 spends on the header of each
FORCED_LOCKS = ("TRUE", "1", "BEST_EFFORT")  # With these settings, HDF5 locks whatever it is told.


class RawGroup(dict[str, Any]):
    """A group of a format that we carry along without understanding it, such as a k-mesh."""

    def __init__(self, items: dict[str, Any], format_name: str) -> None:
        super().__init__(items)
        self.format_name = format_name

    def __eq__(self, other: object) -> bool:
        """Unlike a plain dict, this can compare the arrays that it holds."""
        if not isinstance(other, RawGroup) or (self.format_name, set(self)) != (
            other.format_name,
            set(other),
        ):
            return False
        return all(_are_equal(item, other[key]) for key, item in self.items())

    def __ne__(self, other: object) -> bool:
        return not self == other


def _are_equal(one: Any, other: Any) -> bool:
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_are_equal, one, other))
    return bool(one == other if isinstance(one, dict) else np.array_equal(one, other))


@contextmanager
def open_archive(path: Path) -> Iterator[h5py.File]:
    """Open an archive for reading, so that a job can still write to it. If one does, this raises."""
    try:
        with watching(path), _open_without_lock(path) as archive:
            yield archive
    except InputError:
        raise
    except (OSError, AttributeError, LookupError, RuntimeError, TypeError, ValueError) as fault:
        raise InputError(_unreadable(path, fault)) from None


def _open_without_lock(path: Path) -> h5py.File:
    try:
        archive = h5py.File(path, "r", locking=False)
    except OSError as fault:
        if "locking flag" in str(fault):  # This program has it open already, and HDF5 shares that handle.
            return h5py.File(path, "r")
        _refuse_writer(path)
        raise
    try:
        if os.environ.get("HDF5_USE_FILE_LOCKING") in FORCED_LOCKS and not _is_shared(archive):
            with suppress(OSError):
                fcntl.flock(archive.id.get_vfd_handle(), fcntl.LOCK_UN)
        elif not _is_shared(archive):
            _refuse_writer(path)
    except BaseException:
        archive.close()
        raise
    return archive


def _is_shared(archive: h5py.File) -> bool:
    return bool(h5py.h5f.get_obj_count(archive.id, h5py.h5f.OBJ_FILE) > 1)


def _refuse_writer(path: Path) -> None:
    """What a writer has not flushed yet can make the rest of the file look whole and yet be wrong."""
    if os.path.isfile(path) and has_writer(path):
        raise BlockingIOError(errno.EAGAIN, "locked")


def _unreadable(path: Path, fault: Exception) -> str:
    try:
        if not path.is_file():
            near = [p.name for p in path.parent.iterdir()] if path.parent.is_dir() else []
            return f"there is no file {path}; {suggestion(path.name, sorted(near))}"
    except OSError as lookup:
        return f"{path} cannot be looked up ({lookup.strerror}); check its name and its folders"
    if isinstance(fault, PermissionError):
        return f"{path} cannot be read; check its permissions"
    if getattr(fault, "errno", None) == errno.EAGAIN or re.search("(?<!b)lock|already open", str(fault)):
        return f"{path} is locked by a program that is writing to it; wait for that to end"
    if "signature not found" in str(fault):
        return f"{path} is not an HDF5 file; pass a TRIQS archive"
    if "truncated" in str(fault):
        return f"{path} is truncated; copy it again, or take a backup"
    return f"{path} is damaged or of an unknown layout ({fault}); take a backup, or write it again with TRIQS"


def find(archive: h5py.File, path: str, candidates: Iterable[str]) -> Any:
    if path and path in archive:
        return archive[path]
    names = list(candidates)
    names = [name for name in names if name.endswith("/" + path)] or names
    raise InputError(f"{archive.filename} has no {path!r}; {suggestion(path, names)}")


def text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def format_of(node: Any) -> str:
    return text(node.attrs.get("Format", node.attrs.get("TRIQS_HDF5_data_scheme", "")))


def shape_of(dataset: h5py.Dataset) -> tuple[int, ...]:
    """The shape without the last axis of two, along which TRIQS stores Re and Im."""
    return dataset.shape[: -1 if "__complex__" in dataset.attrs else None]


def read_dataset(dataset: h5py.Dataset) -> Any:
    check_memory(dataset.name, dataset.nbytes)
    value = dataset[()]
    if "__complex__" in dataset.attrs:
        return np.ascontiguousarray(value, float).view(complex)[..., 0][()]
    return text(value) if isinstance(value, bytes) else value


def read_value(node: Any, classes: Iterable[Any] = ()) -> Any:
    """Read a dataset, a list, an object of one of `classes`, or else a `RawGroup`."""
    if isinstance(node, h5py.Dataset):
        return read_dataset(node)
    name = format_of(node)
    if name in ("List", "Tuple", "PythonListWrap", "PythonTupleWrap"):
        return [read_value(node[str(index)], classes) for index in range(len(node))]
    items = {key: read_value(child, classes) for key, child in node.items()}
    for cls in classes:
        if cls._hdf5_format_ == name:
            return cls.__factory_from_dict__(node.name, items)
    return RawGroup(items, name)


def write_value(group: h5py.Group, key: str, value: Any) -> None:
    """Write a value as HDFArchive would, so that HDFArchive can read it back."""
    if hasattr(value, "__reduce_to_dict__"):
        value = RawGroup(value.__reduce_to_dict__(), value._hdf5_format_)
    elif isinstance(value, list | tuple):
        value = RawGroup({str(index): item for index, item in enumerate(value)}, "List")
    if isinstance(value, RawGroup):
        child = group.create_group(key)
        if value.format_name:
            child.attrs["Format"] = value.format_name
        for name, item in value.items():
            write_value(child, name, item)
    elif np.iscomplexobj(value):
        pairs = np.array(value, complex, order="C")[..., None].view(float)
        group.create_dataset(key, data=pairs).attrs["__complex__"] = "1"
    else:
        group[key] = value


def stored_size(value: Any) -> int:
    """An upper estimate of the bytes that `write_value` needs."""
    if hasattr(value, "__reduce_to_dict__"):
        value = value.__reduce_to_dict__()
    if isinstance(value, dict | list | tuple):
        return GROUP_BYTES + sum(map(stored_size, value.values() if isinstance(value, dict) else value))
    return DATASET_BYTES + np.asarray(value).nbytes

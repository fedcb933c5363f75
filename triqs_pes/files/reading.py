"""One way in for every file: tell its container and its program, and hand it to their reader."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis
from ..numerics.problem.conventions import trace
from ..sampled import Blocks, Sampled
from .archive import has_plain_real_mesh, is_archive, list_functions, read_function
from .columns import read_columns
from .green import list_green, read_green
from .grids import same_beta
from .hdf5 import open_archive, read_dataset
from .numpy_files import is_numpy_file, list_arrays, read_array, read_numpy
from .plain import point_order, read_plain
from .sampling import is_bosonic
from .source import LARGEST, SizeCheck, Source, Stated
from .table import read_table
from .w2dynamics import list_w2dynamics, read_w2dynamics


def list_contents(path: Path, flags: Stated | None = None) -> list[tuple[str, str]]:
    """The name and a description of all that can be continued, and of stored fits."""
    if is_numpy_file(path):
        return [(key or path.name, f"{shape} {dtype}") for key, (shape, dtype) in list_arrays(path).items()]
    if not is_archive(path):
        return [(path.name, str(read_file(path, None, flags or Stated(), None, lambda shape: None)))]
    with open_archive(path) as archive:
        foreign = dict(list_green(archive) + list_w2dynamics(archive))
    return [*foreign.items(), *(item for item in list_functions(path) if item[0] not in foreign)]


def source_key(path: Path, key: str | None) -> str:
    """The path in an archive of the function meant: as given, the only one, or Green's last G."""
    if key is not None:
        return key
    with open_archive(path) as archive:
        if green := list_green(archive):
            return green[0][0]
    names = [name for name, description in list_contents(path) if description != "stored fit"]
    if not names:
        raise InputError(f"{path} holds no Green's function in a layout of TRIQS, Green or w2dynamics")
    if len(names) > 1:
        raise InputError(
            f"{path} holds {len(names)} Green's functions; name one after the file: {suggestion('', names)}"
        )
    return names[0]


def read_file(
    path: Path, key: str | None, flags: Stated, overlap: Path | None, check_size: SizeCheck
) -> Source:
    flags = replace(flags, insists=flags.domain is not None)
    if is_numpy_file(path):
        source = read_numpy(path, key, flags, check_size)
    elif is_archive(path):
        source = _read_archive(path, source_key(path, key), flags, overlap, check_size)
    elif key is not None:
        raise InputError(f"{path} is a text file, which has no {key!r}; leave the path out")
    else:
        source = read_columns(read_table(path), flags, check_size)
    if overlap is not None and not source.used_overlap:
        raise InputError("--overlap is for the output of Green; for other data, orthogonalise them first")
    for sampled in source.blocks.items.values():
        _check_flags(sampled.axis, flags)
    return source


def _read_archive(path: Path, key: str, flags: Stated, overlap: Path | None, check_size: SizeCheck) -> Source:
    if flags.columns:
        raise InputError(f"{path} is an archive, which has no columns; leave --columns out")
    with open_archive(path) as archive:
        plain = key.strip("/").removesuffix("/value").removesuffix("/data")
        green, w2dynamics = dict(list_green(archive)), dict(list_w2dynamics(archive))
        if plain in green:
            return read_green(archive, plain, overlap, check_size)
        if plain in w2dynamics:
            return read_w2dynamics(archive, plain, check_size)
        if green or w2dynamics:
            names = [*green, *w2dynamics, *(name for name, _ in list_functions(path))]
            near = [name for name in names if name.endswith(f"/{plain}") or name.startswith(f"{plain}/")]
            if plain not in names:
                raise InputError(
                    f"{path} has no function {key!r}; {suggestion('' if near else key, near or names)}"
                )
        if has_plain_real_mesh(archive.get(plain or "/")):
            return _read_plain_group(archive[plain or "/"], flags, check_size)
    blocks = read_function(path, key, check_size)
    items = {name: _with_statistic(sampled, flags) for name, sampled in blocks.items.items()}
    return Source(replace(blocks, items=items))


def _read_plain_group(group: Any, flags: Stated, check_size: SizeCheck) -> Source:
    shape = group["data"].shape[: -1 if "__complex__" in group["data"].attrs else None]
    order = point_order(shape, len(group["mesh"]), check_size)
    x, data = read_dataset(group["mesh"]).astype(float), read_dataset(group["data"])
    items, notes = read_plain(x, data.transpose(order), None, flags)
    return Source(Blocks(items, group.name.rpartition("/")[2] or "G"), tuple(notes))


def _with_statistic(sampled: Sampled, flags: Stated) -> Sampled:
    """A plain mesh, which has no beta, has no statistic either."""
    x = sampled.axis.points
    if sampled.axis.beta or not (
        flags.statistic or (sampled.axis.boson and np.all(np.abs(sampled.data) < LARGEST))
    ):
        return sampled
    boson = is_bosonic(np.sort(x), trace(sampled.data)[np.argsort(x)], flags)
    return replace(sampled, axis=replace(sampled.axis, boson=boson))


def _check_flags(axis: Axis, flags: Stated) -> None:
    if flags.statistic and axis.boson != (flags.statistic == "boson"):
        raise InputError(f"the mesh is not {flags.statistic}ic; leave --statistic out")
    if flags.domain not in (None, axis.domain):
        raise InputError(f"the mesh is of the domain {axis.domain}; leave --domain out")
    if flags.beta and axis.beta and not same_beta(flags.beta, axis.beta):
        raise InputError(
            f"the points are those of beta = {axis.beta:.6g}, not {flags.beta:g}; leave --beta out"
        )


def read_errors(path: Path, name: str) -> Array | Blocks[Sampled]:
    """Standard deviations from the .npy file `name`, or else from what `path` holds by that name."""
    if is_numpy_file(Path(name)):
        return read_array(Path(name), None)
    if is_numpy_file(path) and None not in list_arrays(path):
        return read_array(path, name)
    if is_archive(path) and not is_numpy_file(path):
        return read_function(path, name)
    raise InputError(
        f"--error {name} is neither a number nor an .npy file; a column of errors goes in --columns"
    )

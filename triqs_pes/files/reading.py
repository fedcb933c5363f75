"""The one way in for every file: recognise its format, and hand it to the reader of that format."""

import os
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from ..errors import InputError, suggestion
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis
from ..numerics.problem.conventions import trace
from ..numerics.problem.times import same_beta
from ..sampled import Blocks, Sampled
from .archive.functions import STORED_FIT, has_plain_real_mesh, list_functions, read_function
from .archive.hdf5 import open_archive, read_dataset, shape_of
from .arrays.numpy_files import is_numpy_file, list_arrays, read_array, read_numpy
from .arrays.plain import point_order, read_plain
from .inference.sampling import is_bosonic
from .solvers.abinit import is_abinit, read_abinit
from .solvers.alf import is_alf, read_alf
from .solvers.dca import list_dca, read_dca
from .solvers.dcore import is_dcore, read_dcore
from .solvers.edmft import is_edmft, read_edmft
from .solvers.green import list_green, read_green
from .solvers.w2dynamics import list_w2dynamics, read_w2dynamics
from .source import LARGEST, SizeCheck, Source, Stated
from .text.columns import read_columns
from .text.table import read_lines, read_table
from .watching import watching

NO_OVERLAP = "--overlap is for the output of Green; for other data, orthogonalise them first"


def is_archive(path: Path) -> bool:
    """A missing or unreadable file counts as one too, because `open_archive` explains those faults."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return True
    return not is_numpy_file(path) and (path.suffix.lower() in (".h5", ".hdf5", ".hdf") or h5py.is_hdf5(path))


def list_contents(path: Path, flags: Stated) -> list[tuple[str, str]]:
    """The name and a description of each function and stored fit in a file."""
    if is_numpy_file(path):
        return [(key or path.name, f"{shape} {dtype}") for key, (shape, dtype) in list_arrays(path).items()]
    if not is_archive(path):
        return [(path.name, str(read_file(path, None, flags, None, lambda shape: None)))]
    with open_archive(path) as archive:
        foreign = list_green(archive) | list_w2dynamics(archive) | list_dca(archive)
    return [*foreign.items(), *(item for item in list_functions(path) if item[0] not in foreign)]


def source_key(path: Path, key: str | None) -> str:
    """The path of the function to continue: the one given, Green's last G, or the archive's only one."""
    if key is not None:
        return key
    with open_archive(path) as archive:
        if green := list_green(archive):
            return next(iter(green))
    names = [name for name, description in list_contents(path, Stated()) if description != STORED_FIT]
    if not names:
        raise InputError(f"{path} holds no Green's function in a layout of TRIQS, Green, w2dynamics or DCA++")
    if len(names) > 1:
        raise InputError(
            f"{path} holds {len(names)} Green's functions; name one after the file: {suggestion('', names)}"
        )
    return names[0]


def read_file(
    path: Path, key: str | None, flags: Stated, overlap: Path | None, check_size: SizeCheck
) -> Source:
    flags = replace(flags, domain_is_flag=flags.domain is not None)
    with watching(path):
        source = _read_any(path, key, flags, overlap, check_size)
    for sampled in source.blocks.items.values():
        _check_flags(sampled.axis, flags)
    return source


def _read_any(
    path: Path, key: str | None, flags: Stated, overlap: Path | None, check_size: SizeCheck
) -> Source:
    if is_archive(path):
        return _read_archive(path, source_key(path, key), flags, overlap, check_size)
    if overlap is not None:
        raise InputError(NO_OVERLAP)
    if is_numpy_file(path):
        is_whole_dcore = key is None and is_dcore(path)
        return read_dcore(path, check_size) if is_whole_dcore else read_numpy(path, key, flags, check_size)
    if key is not None:
        raise InputError(f"{path} is a text file, which has no {key!r}; leave the path out")
    if is_alf(lines := read_lines(path)):
        return read_alf(path, lines, flags, check_size)
    table = read_table(path, lines)
    if is_abinit(table) and flags.columns is None:
        return read_abinit(table, flags, check_size)
    return (read_edmft if is_edmft(table) else read_columns)(table, flags, check_size)


def _read_archive(path: Path, key: str, flags: Stated, overlap: Path | None, check_size: SizeCheck) -> Source:
    if flags.columns or flags.matrix:
        raise InputError(f"{path} is an archive, which has no columns; leave --columns and --matrix out")
    with open_archive(path) as archive:
        name = key.strip("/").removesuffix("/value").removesuffix("/data")
        green, w2dynamics, dca = list_green(archive), list_w2dynamics(archive), list_dca(archive)
        if name in green:
            return read_green(archive, name, overlap, check_size)
        if (green or w2dynamics or dca) and name not in (names := list(dict(list_contents(path, flags)))):
            near = [other for other in names if other.endswith(f"/{name}") or other.startswith(f"{name}/")]
            hint = suggestion("", near) if near else suggestion(key, names)
            raise InputError(f"{path} has no function {key!r}; {hint}")
        if overlap is not None:
            raise InputError(NO_OVERLAP)
        if name in w2dynamics:
            return read_w2dynamics(archive, name, check_size)
        if name in dca:
            return read_dca(archive, name, check_size)
        if has_plain_real_mesh(group := archive.get(name or "/")):
            order = point_order(shape_of(group["data"]), len(group["mesh"]), check_size)
            x, data = read_dataset(group["mesh"]).astype(float), read_dataset(group["data"])
            return read_plain(name.rpartition("/")[2] or "G", x, data.transpose(order), None, flags)
    blocks = read_function(path, key, check_size)
    items = {block: _with_statistic(sampled, flags) for block, sampled in blocks.items.items()}
    return Source(replace(blocks, items=items))


def _with_statistic(sampled: Sampled, flags: Stated) -> Sampled:
    """Decide the statistic of a plain mesh of imaginary points, which stores neither that nor β."""
    axis, order = sampled.axis, np.argsort(sampled.axis.points)
    if axis.beta or not (flags.statistic or (axis.boson and np.all(np.abs(sampled.data) < LARGEST))):
        return sampled
    boson = is_bosonic(axis.points[order], trace(sampled.data)[order], flags)
    return replace(sampled, axis=replace(axis, boson=boson))


def _check_flags(axis: Axis, flags: Stated) -> None:
    if flags.statistic and axis.boson != (flags.statistic == "boson"):
        raise InputError(f"the function in the file is not {flags.statistic}ic; leave --statistic out")
    if flags.domain not in (None, axis.domain):
        raise InputError(f"the file says that its domain is {axis.domain}; leave --domain out")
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
    if is_archive(path):
        return read_function(path, name)
    raise InputError(
        f"--error {name} is neither a number nor an .npy file; a column of errors goes in --columns"
    )

"""NumPy's .npy and .npz files, which hold a table, values with their points, or values alone.

Nothing in them is ever unpickled.
"""

import io
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
from numpy.lib.format import read_array_header_1_0, read_array_header_2_0, read_magic

from ...errors import InputError, suggestion
from ...numerics.linalg.hermitian import Array
from ..source import LARGEST, SizeCheck, Source, Stated, check_memory
from ..text.columns import read_columns
from ..text.headers import read_name
from ..text.table import Table
from .plain import point_order, read_plain

Shapes: TypeAlias = dict[str | None, tuple[int, ...]]
NPY, ZIP = b"\x93NUMPY", b"PK"
DAMAGE = (OSError, ValueError, EOFError, SyntaxError, TypeError, OverflowError, RuntimeError)


def is_numpy_file(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(NPY)).startswith((NPY, ZIP + b"\x03\x04", ZIP + b"\x05\x06"))
    except OSError:
        return False


@contextmanager
def _member(path: Path, key: str | None) -> Iterator[IO[bytes]]:
    """Open one array of an .npz. The key None opens the file itself."""
    try:
        if key is None:
            with path.open("rb") as file:
                yield file
        else:
            with zipfile.ZipFile(path) as archive, archive.open(f"{key}.npy") as member:
                yield member
    except InputError:
        raise
    except (*DAMAGE, zipfile.BadZipFile, zlib.error, tokenize.TokenError):
        raise InputError(f"{path} is truncated or damaged; copy it again, or take a backup") from None


def list_arrays(path: Path) -> dict[str | None, tuple[tuple[int, ...], np.dtype]]:
    """The shape and type of each array, without reading its values. An .npy has the one key None."""
    keys: list[str | None] = [None]
    with _member(path, None) as file:
        if file.read(len(ZIP)) == ZIP:
            keys = [name[:-4] for name in zipfile.ZipFile(file).namelist() if name.endswith(".npy")]
    if not keys:
        raise InputError(f"{path} is a zip file without arrays; unpack it, or save a spreadsheet as text")
    found = {}
    for key in keys:
        with _member(path, key) as file:
            read_header = read_array_header_1_0 if read_magic(file) == (1, 0) else read_array_header_2_0
            shape, _, dtype = read_header(file)
            found[key] = shape, dtype
    return found


def read_array(path: Path, key: str | None, kinds: str = "iufc") -> Array:
    _check_header(path, key, kinds)
    with _member(path, key) as file:
        array = np.lib.format.read_array(file, allow_pickle=False)
    return array if array.dtype.kind in "SU" else array.astype(complex if array.dtype.kind == "c" else float)


def _check_header(path: Path, key: str | None, kinds: str = "iufc") -> None:
    arrays = list_arrays(path)
    if key not in arrays:
        hint = "leave the path out" if None in arrays else suggestion(key, filter(None, arrays))
        raise InputError(f"{path} has no array {key!r}; {hint}")
    (shape, dtype), name = arrays[key], f"{path}" if key is None else f"{key!r} in {path}"
    if dtype.hasobject:
        raise InputError(f"{name} holds Python objects, which are never unpickled; save plain arrays")
    if dtype.kind not in kinds:
        raise InputError(f"{name} holds {dtype}; save plain arrays of numbers")
    check_memory(name, math.prod(shape) * dtype.itemsize)


def read_numpy(path: Path, key: str | None, flags: Stated, check_size: SizeCheck) -> Source:
    shapes = {name: shape for name, (shape, _) in list_arrays(path).items()}
    values, points, errors = _roles(path, key, shapes)
    for name in values:
        _check_header(path, name)
    order = point_order(shapes[values[0]], shapes[points][0] if points else None, check_size)
    data, *imaginary = (read_array(path, name) for name in values)
    data = data + 1j * imaginary[0] if imaginary else data
    stated = _with_scalars(path, shapes, flags)
    if not points and data.ndim == 2 and (table := _table(path, data.transpose(order), stated)):
        return read_columns(table, stated, check_size)
    if flags.columns or flags.matrix:
        raise InputError(f"{path} holds no table with a column of points; leave --columns and --matrix out")
    if points and not stated.domain:
        stated = replace(stated, domain=read_name(points).domain)
    x, error = (read_array(path, name) if name else None for name in (points, errors))
    if error is not None:
        per_point = error.reshape(-1, *[1] * (data.ndim - 1))
        error = error.transpose(order) if error.shape == data.shape else per_point
        error = np.broadcast_to(error, data.transpose(order).shape)
    source = read_plain(key or "G", x, data.transpose(order), error, stated)
    roles = {"values": " and ".join(filter(None, values)), "points": points, "errors": errors}
    used = ", ".join(f"{role} from {name}" for role, name in roles.items() if name)
    return replace(source, notes=(used, *source.notes)) if used else source


def _roles(path: Path, key: str | None, shapes: Shapes) -> tuple[list[str | None], str | None, str | None]:
    """The keys of the values, of their points and of their errors."""
    if key is not None:
        _check_header(path, key)
    if None in shapes:
        return [None], None, None
    others = {name: read_name(name) for name, shape in shapes.items() if name and shape and name != key}
    points = [name for name, column in others.items() if column.role == "x" and len(shapes[name]) == 1]
    if not points and "arr_0" in others and len(shapes["arr_0"]) == 1 and "arr_1" in shapes:
        points = ["arr_0"]  # This is what np.savez(file, points, values) writes.
    errors = [name for name, column in others.items() if column.role == "err"]
    values: list[str | None] = (
        [key] if key else _keys_of_values(path, {n: shapes[n] for n in others if n not in points + errors})
    )
    shape = shapes[values[0]]
    points = [name for name in points if shapes[name][0] in shape] or points[:1]
    if len(points) > 1:
        raise InputError(f"{path} has the points {' and '.join(points)}; keep only those of the function")
    fitting = (shape, shapes[points[0]]) if points else (shape,)
    label = read_name(values[0] or "").label
    errors = [name for name in errors if shapes[name] in fitting and others[name].label in (label, "")]
    return values, next(iter(points), None), next(iter(errors), None)


def _keys_of_values(path: Path, candidates: Shapes) -> list[str | None]:
    """The key of the only array, or the two keys of a real and an imaginary part."""
    if len(candidates) == 1:
        return list(candidates)
    parts = {read_name(name or "").role: name for name in candidates}
    if len(candidates) == 2 and set(parts) == {"re", "im"} and len(set(candidates.values())) == 1:
        return [parts["re"], parts["im"]]
    names = suggestion("", filter(None, candidates))
    raise InputError(f"{path} holds {len(candidates)} arrays that may be the function; name one: {names}")


def _with_scalars(path: Path, shapes: Shapes, flags: Stated) -> Stated:
    """Add the file's β and statistic, unless a flag has given them."""
    if shapes.get("beta") == () and flags.beta is None:
        beta = float(read_array(path, "beta", "iuf"))
        if not (0 < beta < LARGEST or beta == np.inf):
            raise InputError(f"{path} has beta = {beta:g}; pass the right one as --beta")
        flags = replace(flags, beta=beta)
    if shapes.get("statistic") == () and flags.statistic is None:
        statistic = str(read_array(path, "statistic", "SU").astype(str)).lower()
        flags = replace(flags, statistic="boson" if statistic.startswith("b") else "fermion")
    return flags


def _table(path: Path, rows: Array, stated: Stated) -> Table | None:
    """A two-dimensional array as a table, if its first column can hold points or labels."""
    if rows.shape[1] < 2:
        return None
    if np.iscomplexobj(rows):
        if np.any(rows[:, 0].real) and np.any(rows[:, 0].imag):
            return None
        first = rows[:, 0].real + rows[:, 0].imag
        rows = np.column_stack([first, np.ascontiguousarray(rows[:, 1:]).view(float)])
    first = np.nan_to_num(rows[:, 0])
    steps = np.diff(first)
    has_points = np.all(first % 1 == 0) or ((np.all(steps > 0) or np.all(steps < 0)) and first.max() > 0)
    # With `--domain time`, a column that falls steadily is a positive G(τ), and not the times.
    is_values = stated.domain == "time" and np.all(steps < 0)
    return Table(path, rows) if stated.columns or (has_points and not is_values) else None


def format_arrays(arrays: dict[str, Any]) -> bytes:
    """The content of an .npz file."""
    content = io.BytesIO()
    np.savez(content, **arrays)
    return content.getvalue()

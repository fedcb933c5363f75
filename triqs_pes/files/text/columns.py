"""Read the functions in the columns of a table, with their names and errors."""

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...numerics.linalg.hermitian import Array
from ...numerics.problem.axes import Domain
from ...numerics.problem.conventions import FEWEST_POINTS
from ...sampled import BlockName, Blocks, Sampled, naming
from ..inference.sampling import sample
from ..source import LARGEST, SizeCheck, Source, Stated
from . import layouts
from .entries import EntryColumns, block_names, group_entries, group_matrices
from .headers import Column, read_header
from .matrices import AS_MATRIX, Function, as_matrix, complete_errors, may_be_matrix
from .roles import find_roles
from .table import Table

MOST_COLUMNS_SHOWN = 13  # the points and three orbitals with their errors


def read_columns(table: Table, flags: Stated, check_size: SizeCheck, program: str | None = None) -> Source:
    """With `program`, the columns in `flags` are those that this program writes."""
    named, header = read_header(table.header, table.values.shape[1])
    columns, origin = _columns(table, [] if program else named, flags)
    _check_finite(table, columns)
    groups = _rows_by_orbital(table, columns, check_size)
    stated = _with_header(flags, header, columns)
    try:
        domain, columns = find_roles(table.values[next(iter(groups.values()))], columns, stated)
    except InputError as fault:
        raise InputError(f"{table.where(0)}: {fault}") from None
    entries = group_entries(columns)
    stated = replace(stated, is_green=_all_named(entries, "g|sig|σ|delta|δ"))
    notes = [f"columns {_shown(columns, entries)} ({f'as {program} writes them' if program else origin})"]
    points: dict[BlockName, Array] = {}
    functions: dict[BlockName, Function] = {}
    for orbital, rows in groups.items():
        for entry, (data, error) in _functions(table, rows, entries, domain, check_size).items():
            name = "_".join(part for part in (orbital, entry) if part) or None
            points[name] = table.values[rows, _index(columns, "x")]
            functions[name] = data if "im" in entries[0].columns else data.real, error
    x = next(iter(points.values()))
    are_alike = all(np.array_equal(points[n], x) and data.ndim == 1 for n, (data, _) in functions.items())
    if flags.matrix:
        if not are_alike:
            raise InputError(f"{table.path} has no unnamed entries at equal points; leave --matrix out")
        points, functions = {None: x}, {None: as_matrix(list(functions.values()), flags.matrix)}
        check_size(functions[None][0].shape)
    elif are_alike and flags.columns is None and _are_anonymous(columns, entries):
        boson = stated.statistic == "boson" or (domain == "frequency" and x[0] == 0)
        if may_be_matrix(domain, x, list(functions.values()), boson):
            raise InputError(
                f"{table.where(0)}: the numbers leave open what the {len(functions)} functions are; pass "
                f"{AS_MATRIX}, or `--columns {','.join(c.role for c in columns)}` if they are orbitals"
            )
    items: dict[BlockName, Sampled] = {}
    for block, (data, error) in functions.items():
        with naming(block):
            items[block], more = sample(domain, points[block], data, error, stated)
        notes += more
        stated = replace(stated, statistic="boson" if items[block].axis.boson else "fermion")
    if "re" not in entries[0].columns:
        notes.append("Re = 0 is assumed, as for particle-hole symmetry")
    is_self_energy = stated.statistic == "fermion" and _all_named(entries, "sig|σ")
    options = {"kind": "self_energy"} if is_self_energy else {}
    return Source(Blocks(items), tuple(dict.fromkeys(notes)), options)


def _columns(table: Table, named: list[Column], flags: Stated) -> tuple[list[Column], str]:
    """A first role for each column, and where those roles came from."""
    if flags.columns is not None:
        columns = layouts.stated_columns(flags.columns, table.values.shape[1])
        for index, column in enumerate(named):
            if column.role in (columns[index].role, "value", "skip"):
                columns[index] = replace(column, role=columns[index].role)
        return columns, "as stated"
    if named:
        return layouts.named_columns(named, table.values), "from the header"
    finite = np.nan_to_num(table.values).clip(-LARGEST, LARGEST)
    return layouts.unnamed_columns(finite, list(table.words)), "from the numbers"


def _index(columns: list[Column], role: str) -> int:
    return [column.role for column in columns].index(role)


def _check_finite(table: Table, columns: list[Column]) -> None:
    if any(columns[index].role not in ("orbital", "skip") for index in table.words):
        raise InputError(f"{table.where(0)}: a column holds words; name it `orbital` or `skip` in --columns")
    used = table.values[:, [column.role != "skip" for column in columns]]
    if len(bad := np.flatnonzero(~np.all(np.abs(used) < LARGEST, axis=1))):
        raise InputError(f"{table.where(bad[0])}: values must be finite; correct or remove the line")


def _rows_by_orbital(table: Table, columns: list[Column], check_size: SizeCheck) -> dict[str, Array]:
    """The rows of each orbital, sorted by their points, for tables that list one orbital below another."""
    indices = [index for index, column in enumerate(columns) if column.role == "orbital"]
    x, groups = table.values[:, _index(columns, "x")], {}
    members = [np.arange(len(x))]
    if indices:
        which = np.unique(table.values[:, indices], axis=0, return_inverse=True)[1].ravel()
        members = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    for rows in sorted(members, key=lambda rows: rows[0]):
        check_size((len(rows),))
        labels = [(table.words.get(index), table.values[rows[0], index]) for index in indices]
        name = "_".join(words[int(value)] if words else f"{value:.15g}" for words, value in labels)
        rows = rows[np.argsort(x[rows], kind="stable")]
        if len(repeats := rows[1:][np.diff(x[rows]) == 0]):
            raise InputError(
                f"{table.where(repeats.min())}: the point {x[repeats.min()]:g} comes twice; keep one "
                "function per file, or name the column that tells them apart as `orbital` in --columns"
            )
        if len(rows) < FEWEST_POINTS:
            where = table.where(rows[0])
            raise InputError(f"{where}: a function has only {len(rows)} of the {FEWEST_POINTS} points needed")
        groups[name] = rows
    if len(groups) == 1:
        return {"": groups[name]}
    return dict(zip(block_names(list(groups)), groups.values(), strict=True))


def _with_header(flags: Stated, header: Stated, columns: list[Column]) -> Stated:
    """Add what the header says, unless a flag has said it."""
    labels = [column.label.lower() for column in columns if column.role in ("re", "im", "value")]
    is_susceptibility = all(label.startswith(("chi", "χ")) for label in labels)
    return replace(
        flags,
        domain=flags.domain or columns[_index(columns, "x")].domain,
        time_unit=flags.time_unit or ("tau/beta" if columns[_index(columns, "x")].is_fraction else None),
        beta=flags.beta or header.beta,
        statistic=flags.statistic or header.statistic or ("boson" if is_susceptibility else None),
    )


def _are_anonymous(columns: list[Column], entries: list[EntryColumns]) -> bool:
    """Whether the functions stand side by side without names, or have two indices as a matrix does."""
    indices = sum(column.role == "orbital" for column in columns)
    return indices == 2 if len(entries) == 1 else not indices and not any(entry.label for entry in entries)


def _all_named(entries: list[EntryColumns], start: str) -> bool:
    return all(re.match(start, entry.label.lower()) for entry in entries)


def _functions(
    table: Table, rows: Array, entries: list[EntryColumns], domain: Domain, check_size: SizeCheck
) -> dict[str, Function]:
    """The values and errors of the functions that stand side by side in these rows."""
    matrices = group_matrices(entries)
    labels = list(matrices) if matrices else [entry.label for entry in entries]
    names = block_names(labels) if len(labels) > 1 or "spin=" in labels[0] else [""]
    if not matrices:
        return {name: _entry(table, rows, entry, domain) for name, entry in zip(names, entries, strict=True)}
    functions = {}
    for name, matrix in zip(names, matrices.values(), strict=True):
        size = max(max(pair) for pair in matrix) + 1
        check_size((len(rows), size, size))
        data, error = np.zeros((2, len(rows), size, size), complex)
        for (i, j), entry in matrix.items():
            data[:, i, j], bars = _entry(table, rows, entry, domain)
            error[:, i, j] = 0 if bars is None else bars
        functions[name] = data, complete_errors(error)
    return functions


def _entry(table: Table, rows: Array, entry: EntryColumns, domain: Domain) -> Function:
    """The values and errors of one entry. Separate errors of Re and Im become one complex number."""
    part = {role: table.values[rows, index] for role, index in entry.columns.items()}
    data = part.get("re", 0) + 1j * part.get("im", np.zeros(len(rows)))
    bars = [part[role] for role in ("err", "err_re", "err_im") if role in part]
    if not np.any(bars):
        return data, None
    error = bars[0]
    if "err" not in part and {"re", "im"} <= set(part):
        error = bars[0] + 1j * bars[-1] if domain == "frequency" else bars[0]
    if domain != "frequency" and error.any():  # A solver may fix τ = 0, τ = β or the odd orders exactly.
        error = np.where(error == 0, np.abs(error[error != 0]).min(), error)
    if len(bad := np.flatnonzero((error == 0) | np.any(np.array(bars) < 0, axis=0))):
        raise InputError(
            f"{table.where(rows[bad[0]])}: values must be finite and an error positive; correct the line, or "
            "`skip` the errors in --columns"
        )
    return data, error


def _shown(columns: list[Column], entries: list[EntryColumns]) -> str:
    """The roles as --columns would give them."""
    used = {index: role for entry in entries for role, index in entry.columns.items()}
    roles = [used.get(i, c.role if c.role in ("x", "orbital") else "skip") for i, c in enumerate(columns)]
    return ",".join(roles if len(roles) <= MOST_COLUMNS_SHOWN else [*roles[:MOST_COLUMNS_SHOWN], "..."])

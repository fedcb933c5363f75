"""A first role for each column of a table: from --columns, from the header, or from the numbers.

A column whose role is still open gets "value". The module `roles` settles those.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError, suggestion
from ...numerics.linalg.hermitian import Array
from ...numerics.problem.conventions import FEWEST_POINTS
from ..inference import grids
from .headers import Column

ROLES = ("x", "re", "im", "err", "err_re", "err_im", "orbital", "skip")


def stated_columns(roles: Sequence[str], width: int) -> list[Column]:
    for role in roles:
        if role not in ROLES:
            raise InputError(f"--columns cannot hold {role!r}; {suggestion(role, ROLES)}")
    if len(roles) != width:
        raise InputError(f"--columns names {len(roles)} columns, but there are {width}; add or drop `skip`")
    if roles.count("x") != 1 or not {"re", "im"} & set(roles):
        raise InputError("--columns needs one `x`, and at least one `re` or `im`")
    if "re" in roles and "im" in roles and roles.count("re") != roles.count("im"):
        raise InputError("--columns needs an `im` for each `re`; `skip` the others")
    return [Column(role) for role in roles]


def named_columns(columns: list[Column], values: Array) -> list[Column]:
    """Settle what a name alone leaves open, such as whether "sigma" is a self-energy or an error."""
    roles = [column.role for column in columns]
    axis = next((roles.index(role) for role in ("x", "counter", "skip") if role in roles), None)
    if axis is None:
        raise InputError("the header names no column of frequencies or times; name it with --columns")
    has_parts, has_values = bool({"re", "im"} & set(roles)), bool({"re", "im", "value"} & set(roles))
    decided: list[Column] = []
    for index, column in enumerate(columns):
        follows_value = any(earlier.role in ("re", "im", "value") for earlier in decided)
        may_be_error = column.role == "value" and column.label.lower() in ("sigma", "σ", "sig", "delta", "δ")
        if index == axis:
            column = replace(column, role="x")
        elif may_be_error and follows_value and np.all(values[:, index] >= 0):
            column = Column("err")
        elif column.role in ("x", "counter") or (column.role == "value" and has_parts):
            column = Column("skip")
        elif column.role == "skip" and not has_values:
            column = replace(column, role="value")
        decided.append(column)
    return decided


def unnamed_columns(values: Array, word_columns: Sequence[int]) -> list[Column]:
    """Find the points: they are the first column that numbers neither orbitals nor rows."""
    roles = ["orbital" if index in word_columns else "value" for index in range(values.shape[1])]
    while roles.count("value") > 2 and _is_label(values[:, roles.index("value")]):
        roles[roles.index("value")] = "orbital"
    labels = values[:, [role == "orbital" for role in roles]]
    rows = values[np.all(labels == labels[0], axis=1)]
    first, second = [index for index, role in enumerate(roles) if role == "value"][:2]
    if roles.count("value") > 2 and _is_count(rows[:, first]) and _is_grid(rows[:, second]):
        roles[first], first = "skip", second
    roles[first] = "x"
    return [Column(role) for role in roles]


def _is_label(column: Array) -> bool:
    """Whether a column numbers orbitals: it has a few whole numbers, which come in runs or in turn."""
    if np.any(column % 1 != 0):
        return False
    counts = np.unique(column, return_counts=True)[1]
    runs = np.count_nonzero(np.diff(column)) + 1
    return bool(
        counts.min() >= FEWEST_POINTS
        and (runs == len(counts) or (counts.min() > len(counts) and np.ptp(counts) == 0))
    )


def _is_count(column: Array) -> bool:
    return bool(np.all(column % 1 == 0) and np.all(np.diff(column) > 0))


def _is_grid(column: Array) -> bool:
    """Whether the numbers are evenly spaced or Matsubara frequencies, as values never are."""
    steps = np.diff(column)
    if len(steps) < 2 or not np.all(steps > 0):
        return False
    is_even = np.abs(steps - steps.mean()).max() <= 2 * grids.rounding(column).max()
    return bool(is_even or grids.matsubara_grid(column) is not None)

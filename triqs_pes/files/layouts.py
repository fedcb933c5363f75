"""Which column of a table holds what: as stated, as the header names them, or as the numbers establish."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError, suggestion
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Domain
from ..numerics.problem.conventions import SIGNIFICANT, is_real_function, scatter
from . import curves, grids
from .headers import Column, read_name
from .source import Stated

ROLES = ("x", "re", "im", "err", "err_re", "err_im", "orbital", "skip")
# The columns of one orbital, in the order in which they are preferred if several fit.
COMPLEX_PATTERNS = ("re,im,err_re,err_im", "re,err_re,im,err_im", "re,im,err", "re,im")
REAL_PATTERNS = ("re,err", "re")
IMAGINARY_PATTERNS = ("im,err", "im")
SINGLE_PRECISION = 1e-6
LOWEST = curves.FEWEST_FOR_SHAPE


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
    """Settle what a name alone leaves open. Columns that stay unknown have the role "value"."""
    roles = [column.role for column in columns]
    if "x" not in roles:
        axis = (
            roles.index("counter" if "counter" in roles else "skip")
            if {"counter", "skip"} & set(roles)
            else None
        )
        if axis is None:
            raise InputError("the header names no column of frequencies or times; name it with --columns")
    else:
        axis = roles.index("x")
    has_parts, has_values = bool({"re", "im"} & set(roles)), bool({"re", "im", "value"} & set(roles))
    settled: list[Column] = []
    for index, column in enumerate(columns):
        follows_value = any(earlier.role in ("re", "im", "value") for earlier in settled)
        if index == axis:
            column = replace(column, role="x")
        elif (
            column.label.lower() in ("sigma", "σ", "sig", "delta", "δ")
            and column.role == "value"
            and follows_value
            and np.all(values[:, index] >= 0)
        ):
            column = Column("err")
        elif column.role in ("x", "counter") or (column.role == "value" and has_parts):
            column = Column("skip")
        elif column.role == "skip" and not has_values:
            column = replace(column, role="value")
        settled.append(column)
    return settled


def unnamed_columns(values: Array, word_columns: Sequence[int]) -> list[Column]:
    """The points are the first column that is neither a label nor a count of the rows before them."""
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
    """Few whole numbers, each as often as the others, in runs or in turn."""
    if np.any(column % 1 != 0):
        return False
    counts = np.unique(column, return_counts=True)[1]
    runs = np.count_nonzero(np.diff(column)) + 1
    return bool(
        counts.min() >= 3 and (runs == len(counts) or (counts.min() > len(counts) and np.ptp(counts) == 0))
    )


def _is_count(column: Array) -> bool:
    return bool(np.all(column % 1 == 0) and np.all(np.diff(column) > 0))


def _is_grid(column: Array) -> bool:
    """Evenly spaced or Matsubara frequencies, as no values are."""
    steps = np.diff(column)
    if len(steps) < 2 or not np.all(steps > 0):
        return False
    return bool(np.ptp(steps) < 0.1 * steps.mean() or grids.matsubara_grid(column) is not None)


def settle(values: Array, columns: list[Column], stated: Stated) -> tuple[Domain, list[Column]]:
    """The domain, and a role for each column, from the sorted rows of the first orbital."""
    roles = [column.role for column in columns]
    x, unknown = values[:, roles.index("x")], [index for index, role in enumerate(roles) if role == "value"]
    leading = unknown or [roles.index(part) for part in ("re", "im") if part in roles]
    if not leading:
        raise InputError("the header names no column of values; name them with --columns")
    if not unknown and "re" not in roles:
        if stated.domain not in (None, "frequency"):
            raise InputError(f"a function of the domain {stated.domain} needs a column `re`; check --columns")
        grids.refuse_real_axis(x, values[:, leading[0]], values[:, leading[0]], stated)
        return "frequency", columns
    lead, *others = values[:, leading].T
    if (
        unknown
        and others
        and others[0].min() > 0
        and (len(others) > 1 or curves.is_error_bar(others[0], lead))
    ):
        others = others[1:]  # those after an error bar
    domain = grids.find_domain(x, np.column_stack([lead, *others[:1]]), stated)
    if domain == "frequency":
        grids.refuse_real_axis(x, lead, others[0] if others else None, stated)
    if not unknown:
        return domain, columns

    def filled(reading: list[str]) -> list[Column]:
        found = dict(zip(unknown, reading, strict=True))
        return [replace(column, role=found.get(index, column.role)) for index, column in enumerate(columns)]

    def flags(readings: list[list[str]]) -> str:
        return " or ".join(f"`--columns {','.join(c.role for c in filled(reading))}`" for reading in readings)

    are_functions = all(read_name(columns[index].label).role == "value" for index in unknown)
    if are_functions and domain != "frequency":
        return domain, filled(["re"] * len(unknown))
    readings = _readings(domain, x, values[:, unknown], stated)
    if len(readings) == 1:
        return domain, filled(readings[0])
    if readings:
        raise InputError(f"the numbers allow several readings; pass {flags(readings)}")
    is_complex = domain == "frequency" and len(unknown) > 1
    if is_complex and curves.falls_like_imaginary_part(x[x > 0], lead[x > 0]):
        swapped = [_swapped(reading) for reading in _likely_readings(domain, len(unknown))]
        raise InputError(f"the first column of values falls as an imaginary part does; pass {flags(swapped)}")
    if is_complex and _readings(domain, x, _conjugated(values[:, unknown]), stated):
        raise InputError(
            "the imaginary part has the wrong sign for a fermion, being positive at ω > 0; flip it, or if "
            f"the columns are not ω, Re, Im, name them with --columns, from {', '.join(ROLES)}"
        )
    needs = "Im G(iω) is negative at ω > 0" if domain == "frequency" else "G keeps its sign"
    raise InputError(
        f"the columns fit no usual layout, in which {needs} and errors are small and positive; name them "
        f"from {', '.join(ROLES)}, as in {flags(_likely_readings(domain, len(unknown)))}, and pass --domain "
        f"if it is not {domain}"
    )


def _conjugated(values: Array) -> Array:
    """If the second column is the imaginary part."""
    return values * np.where(np.arange(values.shape[1]) == 1, -1, 1)


def _readings(domain: Domain, x: Array, values: Array, stated: Stated) -> list[list[str]]:
    """The readings of columns of values that the numbers allow: one if they establish it."""
    if (
        values.shape[1] % 2
        and values.shape[1] > 1
        and not values[:, 0].any()
        and not curves.is_error_bar(values[:, 2], values[:, 1])
    ):
        # The points were saved as complex numbers, like the values.
        return [["skip", *roles] for roles in _readings(domain, x, values[:, 1:], stated)]
    if domain != "frequency":
        return _real_readings(x, values, domain)
    if x[-1] <= 0:
        x, values = -x[::-1], _conjugated(values[::-1])
    grid = None if grids.counts_rows(x) else grids.matsubara_grid(x)
    is_odd = grid is not None and grid[0][0] % 2 == 1
    from_zero = bool(np.any(x == 0)) and not grids.counts_rows(x)
    fermionic = [] if stated.statistic == "boson" else _fermionic_readings(x[x > 0], values[x > 0])
    if stated.statistic == "fermion" or (is_odd and not stated.statistic):
        return fermionic
    bosonic = _real_readings(x[x >= 0], values[x >= 0], domain)
    return (bosonic or fermionic) if from_zero and grid else (fermionic or bosonic)


def _likely_readings(domain: Domain, width: int) -> list[list[str]]:
    """To suggest where none fits."""
    patterns = COMPLEX_PATTERNS[::-1] if domain == "frequency" else REAL_PATTERNS
    first = ["re", "im"] if domain == "frequency" else ["re"]
    readings = [*_tilings(patterns, width)[:2], [*first, *["skip"] * width][:width]]
    return [reading for index, reading in enumerate(readings) if reading not in readings[:index]]


def _tilings(patterns: Sequence[str], width: int) -> list[list[str]]:
    each = [pattern.split(",") for pattern in patterns]
    return [roles * (width // len(roles)) for roles in each if width % len(roles) == 0]


def _errors_fit(roles: list[str], values: Array) -> bool:
    signal = values[:, [role in ("re", "im") for role in roles]]
    errors = values[:, [role.startswith("err") for role in roles]]
    return all(curves.is_error_bar(column, signal) for column in errors.T)


def _fermionic_readings(omega: Array, values: Array) -> list[list[str]]:
    def fits(roles: list[str]) -> bool:
        imaginary = values[:, [role == "im" for role in roles]]
        signs = [curves.leading_sign(column) for column in imaginary.T]
        is_static = "re" in roles and np.ptp(values[:, 0]) <= 2 * curves.margin(values[:, 0])
        return _errors_fit(roles, values) and 1 not in signs and (-1 in signs or is_static)

    width = values.shape[1]
    both = [roles for roles in _tilings(COMPLEX_PATTERNS, width) if fits(roles)][:1]
    alone = [roles for roles in _tilings(IMAGINARY_PATTERNS, width) if fits(roles)][:1]
    if not both:
        return alone if alone and _is_imaginary_alone(omega, values, alone[0]) else []
    if not curves.falls_like_imaginary_part(omega, values[:, 0]):
        return both
    if alone and curves.falls_like_imaginary_part(omega, values[:, both[0].index("im")]):
        return alone
    return [_swapped(both[0]), *both]


def _swapped(roles: list[str]) -> list[str]:
    partners = {"re": "im", "im": "re", "err_re": "err_im", "err_im": "err_re"}
    return [partners.get(role, role) for role in roles]


def _is_imaginary_alone(omega: Array, values: Array, roles: list[str]) -> bool:
    """A negative real part would pass for it, and a positive imaginary part for its error."""
    if roles.count("im") > 1:
        return curves.falls_like_imaginary_part(omega, values[:, 0])
    lower_half = values[: max(len(omega) // 2, LOWEST)]
    return len(roles) == 1 or is_real_function(
        omega[: len(lower_half)], lower_half[:, 0] + 1j * lower_half[:, 1]
    )


def _real_readings(x: Array, values: Array, domain: Domain) -> list[list[str]]:
    """For bosonic frequencies, times and Legendre orders, where the function itself is real at the start."""

    def fits(roles: list[str]) -> bool:
        tests = {"re": is_function, "im": vanishes, "err": is_set, "err_re": is_set}
        return _errors_fit(roles, values) and all(
            tests[role](column) for role, column in zip(roles, values.T, strict=True) if role in tests
        )

    def is_set(column: Array) -> bool:
        """At ν = 0, an error bar is much as elsewhere, while an imaginary part vanishes."""
        return domain != "frequency" or column[0] >= 0.2 * column[:LOWEST].max()

    def vanishes(column: Array) -> bool:
        """Within its noise: at ν = 0, and at all times."""
        seen = column[x == 0] if domain == "frequency" else column
        rounding = 2 * SIGNIFICANT * scatter(column) + SINGLE_PRECISION * np.abs(values).max()
        return bool(np.abs(seen).max(initial=0) <= rounding)

    def is_function(column: Array) -> bool:
        if domain == "frequency":
            return curves.is_monotonic(column) or values.shape[1] <= 3
        return domain == "legendre" or values.shape[1] == 1 or curves.is_convex(x, column)

    patterns = (*COMPLEX_PATTERNS[:3], REAL_PATTERNS[0], COMPLEX_PATTERNS[3], REAL_PATTERNS[1])
    found = [roles for roles in _tilings(patterns, values.shape[1]) if fits(roles)]
    if found and found[0][1:2] == ["err"] and _is_smooth_and_sizeable(values[:, 1], values[:, 0]):
        return [roles for roles in found if "im" not in roles]
    return found[:1]


def _is_smooth_and_sizeable(column: Array, values: Array) -> bool:
    """Like a second, smaller function, rather than the error bar of these values."""
    sizeable = column.max() > 2 * curves.VISIBLE * np.abs(values).max() + 10 * scatter(values)
    return bool(sizeable and np.ptp(column) > 0.5 * column.max())

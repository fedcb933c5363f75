"""Tell Re, Im and errors apart by their numbers, where neither a flag nor the header names them.

A candidate is a list with a role for each such column. A file is read only if exactly one fits.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...numerics.linalg.hermitian import Array
from ...numerics.problem.axes import Domain
from ...numerics.problem.conventions import SIGNIFICANT, SINGLE_PRECISION, is_real_function, scatter
from ...numerics.problem.times import FEWEST_FOR_SHAPE, LEAST_FEATURE
from ..inference import curves, domains, grids, misfits
from ..source import Stated
from .headers import Column, read_name
from .layouts import ROLES
from .matrices import AS_MATRIX, matrix_size

# The columns of one orbital, in the order in which they are preferred if several fit.
COMPLEX_PATTERNS = ("re,im,err_re,err_im", "re,err_re,im,err_im", "re,im,err", "re,im")
REAL_PATTERNS = ("re,err", "re")
IMAGINARY_PATTERNS = ("im,err", "im")
REAL_OR_COMPLEX_PATTERNS = (*COMPLEX_PATTERNS[:-1], "re,err", "re,im", "re")
LEAST_FIRST_ERROR = 0.2  # times the next ones; an error bar changes slowly with the frequency


def find_roles(values: Array, columns: list[Column], stated: Stated) -> tuple[Domain, list[Column]]:
    """The domain, and a role for each column. `values` are the sorted rows of the first orbital."""
    roles = [column.role for column in columns]
    x, unknown = values[:, roles.index("x")], [index for index, role in enumerate(roles) if role == "value"]
    domain = _domain(x, values, roles, stated)
    if not unknown:
        return domain, columns

    def filled(candidate: list[str]) -> list[Column]:
        found = dict(zip(unknown, candidate, strict=True))
        return [replace(column, role=found.get(index, column.role)) for index, column in enumerate(columns)]

    def flags(candidates: list[list[str]]) -> str:
        return " or ".join(f"`--columns {','.join(c.role for c in filled(one))}`" for one in candidates)

    are_functions = all(read_name(columns[index].label).role == "value" for index in unknown)
    if are_functions and domain != "frequency":
        return domain, filled(["re"] * len(unknown))
    parts = ["re", "im"] if domain == "frequency" else ["re"]
    is_square = len(unknown) % len(parts) == 0 and matrix_size(len(unknown) // len(parts))
    if stated.matrix and is_square:  # Entries off the diagonal have no sign by which to recognise them.
        return domain, filled(parts * (len(unknown) // len(parts)))
    candidates = _candidates(domain, x, values[:, unknown], stated)
    if len(candidates) == 1:
        return domain, filled(candidates[0])
    if candidates:
        raise InputError(f"the numbers leave open what the columns are; pass {flags(candidates)}")
    likely = _likely_candidates(domain, len(unknown))
    if domain == "frequency" and _is_real_part_alone(x[x > 0], values[x > 0][:, unknown]):
        raise InputError(
            "the values are a real part alone, and a fermionic function needs Im; add that column, or pass "
            f"{flags(_tilings(IMAGINARY_PATTERNS, len(unknown))[:1])} if they are Im after all"
        )
    if domain == "frequency" and len(unknown) > 1:
        if curves.falls_like_imaginary_part(x[x > 0], values[x > 0, unknown[0]]):
            swapped = flags([_swapped(candidate) for candidate in likely])
            raise InputError(f"the first column of values falls as an imaginary part does; pass {swapped}")
        if _candidates(domain, x, _conjugated(values[:, unknown]), stated):
            raise InputError(
                "the imaginary part is positive at ω > 0, which is the wrong sign for a fermion; flip it. If "
                f"the columns are not ω, Re and Im, name them with --columns, from {', '.join(ROLES)}"
            )
    needs = "Im G(iω) is negative at ω > 0" if domain == "frequency" else "G keeps its sign"
    raise InputError(
        f"the columns fit no usual layout, in which {needs} and errors are small and positive; name them "
        f"from {', '.join(ROLES)}, as in {flags(likely)}, and pass --domain if it is not {domain}"
        + (f". Pass {AS_MATRIX}" if is_square else "")
    )


def _domain(x: Array, values: Array, roles: list[str], stated: Stated) -> Domain:
    unknown = [index for index, role in enumerate(roles) if role == "value"]
    leading = unknown or [roles.index(part) for part in ("re", "im") if part in roles]
    if not leading:
        raise InputError("the header names no column of values; name them with --columns")
    lead, *others = values[:, leading].T
    if unknown and others and others[0].min() > 0 and curves.is_error_bar(others[0], lead):
        others = others[1:]
    columns = np.column_stack([lead, *others[:1]])
    domain: Domain = "frequency"
    if unknown or "re" in roles:
        domain = domains.find_domain(x, columns, stated)
    elif stated.domain not in (None, domain):
        raise InputError(f"a function of the domain {stated.domain} needs a column `re`; check --columns")
    if domain == "frequency":
        domains.refuse_real_axis(x, columns, stated)
    return domain


def _conjugated(values: Array) -> Array:
    """The values with the sign of the second column flipped, which is usually Im."""
    return values * np.where(np.arange(values.shape[1]) == 1, -1, 1)


def _swapped(roles: list[str]) -> list[str]:
    partners = {"re": "im", "im": "re", "err_re": "err_im", "err_im": "err_re"}
    return [partners.get(role, role) for role in roles]


def _candidates(domain: Domain, x: Array, values: Array, stated: Stated) -> list[list[str]]:
    """All the candidates that the numbers allow."""
    width = values.shape[1]
    if (
        width > 1
        and width % 2
        and not (values[:, 0].any() or curves.is_error_bar(values[:, 2], values[:, 1]))
    ):
        # The points were saved as complex numbers, like the values.
        return [["skip", *roles] for roles in _candidates(domain, x, values[:, 1:], stated)]
    if domain != "frequency":
        return _real_candidates(x, values, domain)
    if x[-1] <= 0:
        x, values = -x[::-1], _conjugated(values[::-1])
    grid = None if grids.counts_rows(x) else grids.matsubara_grid(x)
    fermionic = [] if stated.statistic == "boson" else _fermionic_candidates(x[x > 0], values[x > 0])
    if stated.statistic == "fermion" or (grids.is_fermionic(grid) and not stated.statistic):
        return fermionic
    bosonic = _real_candidates(x[x >= 0], values[x >= 0], domain)
    if not (grid and np.any(x == 0)):
        return fermionic or bosonic
    if bosonic and fermionic and bosonic[0][:2] == ["re", "re"] and fermionic[0][:2] == ["re", "im"]:
        # An even grid from zero may also hold Re and Im of a fermion at T = 0.
        omega, pair = x[x > 0], values[x > 0, :2]
        as_bosons, as_fermion = (
            misfits.as_real_parts(omega, pair, True),
            misfits.as_complex(omega, pair, False),
        )
        if misfits.is_clearly_better(as_fermion, as_bosons):
            return fermionic
        if not misfits.is_clearly_better(as_bosons, as_fermion):
            return [*bosonic, *fermionic]
    return bosonic or fermionic


def _likely_candidates(domain: Domain, width: int) -> list[list[str]]:
    """The usual layouts of this width, which a refusal can suggest."""
    patterns = COMPLEX_PATTERNS[::-1] if domain == "frequency" else REAL_PATTERNS
    first = ["re", "im"] if domain == "frequency" else ["re"]
    candidates = [*_tilings(patterns, width)[:2], [*first, *["skip"] * width][:width]]
    return [candidate for index, candidate in enumerate(candidates) if candidate not in candidates[:index]]


def _tilings(patterns: Sequence[str], width: int) -> list[list[str]]:
    each = [pattern.split(",") for pattern in patterns]
    return [roles * (width // len(roles)) for roles in each if width % len(roles) == 0]


def _of(wanted: tuple[str, ...], roles: list[str], values: Array) -> Array:
    return values[:, [role in wanted for role in roles]]


def _errors_fit(roles: list[str], values: Array) -> bool:
    signal, errors = _of(("re", "im"), roles, values), _of(("err", "err_re", "err_im"), roles, values)
    return all(curves.is_error_bar(column, signal) for column in errors.T)


def _fermionic_candidates(omega: Array, values: Array) -> list[list[str]]:
    def fits(roles: list[str]) -> bool:
        signs = [curves.leading_sign(column) for column in _of(("im",), roles, values).T]
        is_static = "re" in roles and np.ptp(values[:, 0]) <= 2 * curves.margin(values[:, 0])
        return _errors_fit(roles, values) and 1 not in signs and (-1 in signs or is_static)

    both = [roles for roles in _tilings(COMPLEX_PATTERNS, values.shape[1]) if fits(roles)][:1]
    alone = [roles for roles in _tilings(IMAGINARY_PATTERNS, values.shape[1]) if fits(roles)][:1]
    if not both:
        return alone if alone and _is_imaginary_alone(omega, values, alone[0]) else []
    pair = _of(("re", "im"), both[0], values)[:, :2]
    if curves.falls_like_imaginary_part(omega, pair[:, 0]):
        if alone and curves.falls_like_imaginary_part(omega, pair[:, 1]):
            return alone
        return [*alone, _swapped(both[0]), *both]
    if alone and len(omega) >= FEWEST_FOR_SHAPE:
        as_pair = misfits.as_complex(omega, pair, boson=False)
        if misfits.is_clearly_better(misfits.as_imaginary_parts(omega, pair), as_pair):
            return [*alone, *both]
    return both


def _is_imaginary_alone(omega: Array, values: Array, roles: list[str]) -> bool:
    """Whether the columns are Im and its error, and not a negative Re with a positive Im."""
    if roles.count("im") > 1:
        return curves.falls_like_imaginary_part(omega, values[:, 0])
    if _is_real_part_alone(omega, values):
        return False
    lower_half = values[: max(len(omega) // 2, FEWEST_FOR_SHAPE)]
    return len(roles) == 1 or is_real_function(omega[: len(lower_half)], lower_half @ [1, 1j])


def _is_real_part_alone(omega: Array, values: Array) -> bool:
    """Whether the columns are Re and perhaps its error. With particle-hole symmetry, Re is only noise."""
    if len(omega) < FEWEST_FOR_SHAPE or values.shape[1] > 2:
        return False
    lead, bar = values[:, :1], values[:, -1]
    has_bar = values.shape[1] == 2
    if has_bar and not (bar.min() > 0 and (np.ptp(bar) == 0 or bar.max() < LEAST_FEATURE * np.ptp(lead))):
        return False
    is_noise = np.abs(lead).max() <= SIGNIFICANT * curves.roughness(lead)
    # A real part has the freedom to follow noise, so a misfit below the noise earns it no credit.
    as_real = max(misfits.as_real_parts(omega, lead, boson=False), scatter(lead[:, 0]))
    as_imaginary = misfits.as_imaginary_parts(omega, lead)
    return bool((is_noise and has_bar) or misfits.is_clearly_better(as_real, as_imaginary))


def _real_candidates(x: Array, values: Array, domain: Domain) -> list[list[str]]:
    """The candidates for a function that is real: in time, in Legendre orders, or of a boson at ν = 0."""

    def fits(roles: list[str]) -> bool:
        tests = {"re": is_function, "im": vanishes, "err": is_set, "err_re": is_set}
        return _errors_fit(roles, values) and all(
            tests[role](column) for role, column in zip(roles, values.T, strict=True) if role in tests
        )

    def is_set(column: Array) -> bool:
        """Whether a column keeps its size at ν = 0, as an error bar does and an imaginary part does not."""
        first = column[:FEWEST_FOR_SHAPE]
        return domain != "frequency" or first[0] >= LEAST_FIRST_ERROR * first.max()

    def vanishes(column: Array) -> bool:
        """Whether a column is zero within its noise wherever an imaginary part must be."""
        if column.min() > 0 and is_set(column) and len(x) >= FEWEST_FOR_SHAPE:
            return False
        seen = column[x == 0] if domain == "frequency" else column
        noise = scatter(column)
        if domain == "legendre":  # Coefficients alternate in sign, which would pass for noise.
            noise = min(noise, LEAST_FEATURE * np.abs(values[:, 0]).max() / SIGNIFICANT)
        rounding = 2 * SIGNIFICANT * noise + SINGLE_PRECISION * np.abs(values).max()
        return bool(np.abs(seen).max(initial=0) <= rounding)

    def is_function(column: Array) -> bool:
        if domain == "frequency":
            return curves.is_monotonic(column) or values.shape[1] <= len(["re", "im", "err"])
        return domain == "legendre" or values.shape[1] == 1 or curves.is_convex(x, column)

    found = [roles for roles in _tilings(REAL_OR_COMPLEX_PATTERNS, values.shape[1]) if fits(roles)]
    if found and found[0][1:2] == ["err"] and _is_smooth_and_sizeable(values[:, 1], values[:, 0]):
        return [roles for roles in found if "im" not in roles]
    return found[:1]


def _is_smooth_and_sizeable(column: Array, values: Array) -> bool:
    """Whether a column looks like a second, smaller function, rather than an error bar of these values."""
    sizeable = column.max() > 2 * (LEAST_FEATURE * np.abs(values).max() + SIGNIFICANT * scatter(values))
    return bool(sizeable and column.max() > 2 * column.min())

"""The self-energy files of eDMFT and DMFTwDFT: ω, and then Re and Im for each orbital.

Σ(∞) and the double counting stand in the header, as s_oo and Edc (Vdc in DMFTwDFT). The columns of
sig.inp hold Σ - s_oo, and those of an impurity's sig.out hold Σ - Edc. A result must be like sig.inp,
since ssplit.py adds s_oo - Edc to it. With -s, saverage.py appends a standard deviation for each column.
"""

import re
import warnings
from dataclasses import replace

import numpy as np

from ...errors import FitWarning
from ...numerics.linalg.hermitian import Array
from ..inference.misfits import is_clearly_better
from ..source import ByBlock, SizeCheck, Source, Stated
from ..text.columns import read_columns
from ..text.output import format_table
from ..text.table import NUMBER, Table

NEGLIGIBLE_SHIFT = 1e-3  # eV, which is the unit of both programs


def is_edmft(table: Table) -> bool:
    return _line(table, "s_oo") is not None


def read_edmft(table: Table, flags: Stated, check_size: SizeCheck) -> Source:
    lines = [line for name in ("s_oo", "(?:Edc|Vdc)") if (line := _line(table, name))]
    count = _count_orbitals(table, len(_numbers(lines[0])))
    notes = ["the constants of the header are not added to Σ"]
    if flags.columns is None and count:
        skipped = table.values.shape[1] - 1 - 2 * count
        columns = ("x", *["re", "im"] * count, *["skip"] * skipped)
        stated = replace(flags, domain=flags.domain or "frequency", statistic="fermion", columns=columns)
        source = read_columns(table, stated, check_size, "eDMFT")
        if skipped:
            notes.append("the deviations between iterations are skipped, and the errors are estimated")
    else:
        source = read_columns(table, flags, check_size)
    blocks = list(source.blocks.items.values())
    if blocks[0].axis.boson:
        return source
    source = replace(source, notes=(*source.notes, *notes), options={"kind": "self_energy"})
    # eDMFT knows an orbital only by its position, so none may have been skipped.
    if len(lines) < 2 or len(blocks) != count or blocks[0].data.ndim > 1:
        return source

    def format_result(omega: Array, values: ByBlock) -> bytes:
        limits = np.array([_limit(block.axis.points, block.data.real) for block in blocks])
        shifts = _included_shifts(limits, *map(_numbers, lines))
        dynamic = [orbital - shift for orbital, shift in zip(values.values(), shifts, strict=True)]
        parts = [part(orbital) for orbital in dynamic for part in (np.real, np.imag)]
        return format_table([omega, *parts], "\n".join(lines))

    return replace(source, formats={"edmft": format_result})


def _line(table: Table, name: str) -> str | None:
    match = re.search(rf"(?m)^[#%!/\s]*({name}\s*=.*)", "\n".join(table.header))
    return match[1].strip() if match else None


def _numbers(line: str) -> Array:
    """The list in a line of Python, which we never run. NumPy 2 may have wrapped each as np.float64()."""
    words = re.split(r"[\s,;\[\]()]+", line.partition("=")[2])
    return np.array([float(word) for word in words if NUMBER.fullmatch(word) and "d" not in word.lower()])


def _count_orbitals(table: Table, listed: int) -> int | None:
    """The orbitals that have columns. The header also lists those that are only shifted, which have none."""
    values = table.values[:, 1:]
    width = values.shape[1]
    second_half = np.nan_to_num(values[:, width // 2 :])
    are_deviations = width % 4 == 0 and second_half.min() >= 0 and second_half[:, 1::2].any()
    if (width == 4 * listed and second_half.min() >= 0) or (are_deviations and width < 4 * listed):
        return width // 4
    return width // 2 if width % 2 == 0 and width <= 2 * listed else None


def _limit(omega: Array, real_part: Array) -> float:
    """The constant in Re Σ, which approaches it as 1/ω²."""
    tail = np.abs(omega) >= np.median(np.abs(omega))
    powers = (np.abs(omega).max() / omega[tail, None]) ** [0, 2]
    return float(np.linalg.lstsq(powers, real_part[tail], rcond=None)[0][0])


def _included_shifts(limits: Array, at_infinity: Array, double_counting: Array) -> Array:
    """s_oo - Edc if the columns tend to that, and otherwise zeros."""
    if not len(limits) == len(at_infinity) == len(double_counting):  # An impurity has a column for each.
        return np.zeros(len(limits))
    shifts = at_infinity - double_counting
    as_lattice, as_impurity = float(np.abs(limits).max()), float(np.abs(limits - shifts).max())
    nearer, further = sorted((as_lattice, as_impurity))
    if np.abs(shifts).max() > NEGLIGIBLE_SHIFT and not is_clearly_better(nearer, further):
        warnings.warn(
            f"the columns tend neither to 0 nor to s_oo - Edc, and miss the nearer by {nearer:.2g}, "
            "which stays in the result; check the header",
            FitWarning,
            stacklevel=1,
        )
    return shifts * (as_impurity < as_lattice)

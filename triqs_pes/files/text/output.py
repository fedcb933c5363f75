"""Results on the real axis as columns of text."""

import io

import numpy as np

from ...numerics.linalg.hermitian import Array
from ...sampled import BlockName
from ..source import ByBlock

TEXT_SUFFIXES = (".txt", ".dat")


def format_table(columns: list[Array], header: str) -> bytes:
    text = io.StringIO()
    np.savetxt(text, np.column_stack(columns), "% .12e", header=header)
    return text.getvalue().encode()


def format_columns(omega: Array, columns: dict[str, Array]) -> bytes:
    return format_table([omega, *columns.values()], "  ".join(["omega", *columns]))


def format_entries(omega: Array, values: ByBlock) -> bytes:
    """Re and Im of each entry, and also A = -Im / π of those whose indices are all equal."""
    columns = {}
    for block, function in values.items():
        for index in np.ndindex(function.shape[1:]):
            entry = function[(slice(None), *index)]
            where = f"[{','.join(map(str, index))}]" if index else ""
            columns[f"{block_label(block)}Re{where}"] = entry.real
            columns[f"{block_label(block)}Im{where}"] = entry.imag
            if len(set(index)) < 2:
                columns[f"{block_label(block)}A{where}"] = -entry.imag / np.pi
    return format_columns(omega, columns)


def block_label(block: BlockName) -> str:
    """The start of a column's name. It has no blanks, since those divide the names."""
    name = " ".join(block) if isinstance(block, tuple) else block
    return "" if name is None else "_".join(name.split()) + ":"

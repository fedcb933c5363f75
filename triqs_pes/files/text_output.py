"""Results on the real axis as columns of text."""

import io

import numpy as np

from ..numerics.linalg.hermitian import Array
from ..sampled import BlockName

TEXT_SUFFIXES = (".txt", ".dat")


def format_columns(omega: Array, columns: dict[str, Array]) -> bytes:
    text = io.StringIO()
    np.savetxt(
        text, np.column_stack([omega, *columns.values()]), "% .12e", header="  ".join(["omega", *columns])
    )
    return text.getvalue().encode()


def entry_columns(values: dict[BlockName, Array]) -> dict[str, Array]:
    """Re, Im and A of each diagonal entry; Re and Im of the others."""
    columns = {}
    for block, function in values.items():
        for index in np.ndindex(function.shape[1:]):
            entry = function[(slice(None), *index)]
            where = f"[{','.join(map(str, index))}]" if index else ""
            columns[f"{block_label(block)}Re{where}"] = entry.real
            columns[f"{block_label(block)}Im{where}"] = entry.imag
            if len(set(index)) < 2:
                columns[f"{block_label(block)}A{where}"] = -entry.imag / np.pi
    return columns


def block_label(block: BlockName) -> str:
    return (
        ""
        if block is None
        else "_".join("_".join([block] if isinstance(block, str) else block).split()) + ":"
    )

"""ABINIT's Self-omega files, as m_self.F90 writes them for one atom and one spin.

Each row holds a frequency in Hartree, and then Re and Im of the whole Σ[m, m', s, s']. The leftmost
index runs fastest, and s is the component of a spinor.
"""

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..source import SizeCheck, Source, Stated
from ..text.columns import read_columns
from ..text.table import Table

NAMES = "natom,nsppol,nspinor,ndim,nw,fermilevel"
SIZES = re.compile(r"(?m)^\s*####\s+\d+\s+\d+\s+([12])\s+([1357])\s*(\d+)\s")  # A long count fills its field.


def is_abinit(table: Table) -> bool:
    return any(NAMES in line for line in table.header)


def read_abinit(table: Table, flags: Stated, check_size: SizeCheck) -> Source:
    if (sizes := SIZES.search("\n".join(table.header))) is None:
        raise InputError(f"{table.path} starts like ABINIT's Σ, but has no line of sizes; pass --columns")
    if flags.matrix not in (None, "columns"):
        raise InputError(f"{table.path} is ABINIT's Σ, whose order is known; leave --matrix out")
    spinors, orbitals, count = map(int, sizes.groups())
    size = spinors * orbitals
    if table.values.shape != (count, 1 + 2 * size**2):
        rows, width = table.values.shape
        raise InputError(
            f"{table.path} has {rows} rows of {width} numbers, and its header says {count} rows of "
            f"{1 + 2 * size**2}; copy it again, or pass --columns and --matrix"
        )
    entries = table.values[:, 1:].reshape(count, spinors, spinors, orbitals, orbitals, 2)
    by_rows = entries.transpose(0, 2, 4, 1, 3, 5).reshape(count, -1)
    stated = replace(
        flags,
        domain=flags.domain or "frequency",
        statistic="fermion",
        columns=("x", *["re", "im"] * size**2),
        matrix="rows" if size > 1 else None,
    )
    source = read_columns(
        replace(table, values=np.c_[table.values[:, 0], by_rows]), stated, check_size, "ABINIT"
    )
    notes = (*source.notes, "energies are in Hartree, and the double counting is not subtracted")
    return replace(source, notes=notes, options={"kind": "self_energy"})

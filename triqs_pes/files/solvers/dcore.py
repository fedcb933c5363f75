"""DCore's SEEDNAME_sigma_iw.npz, and the sigma_w.npz that its dcore_spectrum reads next.

Both hold the whole Σ of each shell and spin as the arrays data0, data1, and so on.
"""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...numerics.linalg.hermitian import Array
from ...numerics.problem.axes import Axis
from ...sampled import BlockName, Blocks, Sampled
from ..arrays.numpy_files import format_arrays, list_arrays, read_array
from ..source import LARGEST, ByBlock, SizeCheck, Source


def is_dcore(path: Path) -> bool:
    return {"beta", "iwn", "data0", "hartree_fock0"} <= list_arrays(path).keys()


def read_dcore(path: Path, check_size: SizeCheck) -> Source:
    """`iwn` is not read, since it may be a pickled object of TRIQS. It always spans both half-axes."""
    arrays, beta = list_arrays(path), read_array(path, "beta", "iuf")
    items: dict[BlockName, Sampled] = {}
    while (key := f"data{len(items)}") in arrays:
        shape = arrays[key][0]
        if len(shape) != 3 or shape[0] % 2 or beta.ndim or not 0 < beta < LARGEST:
            raise InputError(f"{key} or beta in {path} is not as DCore writes it; write the file again")
        check_size(shape)
        omega = np.arange(1 - shape[0], shape[0], 2) * np.pi / beta
        items[key] = Sampled(Axis("frequency", omega, False, float(beta)), read_array(path, key))
    notes = ("DCore's self-energy, with a block for each shell and spin",)
    return Source(Blocks(items, "Sigma"), notes, {"kind": "self_energy"}, formats={"dcore": _format})


def _format(omega: Array, values: ByBlock) -> bytes:
    return format_arrays({"omega": omega} | {str(name): block for name, block in values.items()})

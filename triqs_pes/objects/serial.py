"""Let TRIQS applications work on one rank alone."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

SHARED_NAMES = ("world", "rank", "size", "is_master_node", "bcast", "barrier", "all_reduce", "slice_array")


@contextmanager
def triqs_in_serial() -> Iterator[None]:
    """Within this, `triqs.utility.mpi` behaves as it does in a program without MPI.

    dft_tools splits its sums over k among all ranks. If each rank has another self-energy, such a sum
    would mix them without a word.
    """
    mpi = sys.modules.get("triqs.utility.mpi")
    if mpi is None or mpi.size == 1:
        yield
        return
    serial = import_module("triqs.utility.mpi_nompi")
    parallel = {name: getattr(mpi, name) for name in SHARED_NAMES}
    vars(mpi).update({name: getattr(serial, name) for name in SHARED_NAMES})
    try:
        yield
    finally:
        vars(mpi).update(parallel)

"""TRIQS's HDF5 archives, read and written with h5py alone."""

from .functions import list_functions, read_function, read_real_function
from .groups import blocks_group, gf_group, real_mesh

__all__ = ["blocks_group", "gf_group", "list_functions", "read_function", "read_real_function", "real_mesh"]

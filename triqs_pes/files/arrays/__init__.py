"""Arrays that come without a mesh, from NumPy files or from plain HDF5 groups."""

"""The file edge: TRIQS archives through h5py alone, and column files. Only this imports h5py."""

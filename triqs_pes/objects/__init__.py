"""The TRIQS edge: the only code that imports TRIQS, or dcorelib's classes of the same names."""

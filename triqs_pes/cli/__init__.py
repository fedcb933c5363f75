"""The `triqs-pes` command."""

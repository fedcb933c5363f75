"""The method, on validated arrays. Nothing here knows of TRIQS, files or options."""

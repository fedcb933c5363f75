"""The errors of the data: their size, and how they correlate."""

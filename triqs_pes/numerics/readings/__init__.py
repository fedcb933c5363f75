"""How to read the data: with or without a constant, a sum rule, a slope, a damping and a mirror symmetry."""

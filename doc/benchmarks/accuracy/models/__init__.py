"""Some forty many-body models that are solved on the real axis, in eight families.

A family is a function of a random generator and β, and returns a `Model`.
"""

from . import bands, bosons, correlated, finite, gaps, matrices, phonons

# Each family, and the factor on β that its energy scales call for.
FAMILIES = {
    "dmft": (correlated.dmft, 1),
    "phonons": (phonons.draw, 1.5),
    "bands": (bands.draw, 1),
    "gaps": (gaps.draw, 1),
    "scales": (correlated.small_scales, 3),
    "finite": (finite.draw, 0.5),
    "bosons": (bosons.draw, 0.7),
    "matrices": (matrices.draw, 0.7),
}

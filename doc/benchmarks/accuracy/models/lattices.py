"""Tight-binding bands, and their local Green's functions."""

import numpy as np

from ..functions import semicircle
from .real_axis import X, histogram

LATTICES = ["bethe", "square", "cubic", "triangular"]
OFFSETS = (0.21, 0.37, 0.13)  # These keep the meshes off the points of high symmetry.
KX, KY = np.meshgrid(*(2 * np.pi * (np.arange(200) + offset) / 200 for offset in OFFSETS[:2]))
LANCZOS_STEPS = 40


def dispersion(name, second=0.0, qx=0.0, qy=0.0):
    """The energies at k + q, with a half width near 1. `second` is the square lattice's diagonal hopping."""
    if name == "cubic":
        x, y, z = np.ix_(*(2 * np.pi * (np.arange(60) + offset) / 60 for offset in OFFSETS))
        return -(np.cos(x + qx) + np.cos(y + qy) + np.cos(z + qy)) / 3
    x, y = np.cos(KX + qx), np.cos(KY + qy)
    if name == "bethe":  # One coordinate of a point in a disc has a semicircular density.
        return x * np.sqrt(KY / 2 / np.pi)
    if name == "chain":
        return -np.cos(KX + KY / len(KY) + qx)
    if name == "triangular":
        return -(x + y + np.cos(KX + KY + qx + qy)) / 2.25
    return second * x * y - (x + y) / 2


def local_green(name, width, filling=0.5, second=0.0):
    """The local G of a band whose Fermi level is at zero, as a continued fraction."""
    energies = width * dispersion(name, second)
    mu, chain = np.quantile(energies, filling), []
    previous, vector, hopping = 0, np.sqrt(histogram(energies)), 0
    for _ in range(LANCZOS_STEPS):
        level = X @ vector**2
        rest = (X - level) * vector - hopping * previous
        hopping = np.linalg.norm(rest)
        previous, vector = vector, rest / hopping
        chain.append((level - mu, hopping))

    def local(z):
        last_level, last_hopping = chain[-1]
        g = semicircle(z - last_level, 2 * last_hopping)
        for level, hopping in reversed(chain):
            g = 1 / (z - level - hopping**2 * g)
        return g

    return local


def local_masses(hamiltonians):
    """The matrix masses of the real matrices h(k), which lie along the last two axes."""
    size = hamiltonians.shape[-1]
    energies, states = np.linalg.eigh(hamiltonians.reshape(-1, size, size))
    return size * histogram(energies, np.einsum("kin,kjn->knij", states, states), (size, size))

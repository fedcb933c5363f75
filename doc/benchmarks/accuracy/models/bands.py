"""Band structures with edges and van Hove singularities, and an alloy."""

import numpy as np

from ..functions import log_uniform
from .lattices import KX, KY, LATTICES, dispersion, local_green, local_masses
from .model import Model
from .real_axis import LINE, X, beyond_level, histogram, masses_of, resolvent


def any_band(rng):
    return dispersion(rng.choice(["chain", "square", "cubic", "triangular"]), rng.uniform(0, 0.35))


def alloy(rng, width, mu):
    """A binary alloy in the coherent potential approximation."""
    local = local_green(rng.choice(LATTICES), width, 0.5 + mu / 2)
    share, potential = rng.uniform(0.1, 0.5), rng.uniform(0.7, 2.5)
    weight, values = share * (1 - share) * potential**2, -0.1j
    for _ in range(60):
        cavity = 1 / local(LINE - values) + values
        values = weight / (cavity - (1 - 2 * share) * potential)
    sigma = resolvent(weight * masses_of(values))
    return Model("cpa", lambda z: local(z - sigma(z)), sigma, weight)


def copper_oxide(rng, mu):
    """The hybridisation of the d orbital in Emery's model."""
    x, y = np.sin(KX / 2), np.sin(KY / 2)
    d, p = np.full_like(x, mu - 0.8), np.full_like(x, -rng.uniform(1.5, 3))
    pd, pp = rng.uniform(1, 2), rng.uniform(0.4, 1.4)
    hamiltonians = np.array([[d, pd * x, pd * y], [pd * x, p, pp * x * y], [pd * y, pp * x * y, p]]).T
    delta, weight, _ = beyond_level(X, local_masses(hamiltonians)[:, 0, 0])
    return Model("p_d", delta, weight=weight, kind="hybridization")


def semiconductor(rng, mu):
    gap, share = log_uniform(rng, 0.2, 2), rng.uniform(0.3, 0.7)
    low, high = (any_band(rng) * rng.uniform(0.5, 1.8) for _ in range(2))
    valence = histogram(low - low.max() - gap * (0.5 + mu / 2))
    conduction = histogram(high - high.min() + gap * (0.5 - mu / 2))
    return Model("semiconductor", resolvent(share * valence + (1 - share) * conduction))


def draw(rng, beta):
    name = rng.choice(["van_hove", "dirac", "kagome", "semiconductor", "cpa", "p_d"])
    width, mu = rng.uniform(0.8, 2.5), rng.uniform(-0.6, 0.6)
    if name == "cpa":
        return alloy(rng, width, mu)
    if name == "p_d":
        return copper_oxide(rng, mu)
    if name == "semiconductor":
        return semiconductor(rng, mu)
    cone = width / 3 * np.abs(1 + np.exp(1j * KX) + np.exp(1j * KY))
    energies = {
        "van_hove": width * any_band(rng),
        "dirac": np.r_[cone, -cone],
        "kagome": np.r_[cone, -cone, np.full_like(cone, width)] - width / 3,
    }
    return Model(name, resolvent(histogram(energies[name] - mu * (rng.random() < 0.7))))

"""Finite systems, by exact diagonalisation. Their annihilators `c` are indexed by site and spin."""

from functools import reduce
from itertools import permutations

import numpy as np
from scipy import sparse

from ..functions import with_poles
from .model import Model, response
from .real_axis import beyond_level, resolvent


def annihilators(sites):
    lower, parity, unit = (
        sparse.csr_matrix([[0.0, 1.0], [0.0, 0.0]]),
        sparse.diags([1.0, -1.0]),
        sparse.eye(2),
    )
    modes = 2 * sites
    strings = ([parity] * i + [lower] + [unit] * (modes - i - 1) for i in range(modes))
    return np.array([reduce(sparse.kron, string).tocsr() for string in strings], object).reshape(sites, 2)


def number(operator):
    return operator.T @ operator


def lehmann(hamiltonian, operators, beta):
    """The distinct poles of these real operators' anticommutator function, and their matrix weights."""
    energies, states = np.linalg.eigh(hamiltonian.toarray())
    population = np.exp(-beta * (energies - energies[0]))
    population /= population.sum()
    elements = np.array([states.T @ (operator @ states) for operator in operators])
    thermal = population[:, None] + population
    initial, final = np.nonzero(thermal * (elements**2).sum(axis=0) > 1e-15)
    gaps, vectors = energies[final] - energies[initial], elements[:, initial, final].T
    pole = np.unique(np.round(gaps, 9), return_inverse=True)[1]
    weights = np.zeros((pole.max() + 1, len(operators), len(operators)))
    np.add.at(weights, pole, thermal[initial, final, None, None] * vectors[:, :, None] * vectors[:, None, :])
    return np.bincount(pole, gaps) / np.bincount(pole), weights


def hubbard(hoppings, repulsions):
    c = annihilators(len(hoppings))
    kinetic = sum(hoppings[i, j] * c[i, s].T @ c[j, s] for i, j in np.argwhere(hoppings) for s in (0, 1))
    interaction = sum(u * number(up) @ number(down) for u, (up, down) in zip(repulsions, c, strict=True))
    return kinetic + interaction, c


def chain(rng, sites):
    u, hoppings = rng.uniform(1, 4), np.diag(-rng.uniform(0.4, 0.9, sites - 1), 1)
    levels = rng.uniform(-0.3, 0.3, sites) - u * rng.uniform(0.2, 0.6)
    return hubbard(hoppings + hoppings.T + np.diag(levels), sites * [u])


def anderson(rng, u):
    """The Hamiltonian and the annihilators of an impurity, and the levels and couplings of its bath."""
    count = rng.choice([2, 3, 4], p=[0.4, 0.4, 0.2])
    bath = np.linspace(-1, 1, count) * rng.uniform(0.4, 2) + rng.uniform(-0.2, 0.2, count)
    hoppings = np.diag(np.r_[-u * rng.uniform(0.2, 0.7), bath])
    couplings = rng.uniform(0.2, 0.6, count)
    hoppings[0, 1:] = hoppings[1:, 0] = couplings
    return *hubbard(hoppings, [u] + count * [0]), bath, couplings


def atom(rng, scale):
    """Two or three orbitals with Kanamori's interaction."""
    count, u, hund = rng.integers(2, 4), 0.7 * scale, scale * rng.uniform(0.05, 0.15)
    levels = rng.uniform(-0.3, 0.3, count) - (u - 2 * hund) * rng.uniform(0.1, 2 * count - 2)
    hamiltonian, c = hubbard(np.diag(levels), count * [u])
    for (a_up, a_down), (b_up, b_down) in permutations(c, 2):
        opposite = number(a_up) @ number(b_down)
        parallel = number(a_up) @ number(b_up) + number(a_down) @ number(b_down)
        pair_hopping, spin_flip = a_up.T @ a_down.T @ b_down @ b_up, a_up.T @ a_down @ b_down.T @ b_up
        hamiltonian += (u - 2 * hund) * opposite + (u - 3 * hund) / 2 * parallel
        hamiltonian += hund * (pair_hopping - spin_flip)
    return hamiltonian, c


def response_of(name, hamiltonian, operator, beta):
    poles, weights = lehmann(hamiltonian, [operator], beta)
    weights, moving = weights.ravel(), np.abs(poles) > 1e-7
    chi = resolvent((weights * np.tanh(beta * poles / 2))[moving], poles[moving])
    return response(name, chi, static=-beta / 2 * weights[~moving].sum(), is_discrete=True)


def draw(rng, beta):
    name, u = rng.choice(["anderson", "atom", "chain"], p=[0.45, 0.3, 0.25]), rng.uniform(1.5, 5)
    bath = couplings = np.zeros(0)
    if name == "anderson":
        hamiltonian, c, bath, couplings = anderson(rng, u)
    elif name == "atom":
        hamiltonian, c = atom(rng, u)
    else:
        hamiltonian, c = chain(rng, rng.integers(2, 5))
    (up, down), neighbour = c[0], c[1, 0]
    if rng.random() < 0.3:  # the orbital response of an atom, and the spin response of the others
        operator = up.T @ neighbour + neighbour.T @ up if name == "atom" else number(up) - number(down)
        return response_of(name, hamiltonian, operator, beta)
    poles, weights = lehmann(hamiltonian, [up], beta)
    (rest, weight, level), delta = beyond_level(poles, weights.ravel()), with_poles(bath, couplings**2)
    sigma = None if name == "chain" else lambda z: rest(z) - delta(z)
    green = resolvent(weights.ravel(), poles)
    return Model(name, green, sigma, weight - couplings @ couplings, -level, is_discrete=True)

"""The paper's Hubbard dimer, by exact diagonalisation."""

from functools import reduce

import numpy as np

from ..numerics.linalg.hermitian import Array, outer

BETA = 31.1


def hubbard_dimer(u: float = 5.0, boson: bool = False) -> tuple[Array, Array]:
    """Poles and weights of the 4x4 G (0↑, 0↓, 1↑, 1↓), or of the 1x1 response of n_0↑."""
    hopping, mu, field, u_skew, mu_skew, field_skew = 1.0, 0.7, 0.3, 0.5, 0.2, 0.03
    lower, parity = np.array([[0.0, 1.0], [0.0, 0.0]]), np.diag([1.0, -1.0])
    c = np.array([reduce(np.kron, [parity] * i + [lower] + [np.eye(2)] * (3 - i)) for i in range(4)])
    n = c.swapaxes(1, 2) @ c
    site, spin = np.array([1, 1, -1, -1]), np.array([1, -1, 1, -1])
    levels = -mu - u / 2 + field * spin + mu_skew * site + field_skew * site * spin
    hop = c[0].T @ c[2] + c[1].T @ c[3]
    hamiltonian = np.tensordot(levels, n, 1) - hopping * (hop + hop.T)
    hamiltonian += (u + u_skew) * n[0] @ n[1] + (u - u_skew) * n[2] @ n[3]

    energies, states = np.linalg.eigh(hamiltonian)
    population = np.exp(-BETA * (energies - energies[0]))
    population /= population.sum()
    elements = np.moveaxis(states.T @ (n[:1] if boson else c) @ states, 0, -1)
    thermal = population[:, None] + (-1 if boson else 1) * population
    weights = thermal[..., None, None] * outer(elements, elements)
    visible = np.abs(weights).max(axis=(2, 3)) > 1e-14
    return (energies - energies[:, None])[visible], weights[visible]


def pole_sum(poles: Array, weights: Array, z: Array) -> Array:
    return np.tensordot(1 / (z[:, None] - poles), weights, 1)


def with_noise(values: Array, level: float, seed: int = 0) -> Array:
    """The paper's noise: each entry times 1 + level × a complex normal number."""
    normal = np.random.default_rng(seed).normal(size=(*values.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return values * (1 + level * normal)

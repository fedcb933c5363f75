"""The benchmark's problems, each with its exact answer."""

import numpy as np
from accuracy.functions import semicircle
from scipy.ndimage import gaussian_filter1d
from scipy.special import roots_jacobi, wofz

from triqs_pes.workflows.dimer import hubbard_dimer, pole_sum

LINE = np.linspace(-7, 7, 1401) + 0.05j
HARTREE, SIGMA_WEIGHT = 2.0, 2.1


def normal(shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def dimer(z):
    return pole_sum(*hubbard_dimer(), z)


def band(z, centre, half_width, lower, upper):
    """A density that vanishes with these powers at its two edges."""
    x, weights = roots_jacobi(1000, upper, lower)
    return pole_sum(centre + half_width * x, weights / weights.sum(), z)


def three_peaks(z):
    peak = -1j * np.sqrt(np.pi / 2) / 0.15 * wofz(z / (np.sqrt(2) * 0.15))
    return 0.15 * peak + 0.4 * band(z, -2.2, 1.8, 2, 1.5) + 0.45 * band(z, 2.4, 2, 1, 3)


def square_lattice(z):
    x = z[:, None] - 0.4 + 1.2 * np.cos(np.pi * (np.arange(600) + 0.5) / 600)
    return (1 / (np.sqrt(x - 1.2) * np.sqrt(x + 1.2))).mean(axis=1)


def self_energy(z):
    """Of a Fermi liquid: its imaginary part vanishes as ω²."""
    return HARTREE + SIGMA_WEIGHT * (3 * band(z, -1.4, 1.4, 3, 2) + 4 * band(z, 1.7, 1.7, 2, 4)) / 7


def metal(z):
    return semicircle(z + HARTREE - self_energy(z), 1.5)


def momentum_resolved(sigma, z):
    """A(k, ω) of that metal with this self-energy, at nine energies of its band."""
    return -(1 / ((z + HARTREE - sigma(z))[:, None] - np.linspace(-1.2, 1.2, 9))).imag / np.pi


def measured_self_energy(iw, draws, noise=3e-3):
    """Some runs of a mock solver for that metal, and the standard deviation of each point.

    G(τ) has a relative noise, of which one part scatters from bin to bin and another varies as
    slowly as the configurations do. Neighbouring frequencies then correlate, the lowest are the
    noisiest, and Dyson's equation magnifies the noise of the highest.
    """
    beta, bins, samples = np.pi / iw[0].imag, 4 * len(iw), 64
    tau, g = (np.arange(bins) + 0.5) * beta / bins, metal(iw)
    fourier = np.exp(np.outer(tau, iw))
    size = np.abs(2 / beta * (fourier.conj() @ (g - 1 / iw)).real - 0.5)
    white, other = np.random.default_rng(0).normal(size=(2, samples, bins))
    slow = 5 * gaussian_filter1d(other, bins / beta, axis=1)
    measured = g + (noise * size * (white + slow) * beta / bins) @ fourier
    deviations = 1 / g - 1 / measured
    return self_energy(iw) + deviations[:draws], np.sqrt(np.mean(np.abs(deviations) ** 2, axis=0))


def mott(z):
    return 0.5 * band(z, -2.2, 1.4, 2, 0.8) + 0.5 * band(z, 2.2, 1.4, 1.2, 2.5)


def bound_state(z):
    return 0.3 / (z + 0.6) + 0.7 * band(z, 2, 1.4, 0.8, 1.8)


CONTINUA = (three_peaks, square_lattice, metal, mott, bound_state)


def shell(z, size, continuous):
    """A complex block, coupled to bands or to as many levels as it has orbitals."""
    h = normal((2 * size, 2 * size))
    h = (h + h.conj().T) * 1.2 / np.sqrt(size)
    if not continuous:
        return np.linalg.inv(z[:, None, None] * np.eye(2 * size) - h)[:, :size, :size]
    diagonal = z[:, None] - np.outer(semicircle(z, 2.5), np.linspace(0.5, 1.2, size))
    return np.linalg.inv(diagonal[:, :, None] * np.eye(size) - h[:size, :size] / 2)


def pair_response(z, size, continuous):
    """A response χ[a, b, c, d] in TPRF's particle-hole order. It is made of a shifted shell."""

    def excitations(z):
        return shell(2 * z - 6, size**2, continuous).reshape(-1, size, size, size, size)

    return np.einsum("nabdc->nabcd", excitations(z)) + np.einsum("ncdba->nabcd", excitations(-z))


def band_structure(n_k, n_orb=70, full=False):
    """The diagonal of G(k) for a gapped solid, in Hartree, on 52 sparse frequencies at β = 1000.

    Returns iw, data of shape (n_k, 52, n_orb), z, and the exact trace of shape (n_k, len(z)).
    With `full`, the data are the whole matrices, (n_k, 52, n_orb, n_orb).
    """
    rng = np.random.default_rng(0)

    def noise(shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    n = np.unique(np.round(np.geomspace(1, 2e4, 58))).astype(int)[:52] - 1
    iw, z = 1j * np.pi / 1000 * (2 * n + 1), np.linspace(-0.8, 0.8, 801) + 0.01j
    onsite = np.r_[np.linspace(-0.45, -0.15, 4), np.linspace(0.15, 4.0, n_orb - 4)]
    hopping = 0.02 * noise((n_orb, n_orb)) * np.exp(-np.abs(np.subtract.outer(*2 * [np.arange(n_orb)])) / 1.5)
    data, exact = [], []
    for k in np.linspace(0, np.pi, n_k):
        t = hopping * np.exp(1j * k)
        e, u = np.linalg.eigh(np.diag(onsite) + t + t.conj().T)
        poles = np.r_[e, e + np.sign(e) * 1.2]  # quasiparticles and their satellites
        weights = np.vstack([0.85 * np.abs(u.T) ** 2, 0.15 * np.abs(u.T) ** 2])
        if full:
            diagonal = 0.85 / (iw[:, None] - e) + 0.15 / (iw[:, None] - poles[n_orb:])
            clean = (u * diagonal[:, None, :]) @ u.conj().T
        else:
            clean = pole_sum(poles, weights, iw)
        data.append(clean * (1 + 1e-4 * noise(clean.shape)))
        exact.append(pole_sum(poles, weights.sum(axis=1), z))
    return iw, np.array(data), z, np.array(exact)

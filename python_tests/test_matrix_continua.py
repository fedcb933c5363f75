"""The matrix step of a continuum, the bending of masses, and the draws that rest on both."""

from dataclasses import replace

import numpy as np
import pytest
from models import fermi_liquid, matsubara, noisy, normal

import triqs_pes as pes
from triqs_pes.numerics.continuum.bending import bend_to_fit
from triqs_pes.numerics.continuum.matrices import MatrixSampler, matrix_continuum
from triqs_pes.numerics.continuum.mixture import mixtures_for
from triqs_pes.numerics.linalg.hermitian import dagger, outer, standard_components, to_coordinates
from triqs_pes.numerics.problem.axes import Axis
from triqs_pes.numerics.problem.compression import System
from triqs_pes.numerics.problem.pole_sum import PoleSum, grid_widths
from triqs_pes.numerics.problem.problem import Problem
from triqs_pes.numerics.problem.symmetry import entry_vectors
from triqs_pes.numerics.uncertainty.continua import draw_masses

AXIS = Axis("frequency", matsubara()[:60].imag, False, 40.0)
GRID = np.sinh(np.linspace(-2.5, 2.5, 140))


def band(centre, width):
    masses = np.exp(-0.5 * ((GRID - centre) / width) ** 2) * np.gradient(GRID) + 1e-14
    return masses / masses.sum()


def mixed_bands(size, count):
    """Bands of rank one, each along its own complex vector, so that no basis makes the sum diagonal."""
    vectors = normal((count, size)) / np.sqrt(count)
    bands = np.array([band(centre, 0.8) for centre in np.linspace(-1.2, 1.2, count)])
    return np.tensordot(bands.T, outer(vectors, vectors), 1)


def system_of(masses, noise, scatter=1):
    """`noise` is a number, or one for each component."""
    components = standard_components(masses.shape[1], np.isrealobj(masses))
    values = AXIS.kernel(GRID).T @ to_coordinates(masses, components)
    sigma = np.full(values.shape, noise)
    values = values + scatter * sigma * np.random.default_rng(1).normal(size=values.shape)
    return System(Problem(AXIS, components, values, sigma, cutoff=2 * GRID[-1]))


def on_grid(masses):
    return PoleSum.plain(GRID, masses, grid_widths(GRID), False)


def from_diagonal(system, masses):
    return matrix_continuum(
        system, on_grid(masses), np.eye(masses.shape[1]), np.einsum("xii->ix", masses).real
    )


def chi2(system, masses):
    return system.chi2(system.kernel(GRID), masses)


def distance(masses, exact):
    return np.linalg.norm(masses - exact, axis=(1, 2)).sum() / np.linalg.norm(exact, axis=(1, 2)).sum()


def is_causal(masses):
    return np.linalg.eigvalsh(masses).min() > -1e-14 * np.abs(masses).max()


@pytest.mark.parametrize(("size", "count"), [(2, 6), (12, 36), (3, 2)], ids=["small", "large", "singular"])
def test_the_diagonal_and_the_data_give_the_whole_matrix(size, count):
    exact = mixed_bands(size, count)
    system = system_of(exact, 1e-5)
    found = from_diagonal(system, exact)
    assert found.converged
    assert is_causal(found.masses)
    assert chi2(system, found.masses) < 1.5 * system.target.size
    assert distance(found.masses, exact) < 0.03 < distance(exact * np.eye(size), exact) / 10


def test_quiet_components_are_fitted_within_their_own_errors():
    exact = mixed_bands(3, 9)
    system = system_of(exact, np.geomspace(1e-6, 1e-4, 9))
    assert chi2(system, from_diagonal(system, exact).masses) < 1.5 * system.target.size


def test_the_matrix_turns_with_the_basis_and_scales_with_the_unit():
    exact, turn = mixed_bands(3, 9), np.linalg.qr(normal((3, 3)))[0]
    diagonal, turned = np.einsum("xii->ix", exact).real, 1e3 * turn @ exact @ dagger(turn)
    first = from_diagonal(system_of(exact, 1e-4, scatter=0), exact)
    second = matrix_continuum(system_of(turned, 0.1, scatter=0), on_grid(turned), turn.T, 1e3 * diagonal)
    assert distance(dagger(turn) @ second.masses @ turn / 1e3, first.masses) < 1e-6


def test_a_peak_of_one_orbital_does_not_leak_into_another():
    dip = band(0, 1.5) * GRID**2
    exact = np.stack([band(0, 0.03), dip], axis=1)[..., None] * np.eye(2)
    found = from_diagonal(system_of(exact, 1e-2), exact).masses
    near = np.abs(GRID) < 0.1
    assert found[near, 1, 1].sum() < 2 * dip[near].sum()


def test_data_that_no_causal_matrix_meets_are_not_called_converged():
    acausal = band(0, 1)[:, None, None] * np.array([[1, 1.5], [1.5, 1]])
    found = from_diagonal(system_of(acausal, 1e-4), acausal)
    assert is_causal(found.masses)
    assert not found.converged


@pytest.mark.parametrize("noise", [1e-3, 1e-7])
def test_bent_masses_meet_equations_that_have_no_noise(noise):
    exact = band(0.3, 0.9)
    system = system_of(exact[:, None, None], noise, scatter=0)
    (bent,) = bend_to_fit(system, GRID, 1.1 * band(0.25, 1.0)[None], system.target)
    assert bent.min() > 0
    assert chi2(system, bent[:, None, None]) < 3
    assert np.abs(bent - exact).sum() < 0.05
    assert np.array_equal(bend_to_fit(system, GRID, exact[None], system.target)[0], exact)


@pytest.mark.parametrize(("size", "count"), [(2, 6), (8, 24), (3, 2)], ids=["small", "large", "singular"])
def test_a_matrix_is_drawn_causal_and_within_the_noise_around_any_diagonal(size, count):
    fit = mixed_bands(size, count)
    system = system_of(fit, 1e-4, scatter=0)
    ripples = 1 + 0.3 * np.cos(2.5 * np.arange(len(GRID)))  # too fine for the data to see
    diagonals = np.einsum("xii->xi", fit).real * ripples[:, None]
    sampler = MatrixSampler(system, on_grid(fit), np.eye(size))
    for drawn in sampler.draw(np.array([diagonals] * 3), np.random.default_rng(0)):
        assert is_causal(drawn)
        assert size < chi2(system, drawn) < 3 * system.target.size
        assert (
            distance(drawn * np.eye(size), diagonals[..., None] * np.eye(size)) < 0.1 < distance(drawn, fit)
        )


def test_orbitals_of_one_shape_share_the_details_that_the_data_miss():
    masses = band(0.3, 1)[:, None, None] * np.eye(2)
    system = system_of(masses, 1e-4, scatter=0)
    first = mixtures_for(system.problem)[0]
    mixtures = tuple(replace(first, vector=vector) for vector in np.eye(2))
    drawn = draw_masses(system, on_grid(masses), mixtures, 100, np.random.default_rng(0))
    spectra = np.einsum("nxii,xz->inz", drawn, 1 / (np.linspace(-2, 2, 21) + 0.2j - GRID[:, None])).imag
    deviations = (spectra - spectra.mean(axis=1, keepdims=True)).reshape(2, -1)
    assert np.corrcoef(deviations)[0, 1] > 0.3  # three standard deviations of that of independent draws


def test_no_draw_of_a_dirty_metal_has_a_wild_quasiparticle_weight():
    iw = matsubara(100.0)
    fit = pes.fit_array(iw, noisy(fermi_liquid(iw + 0.03j), 3e-3), kind="self_energy", spectrum="continuous")
    weights = [draw.quasiparticle_weight() for draw in fit.draw(100, seed=0)]
    low, high = np.quantile(weights, [0.16, 0.84])
    assert np.std(weights) == pytest.approx((high - low) / 2, rel=0.3)


def test_the_entries_are_the_orbitals_whatever_the_constant_and_the_noise_of_the_tail():
    turn = np.linalg.qr(normal((3, 3)))[0]
    masses = turn * np.stack([band(-1, 0.5), band(0, 1), band(1, 0.7)], axis=1)[:, None] @ dagger(turn)
    problem = system_of(masses, 1e-6).problem
    values = problem.values.copy()
    values[::2] += np.arange(9)
    values[-20:] += 10 * normal((20, 9)).real
    overlaps = np.abs(entry_vectors(replace(problem, values=values)).conj() @ turn)
    assert overlaps.max(axis=1) == pytest.approx(1, abs=1e-6)

"""The result, the draws and the bounds are one model, and better data do not make it worse."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from models import (
    LINE,
    assert_causal,
    distance,
    fermi_liquid,
    finite_system,
    gaussian,
    matsubara,
    metal,
    noisy,
    normal,
    pole_sum,
    semicircle,
)
from scipy.stats import chi2
from solver_output import measured

import triqs_pes as pes

IW = matsubara()
# A tenth of the spectrum in the wrong place is far below the error of a comb, which is about one.
NO_COMB = 0.1


def two_bands(z):
    return (semicircle(z, -2, 1) + semicircle(z, 2, 1)) / 2


def superconductor(z, gap=0.3):
    energy = z * np.sqrt(1 - gap**2 / z**2)
    return z / energy * semicircle(energy, 0, 2)


def chain(z):
    return 1 / (np.sqrt(z - 1.7) * np.sqrt(z + 0.9))


def hybridised(z):
    baths = np.stack([semicircle(z, 1, 1), semicircle(z, -1, 1)], axis=1)[:, None] * np.eye(2) / 2
    return np.linalg.inv(z[:, None, None] * np.eye(2) - np.array([[0, 0.5], [0.5, 0]]) - baths)


def thermal_liquid(z):
    """A Fermi liquid at β = 40, whose density is ∝ (ω² + π²T²) exp(-ω²/2)."""
    return 1.5 + fermi_liquid(z) + 2 * (np.pi / 40) ** 2 * gaussian(z, 0, 1)


@pytest.mark.parametrize("exact", [two_bands, superconductor, metal, thermal_liquid, hybridised])
def test_less_noise_never_makes_a_result_much_worse(exact):
    errors = []
    for noise in (1e-4, 1e-6, 1e-8, 0):
        fit = pes.fit_array(IW, noisy(exact(IW), noise))
        assert fit.spectrum == "continuous"
        errors.append(distance(fit(LINE), exact(LINE)))
    assert errors[-1] < NO_COMB
    assert np.all(errors[1:] < 1.5 * np.minimum.accumulate(errors)[:-1] + 0.02)


@pytest.mark.parametrize(
    "known",
    [
        {"kind": "self_energy"},
        {"spectrum": "continuous"},
        {"constant": 1.5, "norm": 2 + 2 * (np.pi / 40) ** 2},
    ],
    ids=["kind", "spectrum", "moments"],
)
def test_true_knowledge_never_makes_a_result_much_worse(known):
    data = measured(thermal_liquid, 1e-4, 0)
    iw, z = matsubara(count=len(data)), LINE
    blind, told = (
        distance(pes.fit_array(iw, data, **options)(z), thermal_liquid(z)) for options in ({}, known)
    )
    assert told < 1.5 * blind + 0.02


def test_the_true_covariance_is_no_worse_than_its_diagonal():
    def exact(z):
        return (gaussian(z, 2, 0.5) + gaussian(z, -2.5, 0.25)) / 2

    tau, x = np.linspace(0, 8, 33), np.linspace(-6, 6, 1201)
    g = (np.exp(-np.outer(tau, x)) / (1 + np.exp(-8 * x))) @ exact(x + 0j).imag * 0.01 / np.pi
    mixing = 1e-6 * np.exp(-np.abs(tau[:, None] - tau))
    data, covariance = g + mixing @ normal(len(tau)).real, mixing @ mixing.T / 2
    full, diagonal = (
        distance(pes.fit_array(tau, data, domain="time", beta=8, error=error)(LINE), exact(LINE))
        for error in (covariance, np.sqrt(np.diag(covariance)))
    )
    assert full < 1.5 * diagonal + NO_COMB


@pytest.mark.parametrize("exact", [superconductor, chain])
def test_singular_edges_stay_sharp(exact):
    fit = pes.fit_array(IW, noisy(exact(IW), 1e-6))
    assert np.abs(fit(LINE).imag).max() == pytest.approx(np.abs(exact(LINE).imag).max(), rel=0.1)
    assert distance(fit(LINE), exact(LINE)) < NO_COMB


@pytest.mark.parametrize("noise", [0, 1e-6])
def test_levels_with_a_lifetime_are_a_greens_function_with_that_lifetime(noise):
    def exact(z):
        return 0.3 / (z - 0.6 + 0.08j) + 0.7 / (z - 1.4 + 0.15j)

    iw = matsubara(150)
    fit = pes.fit_array(iw, noisy(exact(iw), noise))
    assert fit.kind == "green"
    assert distance(fit(LINE), exact(LINE)) < NO_COMB


def test_the_bars_of_a_metal_lie_around_its_fit_and_shrink_with_the_noise():
    spreads = []
    for noise in (3e-3, 1e-6):
        data = measured(thermal_liquid, noise, 0)
        fit = pes.fit_array(matsubara(count=len(data)), data)
        rates = np.array([draw.scattering_rate() for draw in fit.draw(100, seed=0)])
        assert 0.25 < np.mean(rates < fit.scattering_rate()) < 0.75  # five standard deviations of a half
        spreads.append(np.std(np.log(rates)))
    assert spreads[1] < spreads[0] / 2


def test_the_bars_of_a_marginal_liquid_hold_on_precise_data():
    """Its density turns from |ω| to 2T more sharply than the smooth part of any model can."""
    x, z, deviations = np.linspace(-3, 3, 6000), np.array([0, 0.03]) + 0.02j, []

    def rate_and_slope(sigma):
        centre, beside = sigma(z)
        return centre.imag, (beside - centre).real

    for seed, beta in enumerate(np.geomspace(50, 300, 12)):
        masses, iw = x / np.tanh(beta * x / 2) * (9 - x**2) ** 2, matsubara(beta, 500)
        exact = pole_sum(x, masses / masses.sum())
        found = pes.fit_array(iw, noisy(1 + exact(iw), 2e-6, seed)).estimate(rate_and_slope, n=40, seed=0)
        deviations.append((found.value - rate_and_slope(exact)) / found.error)
    assert np.all(np.square(deviations).sum(axis=0) < chi2.ppf(0.999, len(deviations)))


def test_the_bounds_know_the_scatter_of_the_runs():
    centres = 0.2 + 0.05 * np.array([-1.3, 0.4, 1.5, -0.2, 0.9, -0.8, 1.1, 0.6])  # their mean is 0.8σ off
    runs = [noisy(semicircle(IW, centre, 1), 1e-5, seed) for seed, centre in enumerate(centres)]
    omega = np.array([-0.5, 0, 0.5])
    low, high = pes.fit_array(IW, runs, samples=True).bounds(omega, eta=0.5)
    exact = -semicircle(omega + 0.5j, 0.2, 1).imag / np.pi
    assert np.all((low < exact) & (exact < high))


@pytest.mark.parametrize("size", [1, 4, 5])
def test_a_stated_symmetry_holds_in_the_draws_and_the_bounds(size):
    poles, weights = finite_system(size, size + 1, real=True)
    levels = np.linspace(0.4, 2.5, len(poles))
    exact = pole_sum(np.r_[levels, -levels], np.r_[weights, weights] / 2)
    fit = pes.fit_array(IW, noisy(exact(IW), 1e-5), symmetric=True)
    for draw in fit.draw(2, seed=0):
        assert draw(LINE) == pytest.approx(-draw(-LINE.conj()).conj().swapaxes(1, 2), abs=1e-8)
    for bound in fit.bounds(np.array([-1.0, 1.0]), eta=0.3):
        assert bound[0] == pytest.approx(bound[1], rel=1e-2)


def test_a_tail_that_was_spliced_on_does_not_widen_the_lowest_frequencies():
    runs = np.array([noisy(thermal_liquid(IW) - 1.5, 3e-4 * (1 + IW.imag), seed) for seed in range(4)])
    runs[:, 40:] = runs[:, 40, None] * IW[40] / IW[40:]
    spread = np.std([draw(IW[0]) for draw in pes.fit_array(IW, runs, samples=True).draw(30, seed=0)])
    assert spread < 10 * 3e-4


def test_a_right_prior_sharpens_the_result_and_a_wrong_one_loses():
    def exact(z):
        return 0.5 * semicircle(z, -1.1, 0.8) + 0.2 * semicircle(z, 0.4, 0.3) + 0.3 * chain(z - 1.5)

    omega, data = np.linspace(-4, 4, 1601), noisy(exact(IW), 3e-4)
    blind = distance(pes.fit_array(IW, data)(LINE), exact(LINE))
    right = pes.fit_array(IW, data, prior=(omega, -exact(omega + 1e-3j).imag))
    wrong = pes.fit_array(IW, data, prior=(omega, -two_bands(omega + 1e-3j).imag))
    assert "prior: it agrees with the data" in str(right)
    assert distance(right(LINE), exact(LINE)) < blind / 2
    assert "prior: it lost" in str(wrong)
    assert distance(wrong(LINE), exact(LINE)) < 1.1 * blind
    assert_causal(right.draw(2, seed=0)[0])


@pytest.mark.parametrize("form", ["diagonal", "uncoupled", "rotated", "earlier fit"])
def test_each_orbital_expects_its_own_part_of_a_prior(form):
    def exact(z):
        orbitals = [0.6 * semicircle(z, -1.1, 0.8) + 0.4 * chain(z - 1.5), chain(z + 0.4)]
        if form == "diagonal":
            return np.transpose(orbitals)
        basis = np.eye(2) if form == "uncoupled" else np.array([[0.6, -0.8], [0.8, 0.6]])
        return np.einsum("ik,kn,jk->nij", basis, orbitals, basis)

    omega, data = np.linspace(-4, 4, 1601), noisy(exact(IW), 3e-4)
    data = data * np.eye(2) if form == "uncoupled" else data
    prior = omega, -exact(omega + 1e-3j).imag
    if form == "earlier fit":
        prior = pes.fit_array(IW, noisy(exact(IW), 1e-5), prior=prior)
    fit = pes.fit_array(IW, data, prior=prior, diagonal=form == "diagonal")
    assert "prior: it agrees with the data" in str(fit)
    assert "prior: it lost" not in str(fit)
    blind = pes.fit_array(IW, data, diagonal=form == "diagonal")
    assert np.abs((fit(LINE) - exact(LINE)).imag).sum() < np.abs((blind(LINE) - exact(LINE)).imag).sum()


def test_the_summary_praises_no_prior_of_levels_or_of_a_doubtful_fit():
    omega = np.linspace(-4, 4, 401)
    prior = omega, -metal(omega + 1e-3j).imag
    levels = pes.fit_array(IW, noisy(pole_sum([-1, 0.5], [0.4, 0.6])(IW), 1e-5), prior=prior)
    assert "prior: it lost to sharp levels" in str(levels)
    with pytest.warns(pes.FitWarning):
        doubtful = pes.fit_array(IW, noisy(metal(IW), 1e-3), prior=prior, error=1e-5)
    assert "prior: " in str(doubtful)
    assert "agrees" not in str(doubtful)


STORED = {
    "liquid": (thermal_liquid, 1e-4),
    "bands": (hybridised, 1e-4),
    "even": (partial(semicircle, centre=0), 1e-4),
}


@pytest.mark.parametrize("version", [3, 4])
@pytest.mark.parametrize("name", STORED)
def test_a_stored_continuum_keeps_its_values_and_draws(name, version):
    (exact, noise), iw = STORED[name], IW[:50]
    fit = pes.load_fit(Path(__file__).parent / "stored" / f"continua_{version}.h5", name)
    assert np.abs(fit(iw) - exact(iw)).max() < 5 * noise
    draws = fit.draw(3, seed=0)
    for draw in draws:
        assert_causal(draw)
        assert 0 < np.abs(draw(iw) - fit(iw)).max() < 10 * noise
    if name == "even":
        assert draws[0](LINE).imag == pytest.approx(draws[0](-LINE.conj()).imag, rel=1e-9)

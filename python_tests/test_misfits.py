"""A misfit is not called noise, and one bad point or a trace of weight moves nothing much."""

import numpy as np
import pytest
from models import LINE, distance, fermi_liquid, matsubara, metal, noisy, normal, pole_sum, semicircle

import triqs_pes as pes

IW = matsubara()
ANGLES = np.arange(1, 201) * np.pi / 201
ENERGIES, SHARES = 1.5 + np.cos(ANGLES), np.sin(ANGLES) ** 2 / np.sum(np.sin(ANGLES) ** 2)


def response(z):
    return (2 * SHARES * ENERGIES / (ENERGIES**2 - z[:, None] ** 2)).sum(axis=1)


def response_data(domain, static, beta=10.0):
    """The arguments of a fit to `response`, with this value added at ν = 0."""
    if domain == "frequency":
        nu = matsubara(beta, 100, boson=True)
        return (nu, response(nu) + static * (nu == 0) + 1e-4 * normal(100).real), {"statistic": "boson"}
    tau = np.linspace(0, beta, 101)
    chi = np.cosh(np.outer(beta / 2 - tau, ENERGIES)) / np.sinh(beta * ENERGIES / 2) @ SHARES
    return (tau, chi + static / beta + 1e-4 * normal(101).real), {
        "statistic": "boson",
        "domain": "time",
        "beta": beta,
    }


def green_in_time(tau, beta, poles, weights):
    return np.tensordot(-np.exp(-np.outer(tau, poles)) / (1 + np.exp(-beta * poles)), weights, 1)


@pytest.mark.parametrize("domain", ["frequency", "time"])
def test_a_static_part_of_the_wrong_sign_is_named_and_left_out(domain):
    (plain, options), (spoilt, _), z = response_data(domain, 0), response_data(domain, -0.3), LINE + 0.15j
    with pytest.warns(pes.FitWarning, match="static part of the wrong sign"):
        fit = pes.fit_array(*spoilt, **options)
    assert fit.static == 0
    assert distance(fit(z), response(z)) < distance(pes.fit_array(*plain, **options)(z), response(z)) + 0.1


@pytest.mark.parametrize("domain", ["frequency", "time"])
def test_a_large_static_part_does_not_leak_into_the_spectrum(domain):
    data, options = response_data(domain, 30)
    assert pes.fit_array(*data, **options).static == pytest.approx(30, abs=0.2 * response(np.zeros(1))[0])


def test_a_linear_term_that_moves_the_low_frequencies_is_not_dropped_in_silence():
    with pytest.warns(pes.FitWarning) as caught:
        pes.fit_array(IW, noisy(2 + fermi_liquid(IW) + 0.045 * IW, 1e-5))
    assert any("linear term of 0.045" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("index", [4, 12, 40])
def test_one_bad_frequency_moves_nothing_much(index):
    data = noisy(metal(IW), 1e-5)
    clean = distance(pes.fit_array(IW, data)(LINE), metal(LINE))
    data[index] += 1e-2
    fit = pes.fit_array(IW, data)
    assert f"stray far from their neighbours at {IW[index].imag:.3g}" in str(fit)
    assert distance(fit(LINE), metal(LINE)) < 1.5 * clean + 0.05


@pytest.mark.parametrize("end", [0, -1])
def test_a_bad_end_bin_is_no_weight_far_away(end):
    tau = np.linspace(0, 20, 2001)
    data = green_in_time(tau, 20, ENERGIES - 1.3, SHARES) + 2e-3 * normal(len(tau)).real
    data[end] -= 0.02
    data[-1 - end] += 0.02  # A solver keeps the jump between the ends exact.
    fit = pes.fit_array(tau, data, domain="time", beta=20)
    assert fit.poles @ fit.weights == pytest.approx(0.2, abs=0.05)


@pytest.mark.parametrize("stray", [0, 3e-7])
def test_a_trace_of_weight_at_zero_does_not_decide_z(stray):
    levels, iw = np.geomspace(0.02, 3, 14), matsubara(1000, 2048)
    weights = 0.1 * levels**3 * np.exp(-2 * levels)
    sigma = pole_sum(np.r_[levels, -levels, -5e-6], np.r_[weights, weights, stray])
    exact = 1 / (1 + 2 * (weights / levels**2).sum())
    assert pes.fit_array(iw, 1 + sigma(iw)).quasiparticle_weight() == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_five_noisy_points_are_not_taken_for_exact(seed):
    iw = matsubara(5, 5)
    exact = 1 + semicircle(iw, 0, 3)
    fit = pes.fit_array(iw, noisy(exact, 1e-3, seed))
    assert np.abs(fit(iw) - exact).max() < 1e-2
    assert fit.chi2 < 4


@pytest.mark.parametrize(
    ("tau", "beta"),
    [(np.arange(0.05, 10, 0.1), 10), (np.arange(100) / 10, 10), (np.linspace(0, 6, 51), np.inf)],
    ids=["centres of bins", "without beta", "zero temperature"],
)
@pytest.mark.parametrize("runs", [1, 4])
def test_a_matrix_fits_on_any_grid_of_times(tau, beta, runs):
    poles, basis = np.array([0.5, 1.6]), np.array([[0.8, 0.6], [-0.6, 0.8]])
    noise = 1e-4 * normal((runs, len(tau), 2, 2)).real
    data = (
        green_in_time(tau, beta, poles, basis.T[:, :, None] * basis.T[:, None]) + noise + noise.swapaxes(2, 3)
    )
    fit = pes.fit_array(tau, data, domain="time", beta=beta, samples=True)
    assert np.tensordot(fit.poles, fit.weights, 1) == pytest.approx((basis * poles) @ basis.T, abs=0.02)

"""Data on which a fit can be confidently wrong. Any warning that a test does not expect fails it."""

import warnings
from functools import cache

import numpy as np
import pytest
from models import LINE, distance, fermi_liquid, gaussian, matsubara, metal, noisy, pole_sum, semicircle
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks
from solver_output import IW, by_dyson, green_noise, legendre_filtered, measured, with_fitted_tail

import triqs_pes as pes

BROAD = LINE[::7] + 0.15j


def spectrum(function, z):
    return np.abs(function(z).imag) / np.pi


def band(fit, z):
    """The central 90% of the draws' spectra."""
    return np.quantile([spectrum(draw, z) for draw in fit.draw(40, seed=0)], [0.05, 0.95], axis=0)


def in_time(tau, beta, omega, masses):
    """χ(τ) of a response whose Im χ / π has these masses at positive frequencies."""
    return (np.exp(-np.outer(tau, omega)) + np.exp(-np.outer(beta - tau, omega))) @ (
        masses / -np.expm1(-beta * omega)
    )


def doped(z):
    return 3.2 + 4 * semicircle(z, -0.9, 1.4) + 1.5 * semicircle(z, 1.5, 2.5)


@cache
def short_run(seed):
    """The fit of a raw self-energy, in most of whose frequencies the noise of G exceeds G."""
    beta, bins, count = 12, 8000, 900
    iw = matsubara(beta, count)
    noise = 0.04 * np.random.default_rng(seed).normal(size=bins)
    noise = beta * np.fft.ifft(noise * np.exp(1j * np.pi * np.arange(bins) / bins))[:count]
    g = semicircle(iw + 2.4 - doped(iw))
    return pes.fit_array(iw, doped(iw) + 1 / g - 1 / (g + noise))


@pytest.mark.parametrize("seed", range(4))
def test_a_tail_of_pure_noise_leaves_the_hartree_term_alone(seed):
    fit = short_run(seed)
    assert fit.kind == "self_energy"
    assert fit.constant == pytest.approx(3.2, abs=0.4)
    assert fit.weights.sum() == pytest.approx(5.5, rel=0.3)


def test_a_stored_fit_whose_tail_was_cut_gives_the_same_draws_and_bounds(tmp_path):
    fit, omega = short_run(0), np.array([-1.0, 0.0, 1.5])
    pes.save_fit(fit, tmp_path / "fit.h5")
    loaded = pes.load_fit(tmp_path / "fit.h5")
    assert np.allclose(band(loaded, BROAD), band(fit, BROAD))
    assert [draw.constant for draw in loaded.draw(20, seed=1)] == pytest.approx([3.2] * 20, abs=0.8)
    low, high = loaded.bounds(omega, eta=1.0)
    exact = spectrum(doped, omega + 1j)
    assert np.allclose([low, high], fit.bounds(omega, eta=1.0))
    assert (low < exact).all()
    assert (exact < high).all()
    assert high[1] < 2 * low[1]


@pytest.mark.parametrize("seed", range(4))
def test_the_smooth_noise_of_a_compact_basis_draws_no_comb(seed):
    def green(z):
        ligand = 2.5 * semicircle(z, -4.5, 2.5)
        return 1 / (z - 0.1 - 3 * fermi_liquid(z / 3.5) - 0.8 * semicircle(z, 0.2, 1.7) - ligand)

    iw, z = matsubara(28, 500), np.linspace(-2, 2, 401) + 0.03j
    kernel = 1 / (iw[:, None] - np.linspace(-12, 12, 401))
    basis = np.linalg.svd(np.r_[kernel.real, kernel.imag], full_matrices=False)[0][:, :22]
    noise = basis @ (2.5e-3 * np.random.default_rng(seed).normal(size=22) / (1 + np.arange(22) / 4))
    fit = pes.fit_array(iw, green(iw) / (1 - (noise[:500] + 1j * noise[500:]) * (iw.imag < 25)))
    assert len(find_peaks(spectrum(fit, z), prominence=0.03)[0]) == 1
    assert distance(fit(z), green(z)) < 0.2


@pytest.mark.parametrize("seed", range(2))
def test_a_gw_self_energy_with_far_poles_is_no_greens_function(seed):
    rng, nodes = np.random.default_rng(seed + 10), np.polynomial.legendre.leggauss(80)[0]
    omega = 0.6 * (1 + nodes) / (1 - nodes)
    iw = 1j * omega[omega < 6]
    poles = np.r_[-0.5 - rng.gamma(2, 0.7, 150), 0.4 + rng.gamma(2, 1.2, 400), rng.uniform(22, 28, 15)]
    weights = rng.exponential(size=len(poles)) * np.where(poles > 20, 3, 1)
    fit = pes.fit_array(iw, pole_sum(poles, 0.6 * weights / weights.sum())(iw))
    assert fit.kind in ("self_energy", "hybridization")
    assert fit.weights.sum() == pytest.approx(0.6, rel=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_a_damped_mode_under_correlated_noise_is_no_pole(seed):
    beta, omega, tau = 12, np.arange(0.005, 5, 0.01), np.linspace(0, 12, 161)
    density = omega * np.exp(-((omega - 0.9) ** 2) / 0.09)
    covariance = 1.5e-6 * np.exp(-np.abs(tau[:, None] - tau) / 0.7)
    noise = np.linalg.cholesky(covariance) @ np.random.default_rng(seed).normal(size=len(tau))
    data = in_time(tau, beta, omega, 0.01 * density) + noise
    fit = pes.fit_array(tau, data, domain="time", beta=beta, statistic="boson", error=covariance)
    assert fit.spectrum == "continuous"
    assert np.abs(spectrum(fit, omega + 0.02j) - density).sum() < 0.35 * density.sum()


@pytest.mark.parametrize(("damping", "level"), [(0.03, 1e-6), (0.12, 1e-5)])
def test_a_damping_beside_levels_does_not_become_weight(damping, level):
    iw = matsubara(25, 80)
    fit = pes.fit_array(iw, noisy(0.7 - 1j * damping + pole_sum([-1.4, 1.7], [0.8, 1.5])(iw), level))
    assert (fit.constant, fit.damping, fit.weights.sum()) == pytest.approx((0.7, damping, 2.3), rel=0.02)


def fit_currents(seed, **stated):
    """The fit of a metal's current correlator, whose Drude peak is 1.6 T wide, and the exact σ(0)."""
    beta, omega, tau = 8, np.arange(0.002, 8, 0.004), np.linspace(0, 8, 81)
    sigma = (0.2 / (omega**2 + 0.2**2) + 0.4 * np.exp(-((omega - 3.5) ** 2))) / (1 + (omega / 5) ** 8)
    data = in_time(tau, beta, omega, 0.004 * omega * sigma / np.pi)
    data += 1.5e-4 * np.random.default_rng(seed).normal(size=len(tau))
    where = {"domain": "time", "beta": beta, "statistic": "boson", "error": 1.5e-4}
    return pes.fit_array(tau, data, **where, **stated), sigma[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_drude_peak_stays_in_the_conductivity_if_no_static_part_is_allowed(seed):
    fit, exact = fit_currents(seed, static=0)
    assert fit.static == 0
    assert fit.conductivity(0.0) == pytest.approx(exact, rel=1 / 3)
    assert "static part:" not in str(fit)


@pytest.mark.parametrize("seed", range(2))
def test_the_summary_says_how_much_of_a_drude_peak_was_taken_for_a_static_part(seed):
    fit = fit_currents(seed)[0]
    (line,) = (reason for reason in fit.reasons if reason.startswith("static part:"))
    share = fit.static / fit(0).real
    assert (f"{share:.1%} of χ(0)" in line and "pass static=" in line) if share > 1e-3 else "none" in line
    assert share < 0.3


def test_the_kind_of_a_response_is_not_explained_by_weights_that_cancel():
    assert "kind: susceptibility, because the data have no constant to speak of" in fit_currents(0)[0].reasons


@pytest.mark.parametrize("seed", range(2))
def test_half_of_the_times_give_an_odd_response_if_told_and_advice_if_not(seed):
    beta, omega, tau = 10, np.arange(0.005, 6, 0.01), np.linspace(0, 5, 51)
    density = 0.4 * np.exp(-((omega - 1.3) ** 2) / 0.25)
    data = in_time(tau, beta, omega, 0.01 * density) + 5e-5 * np.random.default_rng(seed).normal(size=51)
    where = {"domain": "time", "beta": beta, "statistic": "boson", "error": 5e-5}
    told, untold = pes.fit_array(tau, data, symmetric=True, **where), pes.fit_array(tau, data, **where)
    assert np.allclose(told(omega + 0.05j).imag, -told(-omega + 0.05j).imag)
    assert np.abs(spectrum(told, omega) - density).sum() < 0.2 * density.sum()
    assert np.abs(spectrum(untold, omega) - density).sum() < 0.4 * density.sum()
    assert "pass symmetric=True" in str(untold)
    assert "pass symmetric=True" not in str(told)


def test_a_stated_symmetry_holds_for_a_fermion_and_its_draws():
    iw = matsubara()
    fit = pes.fit_array(iw, noisy(semicircle(iw, 2e-4), 1e-4), symmetric=True)
    for version in (fit, *fit.draw(3, seed=0)):
        assert np.allclose(version(LINE).imag, version(LINE).imag[::-1])
    assert distance(fit(BROAD), semicircle(BROAD)) < 0.05


def test_a_symmetry_that_the_data_contradict_is_imposed_with_a_warning():
    iw = matsubara()
    with pytest.warns(pes.FitWarning) as caught:
        fit = pes.fit_array(iw, noisy(metal(iw), 1e-4), symmetric=True)
    assert any("contradict symmetric=True" in str(warning.message) for warning in caught)
    assert np.allclose(fit(LINE).imag, fit(LINE).imag[::-1])


@pytest.mark.parametrize("pipeline", ["raw", "legendre"])
@pytest.mark.parametrize("position", [0.0, 0.2])
def test_a_mott_self_energy_keeps_both_hubbard_bands(position, pipeline):
    def sigma(z):
        return 5 / (z - position) + 0.45 * gaussian(z, -3, 0.7) + 0.55 * gaussian(z, 3.3, 0.7)

    fit = pes.fit_array(IW, 3 + measured(sigma, 2e-5, 5, pipeline))
    assert fit.spectrum == "continuous"
    parts = np.histogram(fit.poles, [-7, -1, 1, 7], weights=fit.weights)[0]
    assert parts == pytest.approx([0.45, 5, 0.55], abs=0.15)
    for side, centre in ((fit.poles < -1, -3), (fit.poles > 1, 3.3)):
        assert np.average(fit.poles[side], weights=fit.weights[side]) == pytest.approx(centre, abs=0.7)


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_hides_the_bands_of_a_mott_self_energy_does_not_move_them_far_out(seed):
    def sigma(z):
        return 7 / (z - 0.1) + 0.3 * gaussian(z, -3.2, 0.7) + 0.4 * gaussian(z, 3.4, 0.7)

    fit, z = pes.fit_array(IW, 3 + measured(sigma, 1e-4, seed)), np.linspace(-6, 6, 601) + 0.1j
    assert distance(semicircle(z + 3 - fit(z)), semicircle(z - sigma(z))) < 0.12


def test_the_far_hubbard_bands_of_a_greens_function_are_not_drawn_inwards():
    def green(z):
        return (semicircle(z + 0.05j, -3.3, 1) + semicircle(z + 0.05j, 3.3, 1)) / 2

    fits = [pes.fit_array(IW, green(IW) + green_noise(3e-5, seed)) for seed in (3, 4, 5)]
    z = np.linspace(-6, 6, 601) + 0.05j
    assert np.mean([distance(fit(z), green(z)) for fit in fits]) < 0.165


@pytest.mark.parametrize("seed", range(3))
def test_true_error_bars_of_a_filtered_run_contradict_no_true_moment(seed):
    runs = np.array([2 + measured(fermi_liquid, 1e-3, 20 * seed + run, "legendre") for run in range(13)])
    error = runs[1:].std(axis=0)
    fit = pes.fit_array(IW, runs[0], error=error, constant=2, norm=2)
    assert fit.warnings == ()
    assert (fit.residuals()[2][:, 0] > 0.99 * error[: len(fit.residuals()[0])]).all()
    assert fit.quasiparticle_weight() == pytest.approx(1 / 3, rel=0.1)


@pytest.mark.parametrize(("seed", "share"), [(0, 1), (1, 0.1), (2, 1e-2), (0, 1e-4)])
def test_a_spliced_tail_is_not_believed_for_its_small_error_bars(seed, share):
    runs = np.array([2 + measured(fermi_liquid, 5e-4, 20 * seed + run) for run in range(9)])
    is_tail = IW.imag > 5
    data = np.where(is_tail, 2.03 + 1.8 / IW, runs[0])
    error = runs[1:].std(axis=0)
    fit = pes.fit_array(IW, data, error=np.where(is_tail, share * error.min(), error))
    assert fit.quasiparticle_weight() == pytest.approx(1 / 3, rel=0.1)
    assert distance(fit(BROAD), fermi_liquid(BROAD)) < 0.25


@pytest.mark.parametrize("pipeline", ["raw", "fitted tail", "legendre"])
@pytest.mark.parametrize("seed", range(30, 32))
def test_exact_moments_are_not_contradicted_by_the_correlated_noise_of_a_short_run(seed, pipeline):
    fit = pes.fit_array(IW, 1.5 + measured(fermi_liquid, 2e-3, seed, pipeline), constant=1.5, norm=2)
    assert fit.warnings == ()
    assert fit.quasiparticle_weight() == pytest.approx(1 / 3, rel=0.15)


@pytest.mark.parametrize("level", [1e-4, 3e-3])
def test_equivalent_blocks_agree_within_their_error_bars(level):
    fits = [pes.fit_array(IW, 2 + measured(fermi_liquid, level, seed)) for seed in (40, 41, 42)]
    lows, highs = np.swapaxes([band(fit, BROAD) for fit in fits], 0, 1)
    apart = (lows.max(axis=0) - highs.min(axis=0)).clip(0)
    assert apart.sum() < 0.02 * spectrum(fermi_liquid, BROAD).sum()
    assert (highs - lows).mean(axis=0).sum() < spectrum(fermi_liquid, BROAD).sum()
    for fit in fits:
        spread = np.std([draw.quasiparticle_weight() for draw in fit.draw(40, seed=0)])
        assert 0 < abs(fit.quasiparticle_weight() - 1 / 3) < 3 * spread < 0.15


@pytest.mark.parametrize("seed", [0, 4, 6])
def test_the_draws_reach_the_outer_wings_that_noise_hides(seed):
    def sigma(z):
        return 2 * gaussian(z, -2.6, 1.3) + 2 * gaussian(z, 2.4, 1.2) + 0.5 * fermi_liquid(z)

    fit, z = pes.fit_array(IW, 3 + measured(sigma, 3e-3, seed)), np.linspace(-6, 6, 121) + 0.2j
    exact = spectrum(sigma, z)
    assert (exact - band(fit, z)[1]).clip(0).sum() < 0.06 * exact.sum()


def random_problem(seed):
    """The kind, data, exact function, constant and weight of a metal or an insulator, from a mock solver."""
    rng = np.random.default_rng([seed, 7])
    kind, phase = ("self_energy", "green")[seed % 2], rng.choice(["liquid", "bad metal", "mott"])
    sizes, widths = rng.uniform(0.3, 1.2, 3), rng.uniform(0.6, 1.0, 3)
    centres, level = rng.uniform(2.4, 3.4, 2) * [-1, 1], rng.uniform(-0.3, 0.3)
    core, core_weight = {
        "liquid": (lambda z: fermi_liquid(z / widths[2]) / widths[2], 2),
        "bad metal": (lambda z: gaussian(z, level, widths[2]), 1),
        "mott": (lambda z: 8 / (z - level), 8),
    }[phase]

    def sigma(z):
        bands = sum(sizes[side] * gaussian(z, centres[side], widths[side]) for side in (0, 1))
        return bands + sizes[2] * core(z)

    noise, pipeline = green_noise(10 ** rng.uniform(-5, -3), seed), rng.choice(["raw", "legendre", "tail"])
    noise = legendre_filtered(noise) if pipeline == "legendre" else noise
    if kind == "green":
        return kind, semicircle(IW - sigma(IW)) + noise, lambda z: semicircle(z - sigma(z)), 0, 1
    data, constant = by_dyson(sigma(IW), noise), rng.uniform(0, 8)
    data = with_fitted_tail(data) if pipeline == "tail" else data
    return kind, constant + data, sigma, constant, sizes @ [1, 1, core_weight]


def gross_blunders(fit, kind, function, constant, weight):
    ours, exact = spectrum(fit, LINE), spectrum(function, LINE)
    peaks, shapes = find_peaks(ours, height=0.1 * exact.max(), prominence=0)
    found = {
        "kind": (fit.kind == "green") != (kind == "green"),
        "constant": abs(fit.constant - constant) > 0.5,
        "weight": not 0.5 < fit.weights.sum() / weight < 2,
        "needle": np.any((ours > 3 * maximum_filter1d(exact, 61)) & (ours > 0.3 * exact.max())),
        "comb": (shapes["prominences"] > 0.4 * ours[peaks]).sum() >= len(find_peaks(exact)[0]) + 2,
    }
    return [name for name, holds in found.items() if holds]


def test_random_problems_seldom_give_a_gross_blunder_or_a_false_alarm():
    blunders, false_alarms = {}, {}
    for seed in range(24):
        kind, data, *truth = random_problem(seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pes.FitWarning)
            fit = pes.fit_array(IW, data)
        if found := gross_blunders(fit, kind, *truth):
            blunders[seed] = found
        elif fit.warnings:
            false_alarms[seed] = fit.warnings
    assert len(blunders) <= 1, blunders
    assert len(false_alarms) <= 1, false_alarms


def test_an_exact_self_energy_of_many_poles_beyond_a_wide_gap_is_continued_as_poles():
    rng = np.random.default_rng(0)
    poles, couplings = rng.choice([-1, 1], 400) * rng.uniform(1, 6, 400), rng.normal(size=(6, 400)) / 20

    def sigma(z):
        return (couplings / (z[:, None, None] - poles)) @ couplings.T

    iw, z = 1j * np.geomspace(1e-3, 20, 80), np.linspace(-0.8, 0.8, 41) + 0.02j
    fit = pes.fit_array(iw, sigma(iw))
    assert fit.spectrum == "discrete"
    assert np.abs(fit(z) - sigma(z)).max() < 1e-3 * np.abs(sigma(z)).max()


@pytest.mark.filterwarnings("ignore::triqs_pes.FitWarning")
@pytest.mark.parametrize("seed", range(4))
def test_large_smooth_noise_does_not_swallow_a_weak_self_energy(seed):
    fit = pes.fit_array(IW, 2 + measured(lambda z: 0.1 * fermi_liquid(z), 5e-3, seed, "legendre"))
    z = np.array([1j])
    assert fit(z).imag == pytest.approx(0.1 * fermi_liquid(z).imag, rel=0.15)
    assert 0.1 < fit.weights.sum() < 0.4  # such noise fixes the weight of 0.2 only to within a factor of two

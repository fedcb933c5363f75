"""Continuous spectra, self-energies, and what `auto` decides."""

import numpy as np
import pytest
from models import (
    LINE,
    assert_causal,
    coupled_bands,
    distance,
    fermi_liquid,
    finite_system,
    gaussian,
    matsubara,
    metal,
    noisy,
    pole_sum,
    semicircle,
    spectral,
    unitary,
)

import triqs_pes as pes

IW = matsubara()


@pytest.mark.parametrize(("g", "limit"), [(metal, 0.03), (semicircle, 0.06), (coupled_bands, 0.08)])
def test_a_band_is_found_continuous_and_causal(g, limit):
    fit = pes.fit_array(IW, noisy(g(IW), 1e-5))
    assert (fit.kind, fit.spectrum, fit.converged) == ("green", "continuous", True)
    assert "provably sharp" in str(fit)
    assert distance(fit(LINE), g(LINE)) < limit
    assert np.allclose(np.linalg.eigvalsh(np.atleast_2d(fit.weights.sum(axis=0))), 1, atol=1e-10, rtol=0)
    assert np.allclose(fit(IW), fit.constant + pole_sum(fit.poles, fit.weights)(IW), atol=1e-13)
    assert_causal(fit)


@pytest.mark.parametrize("eta", [0, 1e-6, 1e-3, 0.02, 0.1])
def test_the_grid_does_not_show_at_any_eta(eta):
    z = np.linspace(-6, 6, 6001) + 1j * eta
    values = pes.fit_array(IW, noisy(metal(IW), 1e-6))(z)
    assert distance(values, metal(z)) < 0.02
    assert np.abs(np.diff(values.imag)).sum() < 1.05 * np.abs(np.diff(metal(z).imag)).sum()
    assert spectral(values).real.min() >= -1e-12


def test_a_level_beside_a_band_stays_sharp():
    def g(z):
        return 0.25 / (z + 0.8) + 0.75 * semicircle(z, 1.8, 1.3)

    fit = pes.fit_array(IW, noisy(g(IW), 1e-6))
    assert fit.spectrum == "continuous"
    assert fit.weights[np.abs(fit.poles + 0.8) < 0.01].sum() == pytest.approx(0.25, abs=0.005)
    assert distance(fit(LINE), g(LINE)) < 0.06


@pytest.mark.parametrize("static", [0, 2.0])
def test_a_bosonic_continuum_with_or_without_a_static_part(static):
    iw = matsubara(boson=True)
    data = fermi_liquid(iw) * iw - 2
    data[0] -= static
    fit = pes.fit_array(iw, -noisy(data, 1e-6), statistic="boson")
    assert (fit.kind, fit.spectrum) == ("susceptibility", "continuous")
    assert fit.static == pytest.approx(static, abs=0.05)
    assert distance(-fit(LINE), fermi_liquid(LINE) * LINE - 2) < 0.05
    assert np.all(fit(LINE.real).imag * LINE.real >= -1e-10)


def dyson_noise(sigma, iw, level):
    """As a hybridisation-expansion solver gives it: flat in G, so growing as ω² in Σ."""
    g = semicircle(iw - sigma)
    return sigma + 1 / g - 1 / noisy(g, level)


def test_a_fermi_liquid_self_energy():
    iw = matsubara(count=1025)
    fit = pes.fit_array(iw, 2.5 + dyson_noise(fermi_liquid(iw), iw, 1e-6))
    assert (fit.kind, fit.spectrum) == ("self_energy", "continuous")
    assert fit.constant == pytest.approx(2.5, abs=1e-3)
    assert fit.weights.sum() == pytest.approx(2, rel=2e-3)
    assert fit.quasiparticle_weight() == pytest.approx(1 / 3, rel=0.03)
    assert abs(fit.scattering_rate()) < 0.01
    assert distance(fit(LINE), fermi_liquid(LINE)) < 0.06


@pytest.mark.parametrize("position", [0, 0.15])
def test_a_mott_insulators_self_energy(position):
    def sigma(z):
        return 3 / (z - position) + 0.5 * gaussian(z, -2.8, 0.5) + 0.6 * gaussian(z, 3, 0.5)

    fit = pes.fit_array(IW, 1 + dyson_noise(sigma(IW), IW, 1e-6))
    assert fit.spectrum == "continuous"
    assert distance(fit(LINE), sigma(LINE)) < 0.05
    with pytest.warns(pes.FitWarning, match="no Fermi liquid"):
        assert fit.quasiparticle_weight() < 0.01


def test_a_matrix_self_energy_has_a_hermitian_constant_and_a_matrix_z():
    constant, u = np.array([[2, 0.5j], [-0.5j, 1]]), unitary(2)
    data = constant + fermi_liquid(IW)[:, None, None] * (u * [1, 0.25]) @ u.conj().T
    fit = pes.fit_array(IW, noisy(data, 1e-6))
    assert np.allclose(fit.constant, constant, atol=1e-4)
    assert np.allclose(fit.quasiparticle_weight(), (u * [1 / 3, 2 / 3]) @ u.conj().T, atol=0.01)
    assert_causal(fit)


def test_z_and_scattering_rate_against_closed_forms():
    assert pes.fit_array(IW, 1 + 2 / (IW - 1.5)).quasiparticle_weight() == pytest.approx(
        1 / (1 + 2 / 1.5**2), rel=1e-6
    )
    rate = pes.fit_array(IW, noisy(1 + 0.4 * gaussian(IW, 0, 2), 1e-7)).scattering_rate()
    assert rate == pytest.approx(0.4 * np.sqrt(np.pi / 2) / 2, rel=0.01)


def test_auto_imposes_no_sum_rule_that_the_data_lack():
    fit = pes.fit_array(IW, noisy(0.25 * metal(IW), 1e-6))
    assert fit.kind == "hybridization"
    assert fit.weights.sum() == pytest.approx(0.25, rel=1e-3)


def test_a_noisy_mott_insulator_is_not_taken_for_two_levels():
    data = noisy(0.5 * semicircle(IW, -2, 1) + 0.5 * semicircle(IW, 2, 1), 3e-3)
    assert pes.fit_array(IW, data).spectrum == "continuous"


@pytest.mark.parametrize(("core", "kind"), [(-25, "auto"), (-300, "green")])
def test_a_far_core_level_is_found(core, kind):
    """Far beyond the data, a level looks like a self-energy's constant unless the kind is stated."""
    fit = pes.fit_array(IW, noisy(0.8 * metal(IW) + 0.2 / (IW - core), 1e-7), kind=kind)
    assert fit.weights[fit.poles < core / 2].sum() == pytest.approx(0.2, abs=0.005)
    assert ("beyond the highest frequency" in str(fit)) == (-core > IW[-1].imag)
    assert distance(fit(LINE), 0.8 * metal(LINE)) < 0.07


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (2 + fermi_liquid(IW), {"kind": "green"}, "self-energy"),
        (3 * metal(IW), {"kind": "green"}, "total weight of 3"),
        (0.7 * metal(IW), {"kind": "green"}, "total weight of 0.7"),
        (metal(IW), {"norm": 0.5}, "not 0.5"),
        (metal(IW), {"error": 1e-7}, "error bars are too small"),
        (metal(IW), {"max_poles": 2}, "raise max_poles"),
        (metal(IW) - 0.5 / (IW - 1), {}, "may not be causal"),
        (1e-7 * metal(IW) + 0j, {}, "mostly noise"),
    ],
)
def test_a_contradiction_is_named(data, options, cause):
    with pytest.warns(pes.FitWarning) as caught:
        fit = pes.fit_array(IW, noisy(data, 1e-5), **options)
    assert any(cause in str(warning.message) for warning in caught)
    assert cause in str(fit)
    assert_causal(fit)


@pytest.mark.parametrize("seed", range(4))
def test_noise_that_hides_a_whole_spectrum_does_not_contradict_its_weight(seed):
    iw = 1j * np.pi / 5 * (2 * np.arange(60) + 1)
    sigma = 1 + iw / (iw**2 - 4)
    noise = 0.1 * (1 + iw.imag**2 / 4) * (np.random.default_rng(seed).normal(size=(60, 2)) @ [1, 1j])
    with pytest.warns(pes.FitWarning) as caught:
        fit = pes.fit_array(iw, sigma + noise, constant=1, norm=1)
    assert not any("contradict" in str(warning.message) for warning in caught)
    assert fit.weights.sum() == pytest.approx(1)


def test_a_fit_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr("triqs_pes.numerics.continuum.laplace.MAX_ITERATIONS", 1)
    monkeypatch.setattr("triqs_pes.numerics.continuum.laplace.LONGEST", 0.01)
    with pytest.warns(pes.FitWarning) as caught:
        assert not pes.fit_array(IW, noisy(metal(IW), 1e-5), error=1e-10 * np.eye(len(IW))).converged
    assert any("did not converge" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("g", [metal, coupled_bands, pole_sum(*finite_system(3, 6))])
@pytest.mark.parametrize("unit", [27.2, 1000, 1e-3])
def test_no_unit_is_assumed(g, unit):
    data = noisy(g(IW), 1e-4)
    assert (
        distance(unit * pes.fit_array(unit * IW, data / unit)(unit * LINE), pes.fit_array(IW, data)(LINE))
        < 0.02
    )


@pytest.mark.parametrize("g", [coupled_bands, pole_sum(*finite_system(3, 6, real=True))])
def test_no_basis_is_assumed(g):
    data = g(IW) * (1 + noisy(0 * g(IW), 1e-4))
    u = unitary(data.shape[1])
    rotated = pes.fit_array(IW, u @ data @ u.conj().T)(LINE)
    assert distance(u.conj().T @ rotated @ u, pes.fit_array(IW, data)(LINE)) < 0.02


@pytest.mark.parametrize("offset", [np.eye(2) * 100, np.array([[1, 2j], [-2j, -3]])])
def test_no_offset_is_assumed(offset):
    data = noisy(np.stack([fermi_liquid(IW), 0.5 * metal(IW)], axis=1), 1e-5)[:, :, None] * np.eye(2)
    plain, shifted = pes.fit_array(IW, data), pes.fit_array(IW, data + offset)
    assert distance(shifted(LINE), plain(LINE)) < 0.02
    assert np.allclose(shifted.constant - plain.constant, offset, atol=1e-5)


def test_order_and_half_of_the_frequencies_do_not_matter():
    data = noisy(coupled_bands(IW), 1e-4)
    both, mirrored = np.r_[IW, -IW], np.r_[data, data.conj().swapaxes(1, 2)]
    order = np.random.default_rng(0).permutation(len(both))
    expected = pes.fit_array(IW, data, error=1e-4)(LINE)
    for part in (order, slice(len(IW), None)):
        assert distance(pes.fit_array(both[part], mirrored[part], error=1e-4)(LINE), expected) < 1e-4


def test_a_faint_band_on_the_other_side_is_found():
    def g(z):
        return 0.99 * gaussian(z, 2, 0.2) + 0.01 * gaussian(z, -1, 0.2)

    fit = pes.fit_array(IW, noisy(g(IW), 1e-5), spectrum="continuous")
    assert fit.weights[fit.poles < 0].sum() == pytest.approx(0.01, rel=0.02)

"""Self-energies as solvers give them, and what the user knows beside them."""

import re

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
    unitary,
)
from scipy.signal import find_peaks
from solver_output import IW, by_dyson, green_noise, measured, with_fitted_tail

import triqs_pes as pes

BROAD = LINE + 0.15j
PIPELINES = ["raw", "fitted tail", "legendre"]


def lopsided(z):
    """The density ω² exp(-(ω - 0.4)² / 2) / √(2π), of weight 1.16, so that Z = 1/2."""
    return z**2 * gaussian(z, 0.4, 1) - z - 0.4


def mott(z):
    return 3 / z + 0.5 * gaussian(z, -2.8, 0.6) + 0.5 * gaussian(z, 2.8, 0.6)


@pytest.mark.parametrize("pipeline", PIPELINES)
@pytest.mark.parametrize(("sigma", "weight"), [(fermi_liquid, 1 / 3), (lopsided, 1 / 2)])
def test_a_metal_has_its_z_and_no_false_peak(sigma, weight, pipeline):
    fit = pes.fit_array(IW, 2 + measured(sigma, 3e-4, 1, pipeline))
    assert (fit.kind, fit.spectrum) == ("self_energy", "continuous")
    assert fit.quasiparticle_weight() == pytest.approx(weight, rel=0.06)
    assert fit.constant == pytest.approx(2, abs=0.05)
    assert distance(fit(BROAD), sigma(BROAD)) < 0.2
    assert len(find_peaks(np.log(-fit(np.linspace(-0.6, 0.6, 301)).imag), prominence=0.1)[0]) == 0
    assert ("the data are smooth" in str(fit)) == (pipeline != "raw")


@pytest.mark.parametrize("pipeline", PIPELINES)
def test_a_mott_pole_stays_sharp(pipeline):
    fit = pes.fit_array(IW, 2 + measured(mott, 1e-5, 2, pipeline))
    assert fit.weights[np.abs(fit.poles) < 0.1].sum() == pytest.approx(3, rel=0.05)
    assert fit.weights.sum() == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize(("weight", "level"), [(0.99, 3e-5), (0.999, 3e-6), (1.002, 3e-6)])
def test_a_linear_tail_is_named_and_left_out(weight, level):
    fit = pes.fit_array(IW, 2 + by_dyson(lopsided(IW), green_noise(level, 3), weight))
    assert "a linear term" in str(fit)
    assert fit.constant == pytest.approx(2, abs=0.1)
    assert fit.weights.sum() == pytest.approx(1.16, rel=0.1)
    assert fit.quasiparticle_weight() == pytest.approx(1 / 2, rel=0.05)


@pytest.mark.parametrize("seed", range(100, 112))
def test_terms_that_far_poles_could_mimic_bring_no_far_weight(seed):
    size, level = 10 ** np.random.default_rng(seed).uniform([-3, -6], [-2, -5])
    weight, damping = (1 - size, 0) if seed % 3 else (1, 30 * size)
    data = 2 + by_dyson(fermi_liquid(IW) - 1j * damping, green_noise(level, seed), weight)
    fit = pes.fit_array(IW, data)
    assert (fit.constant, fit.weights.sum(), fit.damping) == pytest.approx(
        (2, 2, damping), rel=0.05, abs=0.01
    )


def test_a_far_satellite_is_neither_a_tail_nor_noise():
    fit = pes.fit_array(IW, 2 + measured(lambda z: lopsided(z) + 3 * gaussian(z, 15, 1.5), 1e-5, 3))
    assert "tail" not in str(fit)
    assert fit.weights[fit.poles > 8].sum() == pytest.approx(3, rel=0.1)


def test_a_slope_too_large_for_an_artefact_is_a_far_level_and_counts_in_z():
    iw = IW[:30]
    fit = pes.fit_array(iw, noisy(2 + lopsided(iw) + pole_sum([-60, 60], [800, 800])(iw), 3e-3))
    assert fit.quasiparticle_weight() == pytest.approx(1 / (2 + 4 / 9), rel=0.08)


def test_a_damping_stays_beside_a_linear_tail():
    fit = pes.fit_array(IW, 2 + by_dyson(lopsided(IW) - 0.2j, green_noise(3e-6, 3), 0.995))
    assert fit.damping == pytest.approx(0.2, rel=0.1)
    assert fit.weights.sum() == pytest.approx(1.16, rel=0.15)


def test_rounding_in_an_exact_tail_brings_no_far_weight():
    levels = pole_sum([-3, -1, 1, 3], [1.5, 0.5, 0.5, 1.5])
    fit = pes.fit_array(IW, 2 + levels(IW) - 1e-7 * IW)
    assert fit.weights.sum() == pytest.approx(4, rel=1e-4)
    assert np.abs(fit.poles).max() < 30


@pytest.mark.parametrize("scale", [0.25, 0.5, 1])
def test_a_self_energy_needs_no_constant_to_be_recognised(scale):
    data = measured(lambda z: scale * fermi_liquid(z), 3e-4, 4)
    bare, shifted = pes.fit_array(IW, data), pes.fit_array(IW, 1 + data)
    assert bare.kind == "self_energy"
    assert distance(bare(LINE), shifted(LINE)) < 0.02


@pytest.mark.parametrize("hartree", [-2, 1, 2, 4, 8])
@pytest.mark.parametrize("pipeline", PIPELINES)
def test_a_hartree_term_in_hartrees_is_no_core_level(hartree, pipeline):
    fit = pes.fit_array(IW / 27.2, (hartree + measured(lopsided, 3e-5, 4, pipeline)) / 27.2)
    assert fit.kind == "self_energy"
    assert 27.2 * fit.constant == pytest.approx(hartree, abs=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_a_short_run_gets_no_false_warning(seed):
    data = with_fitted_tail(measured(lopsided, 2e-3, seed), start=2, stop=4)
    assert pes.fit_array(IW, 2 + data).warnings == ()


def test_a_dip_tells_a_self_energy_from_a_hybridisation():
    gapped = gaussian(IW, -2, 0.3) + gaussian(IW, 2, 0.3)
    kinds = [pes.fit_array(IW, noisy(f, 1e-5)).kind for f in (fermi_liquid(IW), 2 * metal(IW), gapped)]
    assert kinds == ["self_energy", "hybridization", "hybridization"]


def test_a_greens_function_in_overlapping_orbitals_is_recognised():
    overlap, hamiltonian = np.array([[1, 0.6], [0.6, 1]]), np.array([[-0.3, -0.9], [-0.9, 0.2]])
    fit = pes.fit_array(IW, noisy(np.linalg.inv(IW[:, None, None] * overlap - hamiltonian), 1e-6))
    assert (fit.kind, fit.spectrum) == ("green", "discrete")
    assert np.allclose(fit.weights.sum(axis=0), np.linalg.inv(overlap), atol=1e-4)


def test_a_real_response_reports_the_chi2_of_its_real_part():
    iw = matsubara(boson=True)
    data = (2 - fermi_liquid(iw) * iw).real + 1e-4 * normal(len(iw)).real * np.sqrt(2)
    for error in (None, 1e-4):
        assert pes.fit_array(iw, data, statistic="boson", error=error).chi2 == pytest.approx(1, abs=0.3)


def test_a_relaxing_response_keeps_its_weight_near_zero():
    def chi(z):
        return 1 - z * gaussian(z, 0, 0.25)

    iw = matsubara(boson=True)
    fit = pes.fit_array(iw, chi(iw).real + 1e-5 * normal(len(iw)).real, statistic="boson")
    assert abs(fit.static) < 0.05
    assert distance(fit(LINE), chi(LINE)) < 0.08


@pytest.mark.parametrize("error", [None, 3e-4 * (3 + IW.imag) ** 2])
@pytest.mark.parametrize("symmetrised", [False, True])
def test_symmetric_data_give_a_symmetric_spectrum(error, symmetrised):
    data = noisy(fermi_liquid(IW), 3e-4 * (3 + IW.imag) ** 2, 5)
    fit = pes.fit_array(IW, 2 + (1j * data.imag if symmetrised else data), error=error)
    assert np.allclose(fit(LINE).imag, fit(LINE).imag[::-1], rtol=1e-8)


def test_symmetric_levels_come_in_pairs_and_others_do_not():
    even = pes.fit_array(IW, noisy(pole_sum([-2, -0.5, 0.5, 2], [0.3, 0.2, 0.2, 0.3])(IW), 1e-5))
    odd = pes.fit_array(IW, noisy(pole_sum([-2, -0.5, 0.51, 2], [0.3, 0.2, 0.2, 0.3])(IW), 1e-5))
    assert even.poles == pytest.approx(-even.poles[::-1], abs=1e-12)
    assert odd.poles == pytest.approx([-2, -0.5, 0.51, 2], abs=2e-3)


def test_equivalent_orbitals_agree_within_their_noise():
    data = np.stack([2 + measured(lopsided, 3e-4, seed, "legendre") for seed in (6, 7, 8)], axis=1)
    assert pes.fit_array(IW, data, diagonal=True).weights.sum(axis=0) == pytest.approx([1.16] * 3, rel=0.1)


def test_a_matrix_from_dysons_equation_is_the_same_in_any_basis():
    iw, vectors = IW[:300], finite_system(3, 4, real=True)[1]
    shapes = np.array([fermi_liquid(iw), lopsided(iw), fermi_liquid(iw / 2), 2 * lopsided(iw)])
    sigma = np.tensordot(shapes.T, vectors, 1)
    g = np.linalg.inv((iw + 0.5j)[:, None, None] * np.eye(3) - sigma)
    noise = np.array([green_noise(3e-4, seed)[:300] for seed in range(9)]).T.reshape(-1, 3, 3)
    data = np.eye(3) + sigma + np.linalg.inv(g) - np.linalg.inv(g + (noise + noise.swapaxes(1, 2)) / 2)
    u, plain = unitary(3), pes.fit_array(iw, data)
    assert distance(u.conj().T @ pes.fit_array(iw, u @ data @ u.conj().T)(BROAD) @ u, plain(BROAD)) < 0.005
    exact = np.tensordot(
        np.array([fermi_liquid(BROAD), lopsided(BROAD), fermi_liquid(BROAD / 2), 2 * lopsided(BROAD)]).T,
        vectors,
        1,
    )
    assert distance(plain(BROAD), exact) < 0.25
    assert_causal(plain)


@pytest.mark.parametrize("unit", [27.2, 1e-3])
def test_a_self_energy_is_the_same_in_any_unit(unit):
    data = 2 + measured(lopsided, 3e-4, 9, "fitted tail")
    assert (
        distance(pes.fit_array(unit * IW, unit * data)(unit * LINE) / unit, pes.fit_array(IW, data)(LINE))
        < 0.02
    )


@pytest.mark.parametrize("pipeline", PIPELINES)
def test_true_moments_are_kept_without_a_warning(pipeline):
    fit = pes.fit_array(IW, 2 + measured(lopsided, 3e-4, 10, pipeline), constant=2, norm=1.16)
    assert (fit.constant, fit.weights.sum()) == pytest.approx((2, 1.16), rel=1e-9)
    assert distance(fit(BROAD), lopsided(BROAD)) < 0.15


@pytest.mark.parametrize("pipeline", PIPELINES)
@pytest.mark.parametrize(
    ("told", "words"),
    [
        ({"constant": 2.3}, r"constant: they tend to it minus 0\.[23]"),
        ({"norm": 0.7}, r"weight of 1\.[12].*not 0\.7"),
    ],
)
def test_false_moments_are_named_with_their_size(told, words, pipeline):
    with pytest.warns(pes.FitWarning) as caught:
        pes.fit_array(IW, 2 + measured(lopsided, 3e-5, 11, pipeline), **told)
    assert any(re.search(words, str(warning.message)) for warning in caught)


@pytest.mark.parametrize("count", [3, 8, 2000])
def test_runs_give_the_errors_of_their_mean(count):
    level = 3e-4 * (3 + IW.imag[:100]) ** 2 / 9
    runs = 2 + lopsided(IW[:100]) + np.sqrt(count) * level * normal((count, 100))
    fit = pes.fit_array(IW[:100], runs, samples=True)
    assert f"from {count} runs" in str(fit)
    assert np.median(fit.residuals()[2][:, 0] / level) == pytest.approx(1, abs=0.2)
    assert fit.quasiparticle_weight() == pytest.approx(1 / 2, rel=0.05)


def test_runs_that_drift_get_a_warning():
    runs = [2 + measured(lambda z, s=step: (1 + 0.02 * s) * lopsided(z), 1e-4, step) for step in range(5)]
    with pytest.warns(pes.FitWarning, match="runs drift"):
        pes.fit_array(IW, runs, samples=True)
    pes.fit_array(IW, [2 + measured(lopsided, 1e-4, step) for step in range(5)], samples=True)


def test_copies_of_one_run_count_as_one():
    data = 2 + measured(lopsided, 3e-4)
    assert distance(pes.fit_array(IW, [data] * 3, samples=True)(LINE), pes.fit_array(IW, data)(LINE)) < 0.01

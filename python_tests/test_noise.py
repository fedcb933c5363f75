"""Errors, estimated or given."""

import numpy as np
import pytest
from models import LINE, coupled_bands, distance, fermi_liquid, matsubara, metal, noisy, normal, pole_sum
from scipy.special import spherical_jn

import triqs_pes as pes

IW = matsubara(count=400)
OMEGA = IW.imag


@pytest.mark.parametrize("level", [1e-5 + 0 * OMEGA, 1e-4 / (4 + OMEGA**2), 1e-6 * (1 + OMEGA**2)])
def test_flat_falling_and_growing_noise_is_measured(level):
    fit = pes.fit_array(IW, noisy(metal(IW), level))
    ratio = fit.residuals()[2][:, 0] / level
    assert np.median(ratio) == pytest.approx(1, abs=0.15)
    assert 0.4 < ratio.min() < ratio.max() < 2.5
    assert fit.chi2 == pytest.approx(1, abs=0.25)


def test_noise_that_differs_between_entries_is_measured():
    level = np.array([[1e-5, 1e-5], [1e-5, 4e-5]])
    errors = pes.fit_array(IW, coupled_bands(IW) + level * normal((len(IW), 2, 2))).residuals()[2]
    assert np.median(errors, axis=0) == pytest.approx([1e-5, 4e-5], rel=0.35)


def test_a_large_error_masks_a_bad_entry():
    data, error = noisy(coupled_bands(IW), 1e-5), np.full((len(IW), 2, 2), 1e-5)
    data[[3, 250], 0, 1] += 0.5
    error[[3, 250], 0, 1] = 10
    assert distance(pes.fit_array(IW, data, error=error)(LINE), coupled_bands(LINE)) < 0.08


def test_a_spliced_tail_does_not_take_all_the_weight():
    data = noisy(1 + fermi_liquid(IW), 1e-5 * (1 + OMEGA**2))
    series, window = IW[:, None] ** -np.arange(5), (OMEGA > 5) & (OMEGA < 12)
    rows = np.r_[series[window].real, series[window].imag]
    data[OMEGA > 5] = (
        series @ np.linalg.lstsq(rows, np.r_[data[window].real, data[window].imag], rcond=None)[0]
    )[OMEGA > 5]
    fit = pes.fit_array(IW, data)
    assert "smooth" in str(fit)
    assert distance(fit(LINE), fermi_liquid(LINE)) < 0.1


def test_a_legendre_filter_does_not_hide_the_noise():
    n, order = np.arange(len(IW))[:, None], np.arange(40)
    transform = (
        (-1.0) ** n * 1j ** (order + 1) * np.sqrt(2 * order + 1) * spherical_jn(order, (n + 0.5) * np.pi)
    )
    fit = pes.fit_array(IW, metal(IW) + transform @ (1e-4 * normal(40).real))
    assert distance(fit(LINE), metal(LINE)) < 0.1


@pytest.mark.parametrize("form", ["complex", "real and imaginary", "both halves"])
def test_a_covariance_lets_the_fit_ignore_a_known_mode_of_the_noise(form):
    iw, g = IW[:60], pole_sum([-1, 0.4, 2], [0.3, 0.3, 0.4])
    mode = 1e-2 / (iw - 1.2) ** 2
    data = noisy(g(iw), 1e-7) + mode
    covariance = 1e-14 * np.eye(60) + np.outer(mode, mode.conj())
    if form == "both halves":
        iw, data, mode = np.r_[-iw, iw], np.r_[data.conj(), data], np.r_[mode.conj(), mode]
    if form != "complex":
        stacked = np.r_[mode.real, mode.imag]
        covariance = 1e-14 * np.eye(len(stacked)) + np.outer(stacked, stacked)
    assert pes.fit_array(iw, data, error=covariance).poles == pytest.approx([-1, 0.4, 2], abs=2e-3)


def test_a_diagonal_covariance_is_the_same_as_error_bars():
    iw, level = IW[:80], 1e-5 * (1 + OMEGA[:80])
    data = noisy(metal(iw), level)
    by_bars, by_matrix = (pes.fit_array(iw, data, error=e)(LINE) for e in (level, np.diag(level**2)))
    assert distance(by_matrix, by_bars) < 0.03  # the error of either; only bars are searched for correlations

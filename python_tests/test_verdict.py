"""`auto` takes lone peaks for levels, and a row of poles for a band."""

import numpy as np
import pytest
from models import distance, matsubara, noisy, pole_sum, semicircle

import triqs_pes as pes

IW = matsubara(beta=100, count=300)
LINE = np.linspace(-7, 7, 701) + 0.05j


def fitted(function, noise, **options):
    return pes.fit_array(IW, noisy(function(IW), noise), **options)


@pytest.mark.parametrize(
    ("poles", "weights", "noise"),
    [
        pytest.param([3.0, 4.2], [0.86, 0.14], 1e-4, id="a satellite whose width the data do not bound"),
        pytest.param([-0.5, -0.58, -2.5], [0.45, 0.4, 0.15], 1e-4, id="a doublet with a satellite"),
        pytest.param([-1.0, 1.5, 1.56], [0.5, 0.25, 0.25], 3e-6, id="twins"),
    ],
)
def test_lone_peaks_are_fitted_as_if_they_were_said_to_be_levels(poles, weights, noise):
    function = pole_sum(poles, weights)
    blind, told = fitted(function, noise), fitted(function, noise, spectrum="discrete")
    assert "a few lone peaks explain the data" in str(blind)
    assert distance(blind(LINE), told(LINE)) < 1e-6


@pytest.mark.parametrize(
    "function",
    [
        pytest.param(lambda z: semicircle(z, 3, 0.7), id="one narrow band"),
        pytest.param(lambda z: (semicircle(z, -4, 1) + semicircle(z, 4, 1)) / 2, id="narrow Hubbard bands"),
        pytest.param(lambda z: 0.8 / (z + 0.5) + 0.2 * semicircle(z, 2, 1.5), id="a level beside a band"),
    ],
)
def test_a_band_that_needs_only_a_few_poles_stays_a_band(function):
    assert fitted(function, 1e-5).spectrum == "continuous"


def test_a_mott_self_energy_keeps_its_bands_where_one_pole_would_fit_each():
    def mott(z):
        return 2 + 3 / (z - 0.2) + (semicircle(z, -3, 0.6) + semicircle(z, 3, 0.6)) / 2

    assert len(fitted(mott, 6e-3, spectrum="discrete").poles) == 3
    assert fitted(mott, 6e-3).spectrum == "continuous"


@pytest.mark.parametrize("seed", range(3))
def test_a_lone_pole_in_a_noisy_self_energy_does_not_prove_that_there_are_no_bands(seed):
    def mott(z):
        return 6 + 34 / z + 0.3 * (semicircle(z, -7, 3) + semicircle(z, 7, 3))

    iw, z = matsubara(beta=10, count=100), np.array([-7, 7]) + 0.1j
    fit = pes.fit_array(iw, noisy(mott(iw), 0.05 * (1 + iw.imag**2 / 25), seed))
    assert fit.spectrum == "continuous"
    highest = np.max([-draw(z).imag for draw in fit.draw(100, seed=0)], axis=0)
    assert (
        highest > np.mean([-mott(z).imag, -(34 / z).imag], axis=0)
    ).all()  # nearer to the bands than to none


def test_a_self_energy_with_narrow_levels_is_discrete():
    poles = pole_sum([-3.0, 0.2, 3.0], [0.5, 3.0, 0.5])
    assert fitted(lambda z: 2 + poles(z), 1e-4).spectrum == "discrete"


BLURRED = pole_sum([-2.2, -0.9, 0.5, 1.9], [0.2, 0.3, 0.3, 0.2])
WARM = matsubara(beta=15, count=120)


@pytest.mark.parametrize("seed", range(3))
def test_where_levels_cannot_be_proved_the_summary_says_so_and_the_draws_hold_them(seed):
    fit, z = pes.fit_array(WARM, noisy(BLURRED(WARM), 2e-3, seed)), LINE + 0.15j
    assert fit.spectrum == "continuous"
    assert "the data allow levels or bands" in str(fit)
    low, high = np.quantile([-draw(z).imag for draw in fit.draw(100, seed=0)], [0.05, 0.95], axis=0)
    exact = -BLURRED(z).imag
    assert np.maximum(low - exact, exact - high).clip(0).sum() < 0.07 * exact.sum()


def test_a_stated_continuum_has_no_levels_among_its_models():
    fit = pes.fit_array(WARM, noisy(BLURRED(WARM), 2e-3), spectrum="continuous")
    assert "sharp levels" not in str(fit)


@pytest.mark.parametrize("noise", [1e-5, 1e-3])
def test_a_plain_band_raises_no_doubt_about_levels(noise):
    assert "levels or bands" not in str(fitted(semicircle, noise))

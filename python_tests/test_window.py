"""The default window shows the spectrum, and little else."""

from dataclasses import replace

import numpy as np
import pytest
from models import matsubara, metal, noisy

import triqs_pes as pes
from triqs_pes.numerics.problem.pole_sum import PoleSum
from triqs_pes.results.access import parts_of, record_of
from triqs_pes.results.window import share_outside, window_of
from triqs_pes.workflows.spectra import common_window

IW = matsubara()


@pytest.mark.parametrize("unit", [1e-3, 1.0])
def test_the_window_holds_the_bands_in_any_unit(unit):
    low, high = window_of(pes.fit_array(unit * IW, noisy(metal(IW), 1e-4) / unit))
    assert -7 < low / unit < -3.1
    assert 3.9 < high / unit < 8


def test_weight_that_the_data_cannot_locate_does_not_set_the_window():
    fit = pes.fit_array(IW, 1 / (IW - 2) + 1 / (IW + 1))
    far = PoleSum.sharp(np.array([2e7]), np.full((1, 1, 1), 3e6), boson=False)
    spoilt = pes.Fit((*parts_of(fit), far), replace(record_of(fit), posteriors=None))
    assert window_of(spoilt) == window_of(fit) == pytest.approx((-1.6, 2.6))
    assert share_outside(spoilt, *window_of(spoilt)) > 0.99


def test_a_level_beyond_the_highest_frequency_is_shown():
    assert window_of(pes.fit_array(IW, 1 / (IW - 100), kind="green"))[1] == pytest.approx(120, rel=1e-3)


def with_poles(poles, weights, warnings=()):
    part = PoleSum.sharp(np.array(poles, float), np.array(weights, float).reshape(-1, 1, 1), boson=False)
    return pes.Fit((part,), replace(record_of(pes.fit_array(IW, 1 / IW)), warnings=warnings))


def test_a_long_faint_tail_is_left_out_but_a_satellite_is_shown():
    grid = np.linspace(-30, 30, 601)
    band = np.exp(-(grid**2) / 2) / np.exp(-(grid**2) / 2).sum()
    assert 3 < window_of(with_poles(grid, band + 0.008 / len(grid)))[1] < 5
    assert 8 < window_of(with_poles(grid, band + 0.008 * np.isclose(grid, 8)))[1] < 11


def test_hubbard_bands_are_shown_beside_a_heavy_pole_at_zero():
    assert window_of(with_poles([-4, 0, 4], [0.05, 0.9, 0.05])) == pytest.approx((-5.6, 5.6))


@pytest.mark.parametrize("doubt", [(), ("the data are mostly noise",)])
def test_one_bad_block_does_not_spoil_the_window_of_the_others(doubt):
    good, wider = with_poles([-1, 1], [1, 1], doubt), with_poles([-12, 1], [1, 1])
    for bad in (with_poles([25], [1e3], ("the fit does not describe the data",)), with_poles([900], [1e4])):
        assert common_window([good, bad]) == pytest.approx((-2.8, 2.8))
    assert common_window([good, wider])[0] == window_of(wider)[0]
    assert common_window([good, pes.fit_array(IW, 0 * IW)]) == window_of(good)


def test_a_block_far_wider_than_a_continuum_cannot_spoil_its_window_in_silence():
    iw = matsubara(10, 1000)
    good = pes.fit_array(iw, noisy(metal(iw), 1e-4))
    bad = pes.Fit(parts_of(with_poles([-400], [1e4])), record_of(good))
    assert common_window([good, bad]) == pytest.approx(2 * window_of(good)[1] * np.array([-1, 1]))

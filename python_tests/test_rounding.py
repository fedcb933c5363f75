"""The switch PES_TEST_NUDGE really reaches the fit, and changes nothing but the 13th digit."""

import numpy as np
import pytest
from models import matsubara, noisy, normal, pole_sum
from rounding import nudge_all_data, nudged

import triqs_pes as pes


def test_a_nudge_changes_the_13th_digit_and_keeps_the_symmetries():
    half = normal((50, 3, 3))
    hermitian = half + half.conj().swapaxes(1, 2)
    changed = nudged(hermitian, seed=1)
    assert 1e-13 < np.abs(changed / hermitian - 1).max() < 2.3e-13
    assert np.array_equal(changed, changed.conj().swapaxes(1, 2))
    assert np.array_equal(nudged(changed, seed=1), changed)
    assert not np.array_equal(nudged(hermitian, seed=2), changed)


def test_a_nudge_reaches_the_fit(monkeypatch):
    iw = matsubara(40, 50)
    data = noisy(pole_sum([-1.0, 0.7], [0.4, 0.6])(iw), 1e-5)
    before = pes.fit_array(iw, data)(iw)
    nudge_all_data(monkeypatch, seed=2**20)
    after = pes.fit_array(iw, data)(iw)
    assert not np.array_equal(after, before)
    assert after == pytest.approx(before, abs=1e-5)

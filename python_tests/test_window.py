"""The default window shows the spectrum, and little else."""

from dataclasses import replace

import numpy as np
import pytest
from models import matsubara, metal, noisy

import triqs_pes as pes
from triqs_pes.numerics.problem.pole_sum import PoleSum
from triqs_pes.results.access import parts_of, record_of
from triqs_pes.results.window import share_outside, window_of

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

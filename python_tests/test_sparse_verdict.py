"""A sparse mesh is judged by its low frequencies, as a uniform one is."""

import numpy as np
import pytest
from models import LINE, distance, fermi_liquid, noisy

import triqs_pes as pes

IW = 1j * np.pi / 40 * (2 * np.unique(np.geomspace(1, 830, 36).astype(int)) - 1)  # about the nodes of a DLR


def test_noise_at_the_highest_nodes_does_not_condemn_a_good_self_energy():
    dyson = noisy(np.zeros_like(IW), 3e-4) * (1 + np.abs(IW) ** 2)
    fit = pes.fit_array(IW, 2.5 + fermi_liquid(IW) + dyson)
    assert not fit.warnings
    assert distance(fit(LINE), 2.5 + fermi_liquid(LINE)) < 0.25


def test_noise_at_all_nodes_does():
    with pytest.warns(pes.FitWarning) as caught:
        pes.fit_array(IW, noisy(1e-7 / (IW - 1), 1e-5))
    assert any("mostly noise" in str(warning.message) for warning in caught)

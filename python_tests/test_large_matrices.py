"""Blocks of more than 20 coupled orbitals, whose residues are kept as factors."""

import numpy as np
from models import LINE, assert_causal, distance, finite_system, matsubara, noisy, pole_sum

import triqs_pes as pes

SIZE = 22
IW = matsubara(20, 60)
G = pole_sum(*finite_system(SIZE, 2 * SIZE))


def test_a_stored_fit_is_the_same_fit(tmp_path):
    fit = pes.fit_array(IW, noisy(G(IW), 1e-7))
    assert distance(fit(LINE), G(LINE)) < 1e-3
    assert_causal(fit)
    pes.save_fit(fit, tmp_path / "fit.h5", "G")
    assert np.array_equal(pes.load_fit(tmp_path / "fit.h5", "G")(LINE), fit(LINE))

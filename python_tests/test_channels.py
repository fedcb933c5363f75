"""The channel of a response with four indices is found on any mesh, or taken as stated."""

import numpy as np
import pytest

import triqs_pes as pes
from triqs_pes.inputs.channels import CHANNELS, choose_order
from triqs_pes.numerics.problem.axes import Axis
from triqs_pes.sampled import from_pairs, to_pairs

BETA, Z = 8.0, np.linspace(-3, 3, 25) + 0.2j
HALF = np.array([1, 2, 3, 4, 5, 7, 10, 14, 22, 38, 90])
SPARSE = 2j * np.pi / BETA * np.r_[-HALF[::-1], 0, HALF]


def pair_levels(seed):
    """The energies, strengths and projectors of two fermions in a random dimer."""
    hopping = np.random.default_rng(seed).normal(size=(2, 2, 2)) @ [1, 1j * (seed % 2)]
    levels, vectors = np.linalg.eigh((hopping + hopping.conj().T) / 3)
    empty, pairs = 1 / (1 + np.exp(-BETA * levels)), np.kron(vectors, vectors)
    projectors = np.einsum("al,bl->lab", pairs, pairs.conj())
    return np.add.outer(levels, levels).ravel(), np.add.outer(empty, empty).ravel() - 1, projectors


def ladder(z, seed):
    energies, strengths, projectors = pair_levels(seed)
    bubble = np.tensordot(strengths / (energies - z[:, None]), projectors, 1)
    return np.linalg.solve(np.eye(4) - bubble @ np.diag([0.1, 0.06, 0.06, 0.1]), bubble)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("channel", CHANNELS)
@pytest.mark.parametrize("z", [SPARSE, SPARSE[len(HALF) :]], ids=["both halves", "one half"])
def test_the_channel_of_a_ladder_is_found_on_a_sparse_mesh(z, channel, seed):
    data = from_pairs(ladder(z, seed), CHANNELS[channel])
    order, doubts = choose_order(Axis("frequency", z.imag, True, BETA), data, "auto")
    assert np.allclose(to_pairs(data, order), ladder(z, seed), rtol=0, atol=1e-12)
    assert not doubts


@pytest.mark.parametrize("channel", CHANNELS)
def test_the_channel_is_found_on_sparse_times(channel):
    """The projectors belong to entangled pairs, so that no other order is causal."""
    tau = BETA / 2 * (1 + np.polynomial.chebyshev.chebpts1(20))
    pairs = np.linalg.eigh(ladder(SPARSE[[len(HALF)]], 1)[0] + np.diag([0.3, 0, 0, 0.3]))[1]
    chi = np.einsum("tl,al,bl->tab", np.exp(-np.outer(tau, [0.3, 0.6, 1, 2])), pairs, pairs.conj())
    order, _ = choose_order(Axis("time", tau, True, BETA), from_pairs(chi, CHANNELS[channel]), "auto")
    assert order == CHANNELS[channel]


def test_a_stated_channel_wins_and_is_doubted_only_if_it_is_wrong(cli):
    order = CHANNELS["particle-particle"]
    np.savez("chi.npz", iw=SPARSE, chi=from_pairs(ladder(SPARSE, 1), order))
    result = cli("continue", "chi.npz", "--channel", "particle-particle")
    assert (result.status, result.err) == (0, "")
    assert np.abs(to_pairs(pes.load_fit("chi_pes.h5", "G_w_fit")(Z), order) - ladder(Z, 1)).max() < 1e-3
    with pytest.warns(pes.FitWarning) as caught:
        fit = pes.fit_array(SPARSE, np.load("chi.npz")["chi"], statistic="boson", channel="particle-hole")
    assert "not causal in the particle-hole channel" in str(caught[0].message)
    assert "TPRF's particle-hole channel" in str(fit)


def test_a_channel_needs_four_indices():
    with pytest.raises(pes.InputError, match="do not have four"):
        pes.fit_array(SPARSE, ladder(SPARSE, 0), statistic="boson", channel="vertical")

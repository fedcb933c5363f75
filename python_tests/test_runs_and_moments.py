"""What the user knows, on its way through objects, batches and other methods."""

import numpy as np
import pytest
from archives import BETA
from models import LINE, matsubara, noisy

import triqs_pes as pes
from triqs_pes.methods import registry

IW = matsubara(BETA, 40)


def sigma(z, constant=2.0, moment=1.5):
    return constant + moment / (z - 1)


def runs(count, constant=2.0, moment=1.5, first_seed=0):
    return np.array([noisy(sigma(IW, constant, moment), 1e-3, first_seed + seed) for seed in range(count)])


def block_gf(lib, halves, beta=BETA):
    blocks = [
        lib.make(lib.gf.MeshImFreq(beta, "Fermion", len(half)), np.r_[half[::-1].conj(), half][:, None, None])
        for half in halves.values()
    ]
    return lib.gf.BlockGf(name_list=list(halves), block_list=blocks)


def test_a_list_of_functions_is_runs_and_each_block_has_its_own_moments(lib):
    up, down = runs(4), runs(4, -1.0, 0.5, first_seed=10)
    functions = [block_gf(lib, {"up": u, "down": d}) for u, d in zip(up, down, strict=True)]
    moments = {"up": np.array([[[2 + 0j]], [[1.5]]]), "down": np.array([[[-1 + 0j]], [[0.5]]])}  # as cthyb's
    known = {key: {name: m[i] for name, m in moments.items()} for i, key in enumerate(("constant", "norm"))}
    fit, mesh = pes.fit(functions, **known)["down"], lib.real_mesh(-3, 3, 31)
    assert (fit.constant.item(), fit.weights.sum()) == pytest.approx((-1, 0.5), abs=1e-9)
    both_halves = np.array([function["down"].data for function in functions])
    alone = pes.fit_array(np.r_[-IW[::-1], IW], both_halves, samples=True, constant=-1, norm=0.5)
    assert np.allclose(fit(LINE), alone(LINE), atol=1e-4)

    sigma_w = pes.continue_gf(tuple(functions), mesh, eta=0.5, **known)
    assert np.allclose(sigma_w["down"].data, fit(lib.points(mesh) + 0.5j))
    sigma_w.set_from_pes(functions, eta=1.0, **known)
    assert np.allclose(sigma_w["down"].data, fit(lib.points(mesh) + 1j))
    assert np.allclose(pes.project(functions)["up"].data[40:, 0, 0], sigma(IW), atol=1e-3)
    assert pes.fit_bath(functions, 1)["up"].energies == pytest.approx([1], abs=1e-2)


def test_runs_that_do_not_belong_together_are_refused(lib):
    first = block_gf(lib, {"up": sigma(IW)})
    for other, message in [
        (block_gf(lib, {"up": sigma(IW)}, beta=11.0), "block 'up': run 2 has another mesh than run 0"),
        (block_gf(lib, {"up": sigma(IW[:30])}), "another mesh"),
        (block_gf(lib, {"down": sigma(IW)}), "run 2 has other blocks"),
        (first["up"], "a lone Gf"),
        (sigma(IW), "expected a Gf"),
    ]:
        with pytest.raises(pes.InputError, match=message):
            pes.fit([first, first, other])
    with pytest.raises(pes.InputError, match="another target shape"):
        pes.fit([first["up"], lib.make(first["up"].mesh, first["up"].data * np.eye(2))])
    with pytest.raises(pes.InputError, match="as a list"):
        pes.fit(first, samples=True)


def test_runs_on_a_product_mesh(triqs):
    from triqs.lattice import BravaisLattice, BrillouinZone

    def function(seed, k_points=2, spacing=1):
        k_mesh = triqs.MeshBrZone(BrillouinZone(BravaisLattice([[spacing, 0, 0]])), k_points)
        half = np.array([noisy(1 / (IW - k), 1e-4, seed + 10 * k) for k in range(k_points)])
        mesh = triqs.MeshProduct(k_mesh, triqs.MeshImFreq(BETA, "Fermion", 40))
        return triqs.Gf(mesh=mesh, data=np.c_[half[:, ::-1].conj(), half])

    fits = pes.fit([function(seed) for seed in range(3)])
    assert [fit(1j) for fit in fits] == pytest.approx([1 / 1j, 1 / (1j - 1)], abs=1e-3)
    for other in (function(1, k_points=3), function(1, spacing=2)):
        with pytest.raises(pes.InputError, match="another mesh"):
            pes.fit([function(0), other])


def test_each_member_of_a_batch_has_its_runs_and_moments():
    constants, moments = [2.0, -1.0, 0.5], [1.5, 0.5, 3.0]
    stack = np.array([runs(4, c, m) for c, m in zip(constants, moments, strict=True)])
    fits = pes.fit_many(IW, stack, samples=True, constant=constants, norm=moments)
    assert [fit.constant for fit in fits] == pytest.approx(constants, abs=1e-9)
    assert [fit.weights.sum() for fit in fits] == pytest.approx(moments, abs=1e-9)
    alone = pes.fit_array(IW, stack[1], samples=True, constant=-1.0, norm=0.5)
    assert np.allclose(fits[1](LINE), alone(LINE))
    with pytest.raises(pes.InputError, match="members, runs, points"):
        pes.fit_many(IW, stack[0], samples=True)


def test_another_method_is_given_each_orbitals_constant(lib, monkeypatch):
    def constant_alone(samples, options):
        return lambda z: np.full((len(z), 1, 1), options.constant)

    monkeypatch.setitem(registry.OTHERS, "pade", constant_alone)
    Sigma = lib.sample(lambda z: sigma(z)[:, None, None] * np.eye(2), lib.gf.MeshImFreq(BETA, "Fermion", 40))
    options = {"mesh": lib.real_mesh(-1, 1, 3), "method": "pade", "diagonal": True}
    for constant in ([2, 3], np.diag([2, 3])):
        assert np.allclose(
            pes.continue_gf([Sigma, Sigma], constant=constant, **options).data, np.diag([2, 3])
        )
    with pytest.raises(pes.InputError, match="constant has the shape"):
        pes.continue_gf(Sigma, constant=[1, 2, 3], **options)

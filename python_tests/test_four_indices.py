"""Responses with four indices, against the exact bubble of free fermions."""

from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from conftest import need
from models import legendre_coefficients, matsubara, noisy

import triqs_pes as pes
from triqs_pes.results.access import parts_of

BETA = 10
INU, TAU, Z = matsubara(BETA, 30, boson=True), np.linspace(0, BETA, 41), np.linspace(-3, 3, 25) + 0.2j
H = np.array([[-0.4, 0.3 + 0.2j], [0.3 - 0.2j, 0.5]])
BOSON = {"statistic": "boson"}


class Bubble:
    """χ[a, b, c, d](τ) = G[d, a](τ) G[b, c](β - τ), where the two G may belong to different k."""

    def __init__(self, shift=0.0, h=H):
        (e, u), (f, v) = np.linalg.eigh(h + shift * np.eye(len(h))), np.linalg.eigh(h)
        self.amplitudes = np.einsum("di,ai,bj,cj->ijabcd", u, u.conj(), v, v.conj())
        self.poles = e[:, None] - f
        self.at_time_zero = 1 / np.outer(1 + np.exp(-BETA * e), 1 + np.exp(BETA * f))
        self.static = np.tensordot(BETA * self.at_time_zero * (self.poles == 0), self.amplitudes, 2)

    def __call__(self, z):
        offsets = z[:, None, None] - self.poles
        kernel = self.at_time_zero * np.expm1(-BETA * self.poles) / np.where(offsets == 0, 1, offsets)
        return np.tensordot(kernel, self.amplitudes, 2) + np.multiply.outer(z == 0, self.static)

    def in_time(self, tau):
        return np.tensordot(self.at_time_zero * np.exp(-tau[:, None, None] * self.poles), self.amplitudes, 2)


CHI = Bubble()


def close(values, exact, tolerance=1e-4):
    return np.shape(values) == np.shape(exact) and np.abs(values - exact).max() < tolerance


def test_everything_comes_back_with_four_indices(tmp_path):
    data = noisy(CHI(INU), 1e-7)
    fit = pes.fit_array(INU, data, error=np.full(data.shape, 1e-7), **BOSON)
    assert "2x2x2x2 bosonic" in repr(fit)
    assert "TPRF's particle-hole" in str(fit)
    pes.save_fit(fit, tmp_path / "fit.h5")
    for version in (fit, *pes.load_fit(tmp_path / "fit.h5").draw(1, seed=0)):
        assert close(version(Z), CHI(Z), 1e-3)
        assert close(version(0), CHI(np.zeros(1))[0])
        assert close(version.static, CHI.static)
        assert close(np.tensordot(1 / (Z[:, None] - version.poles), version.weights, 1), CHI(Z), 1e-3)
    assert [line.get_label() for line in pes.plot(fit).axes[0].lines][1] == "pair (0, 1)"


def test_a_stored_fit_of_format_version_3_opens():
    fit = pes.load_fit(Path(__file__).parent / "stored/version_3.h5")
    for version in (fit, *fit.draw(1, seed=0)):
        assert close(version(Z), CHI(Z), 1e-3)
        assert close(version.static, CHI.static)


@pytest.mark.parametrize("order", [(0, *rest) for rest in permutations((1, 2, 3))] + [(3, 1, 0, 2)])
@pytest.mark.parametrize("domain", ["frequency", "time"])
def test_any_order_of_the_indices_is_found(order, domain):
    """The poles belong to two entangled operators, so that only one way to pair the indices is causal."""
    operators = np.array([[[1, 0.5j], [0.2, -1]], [[0.3, 1], [-1j, 0.4]]])
    weights = np.einsum("lab,ldc->labcd", operators, operators.conj()).transpose(0, *np.add(order, 1))
    poles = np.array([-0.6, 1.0])
    points, kernel = INU, poles / (poles - INU[:, None])
    if domain == "time":
        points, kernel = TAU, poles * np.exp(-np.outer(TAU, poles)) / -np.expm1(-BETA * poles)
    fit = pes.fit_array(
        points, noisy(np.tensordot(kernel, weights, 1), 1e-7), domain=domain, beta=BETA, **BOSON
    )
    assert close(fit(Z), np.tensordot(poles / (poles - Z[:, None]), weights, 1), 1e-3)


def test_legendre_coefficients_in_another_order():
    data = legendre_coefficients(CHI.in_time, BETA, 20).swapaxes(3, 4)
    fit = pes.fit_array(np.arange(20), data, domain="legendre", beta=BETA, **BOSON)
    assert close(fit(Z), CHI(Z).swapaxes(3, 4))


@pytest.mark.parametrize("by_entry", [False, True])
def test_empty_and_dependent_pairs_are_not_fitted(by_entry):
    """Five orbitals have 25 pairs, of which two operators span two."""
    operators = np.zeros((2, 5, 5))
    operators[0, :2, :2], operators[1, :2, :2] = [[1, 0.5], [0.5, -1]], [[1, 1], [1, 0.3]]

    def chi(z, noise=0):
        modes = noisy(1 / (np.array([1, 4]) - z[:, None] ** 2), noise)
        return np.einsum("nl,lab,ldc->nabcd", modes, operators, operators)

    error = np.broadcast_to(1e-7 * np.abs(chi(INU[:1])), (30, 5, 5, 5, 5)) if by_entry else None
    fit = pes.fit_array(INU, chi(INU, 1e-7), error=error, **BOSON)
    assert sum(len(part.constant) for part in parts_of(fit) if len(part.poles)) == 2
    assert close(fit(Z), chi(Z))


def test_a_batch_with_runs_and_a_static_part_for_each_member():
    bubbles = [Bubble(), Bubble(0.3)]
    runs = np.array([[noisy(chi(INU), 1e-7, seed) for seed in range(4)] for chi in bubbles])
    fits = pes.fit_many(INU, runs, samples=True, static=[chi.static for chi in bubbles], **BOSON)
    for fit, chi in zip(fits, bubbles, strict=True):
        assert close(fit(Z), chi(Z), 3e-3)
        assert close(fit.static, chi.static)


def test_the_diagonal_is_that_of_the_pairs():
    fit = pes.fit_array(INU, CHI(INU), diagonal=True, **BOSON)
    assert close(fit(Z), CHI(Z) * np.einsum("ad,bc->abcd", np.eye(2), np.eye(2)))


def test_objects(lib):
    chi, mesh = lib.sample(CHI, lib.gf.MeshImFreq(BETA, "Boson", 30)), lib.real_mesh(-3, 3, 25)
    assert close(pes.continue_gf(chi, mesh, eta=0.2).data, CHI(Z))
    assert close(pes.project(chi).data, chi.data, 1e-3)
    target = lib.make(mesh, 0 * CHI(Z))
    target.set_from_pes(chi, eta=0.2, error=lib.make(chi.mesh, np.full(chi.data.shape, 1e-8)))
    assert close(target.data, CHI(Z))


def test_pade_takes_four_indices(triqs):
    chi, mesh = Bubble(0.3), triqs.MeshImFreq(BETA, "Boson", 30)
    G = triqs.Gf(mesh=mesh, data=chi(np.r_[-INU[:0:-1], INU]))
    result = pes.continue_gf(G, triqs.MeshReFreq((-3, 3), 25), eta=0.2, method="pade", n_points=12)
    assert close(result.data, chi(Z), 0.01)


@pytest.mark.parametrize("name", ["MeshImFreq", "MeshImTime", "MeshDLRImFreq", "MeshDLRImTime", "MeshDLR"])
def test_a_batch_over_q_on_each_mesh(triqs, name, tmp_path):
    from h5 import HDFArchive
    from triqs.lattice import BravaisLattice, BrillouinZone

    q_mesh, bubbles = triqs.MeshBrZone(BrillouinZone(BravaisLattice([[1, 0, 0]])), 2), [CHI, Bubble(0.3)]
    sizes = (6, 1e-10) if "DLR" in name else (31,)
    mesh = getattr(triqs, "MeshDLRImFreq" if name == "MeshDLR" else name)(BETA, "Boson", *sizes)
    points = np.array([complex(point.value) for point in mesh])
    members = [chi.in_time(points.real) if "Time" in name else chi(points) for chi in bubbles]
    if name == "MeshDLR":
        coefficients = [triqs.make_gf_dlr(triqs.Gf(mesh=mesh, data=member)) for member in members]
        mesh, members = coefficients[0].mesh, [member.data for member in coefficients]
    chi_wk = triqs.Gf(mesh=triqs.MeshProduct(mesh, q_mesh), data=np.stack(members, axis=1))
    with HDFArchive(str(tmp_path / "fit.h5"), "w") as archive:
        archive["fit"] = pes.fit(chi_wk)
        fit = archive["fit"]
    exact = np.stack([chi(Z) for chi in bubbles], axis=1)
    assert close(fit.to_gf(triqs.MeshReFreq((-3, 3), 25), eta=0.2).data, exact, 1e-3)
    again = fit.to_gf(mesh)
    assert again.mesh == chi_wk.mesh
    if name == "MeshDLR":  # coefficients are ill-conditioned, so the values in time are compared
        again, chi_wk = (
            triqs.make_gf_imtime(triqs.Gf(mesh=mesh, data=g.data[:, 1].copy()), 9) for g in (again, chi_wk)
        )
    assert close(again.data, chi_wk.data)


def test_tprfs_lindhard_function(triqs):
    need("triqs_tprf")
    from triqs.lattice.tight_binding import TBLattice
    from triqs_tprf.lattice import lindhard_chi00

    hopping = {(0,): H, (1,): np.diag([0.2, -0.1]), (-1,): np.diag([0.2, -0.1])}
    lattice = TBLattice([(1, 0, 0)], hopping, orbital_positions=[(0, 0, 0)] * 2)
    e_k, mesh = lattice.fourier(lattice.get_kmesh((2, 1, 1))), triqs.MeshReFreq((-3, 3), 25)
    chi_w = pes.continue_gf(lindhard_chi00(e_k, triqs.MeshImFreq(BETA, "Boson", 30), 0.0), mesh, eta=0.2)
    assert close(chi_w.data, lindhard_chi00(e_k, mesh, BETA, 0.0, 0.2).data, 0.01)


SPIN_UP_AND_DOWN = np.multiply.outer(1 / (1 - INU**2), np.diag([1, 0, 0, -1]).reshape(2, 2, 2, 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pes.fit_array(INU, SPIN_UP_AND_DOWN, **BOSON), "no way to group"),
        (lambda: pes.fit_array(INU + 0.3j, CHI(INU)), "statistic='boson'"),
        (lambda: pes.fit_array(INU, CHI(INU)[..., :1], **BOSON), "four indices of one length"),
        (lambda: pes.fit_array(INU, CHI(INU)[..., 0], **BOSON), "four indices of one length"),
        (lambda: pes.fit_array(INU, CHI(INU), static=np.eye(4), **BOSON), "four indices like the data"),
        (lambda: pes.fit_array(INU, CHI(INU), error=np.ones((30, 3, 3, 3, 3)), **BOSON), "like the data"),
        (lambda: pes.fit_array(INU, np.broadcast_to(0j, (30, 15, 15, 15, 15)), **BOSON), "225x225"),
        (lambda: pes.fit_array(INU[:2], CHI(INU[:2]), **BOSON), "only 2 distinct points"),
        (lambda: pes.estimate_poles(INU, CHI(INU), **BOSON), "cannot take four indices"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(pes.InputError, match=message):
        call()

"""`Lattice` against closed forms, the inverse of the whole matrix, and `SumkDFT`."""

import tracemalloc
import warnings
from functools import cache

import h5py
import numpy as np
import pytest
from conftest import need
from hypothesis import given
from hypothesis import strategies as st
from lattices import MU, block_structure, brute_force, crystal, hermitian, write_crystal
from models import fermi_liquid, finite_system, matsubara, noisy, normal, pole_sum, semicircle

import triqs_pes as pes
from triqs_pes.lattice.inversion import inverses

IW, OMEGA = matsubara(20, 60), np.linspace(-3, 3, 41)
Z = np.r_[OMEGA + 0.05j, IW[:5], -IW[:2]]
LAST = "DMFT_results/last_iter"


@cache
def levels(size, seed=0):
    """The fit of a self-energy with a few poles and a complex constant."""
    values = hermitian((size,), seed) + pole_sum(*finite_system(size, size + 1, seed))(IW)
    return pes.fit_array(IW, values, kind="self_energy", spectrum="discrete")


@cache
def metal():
    return pes.fit_array(IW, noisy(1 + fermi_liquid(IW), 1e-4), kind="self_energy", spectrum="continuous")


def sigmas_of(model):
    return [
        {name: levels(len(rows), seed) for seed, (name, (_, rows)) in enumerate(blocks.items(), 4 * impurity)}
        for impurity, blocks in enumerate(model.blocks)
    ]


def assert_same(found, expected):
    assert [list(blocks) for blocks in found] == [list(blocks) for blocks in expected]
    for ours, theirs in zip(found, expected, strict=True):
        for name in ours:
            np.testing.assert_allclose(ours[name], theirs[name], atol=1e-9)


def test_a_density_of_states_gives_its_hilbert_transform():
    angles = np.pi * np.arange(1, 600) / 600  # Gauss-Chebyshev quadrature of the semicircle
    bethe = pes.Lattice(2 * np.cos(angles), mu=1.2, dc=0.3, weights=np.sin(angles) ** 2)
    z = Z[Z.imag > 0]
    assert bethe.local_green(metal(), z)[:, 0, 0] == pytest.approx(semicircle(z + 1.5 - metal()(z)), abs=1e-9)


@pytest.mark.parametrize(("size", "count"), [(1, 3000), (2, 7), (3, 400), (9, 5)])
def test_a_hamiltonian_gives_the_inverse_of_the_whole_matrix(size, count):
    h_k, dc, weights = hermitian((count, size), 0), hermitian((size,), 1), np.arange(count) + 1.0
    sigma = (
        levels(size)
        if size < 9
        else pes.fit_array(IW, np.outer(1 / IW, np.arange(2, 11)), kind="self_energy", diagonal=True)
    )
    values = sigma(Z) if size < 9 else sigma(Z)[..., None] * np.eye(size)
    green = np.linalg.inv((Z + 0.4)[:, None, None] * np.eye(size) - h_k[:, None] - values + dc)
    lattice = pes.Lattice(h_k, mu=0.4, dc=dc, weights=weights)
    np.testing.assert_allclose(lattice.local_green(sigma, Z), np.average(green, 0, weights), atol=1e-10)
    spectrum = -np.trace(green[:, : len(OMEGA)], axis1=2, axis2=3).imag / np.pi
    np.testing.assert_allclose(lattice.spectral_function(sigma, OMEGA, 0.05), spectrum, atol=1e-10)
    np.testing.assert_allclose(lattice.total_spectral_function(sigma, OMEGA, 0.05), spectrum, atol=1e-10)


@given(st.integers(1, 9), st.integers(0, 1000), st.sampled_from([0, 1e-14, 1e-7, 1e-5, 1]))
def test_the_inverse_survives_a_small_pivot(size, seed, corner):
    matrices = normal((size, size, 4), seed)
    matrices[0, 0, 1:3] *= corner if size > 1 else 1
    expected = np.linalg.inv(matrices.transpose(2, 0, 1))
    assert np.abs(inverses(matrices).transpose(2, 0, 1) - expected).max() < 1e-7 * np.abs(expected).max()


def test_blocks_come_back_as_a_dict_and_may_have_their_own_double_counting():
    h_k, sigma = hermitian((6, 2), 0), {"up": levels(2), "down": levels(2), "other": levels(2, 1)}
    dc = {"up": 0.1, "down": [0.2, 0.3], "other": 0.1}
    lattice = pes.Lattice(h_k, dc=dc)
    for method, points in (("local_green", Z), ("spectral_function", OMEGA)):
        expected = {n: getattr(pes.Lattice(h_k, dc=dc[n]), method)(sigma[n], points) for n in sigma}
        assert_same([getattr(lattice, method)(sigma, points)], [expected])
        assert_same(getattr(lattice, method)([sigma], points), [expected])
    assert lattice.local_green(sigma, 1j)["up"].shape == (2, 2)
    assert lattice.spectral_function(sigma, 0.0, eta=0.1)["up"].shape == (6,)


def test_only_sharp_poles_are_broadened_by_default():
    energies = np.linspace(-1, 1, 5)
    chain = pes.Lattice(energies, mu=1)
    expected = -(1 / (OMEGA + 1 - energies[:, None] - metal()(OMEGA))).imag / np.pi
    assert chain.spectral_function(metal(), OMEGA) == pytest.approx(expected)
    step = OMEGA[1] - OMEGA[0]
    assert chain.spectral_function(levels(1), OMEGA) == pytest.approx(
        chain.spectral_function(levels(1), OMEGA, step)
    )


def test_draws_give_a_spectrum_its_error_bar():
    chain, draws = pes.Lattice(np.linspace(-1, 1, 5), mu=1), metal().draw(10, seed=0)
    found = metal().estimate(lambda sigma: chain.spectral_function(sigma, OMEGA, 0.05), n=10, seed=0)
    z = OMEGA + 0.05j
    by_hand = [-(1 / (z + 1 - np.linspace(-1, 1, 5)[:, None] - draw(z))).imag / np.pi for draw in draws]
    assert found.error == pytest.approx(np.std(by_hand, axis=0))


def test_the_local_sum_needs_no_memory_for_all_k_points_and_frequencies():
    lattice, z, sigma = pes.Lattice(hermitian((1000, 3), 0)), np.linspace(-3, 3, 500) + 0.1j, levels(3)
    tracemalloc.start()
    lattice.local_green(sigma, z)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * 500 * 9 * 16 / 10


def test_meshes_stand_for_their_points(lib):
    lattice, mesh = pes.Lattice(hermitian((4, 2), 0)), lib.gf.MeshImFreq(20.0, "Fermion", 8)
    assert lattice.local_green(levels(2), mesh) == pytest.approx(
        lattice.local_green(levels(2), lib.points(mesh))
    )
    on_mesh = lattice.spectral_function(levels(2), lib.real_mesh(-3, 3, 41))
    assert on_mesh == pytest.approx(lattice.spectral_function(levels(2), OMEGA))
    with pytest.raises(pes.InputError, match="z is a MeshImTime"):
        lattice.local_green(levels(2), lib.gf.MeshImTime(20.0, "Fermion", 9))
    with pytest.raises(pes.InputError, match="bosonic mesh"):
        lattice.local_green(levels(2), lib.gf.MeshImFreq(20.0, "Boson", 8))
    with pytest.raises(pes.InputError, match="h_k is on a MeshImFreq"):
        pes.Lattice(lib.make(mesh, np.zeros((16, 2, 2))))


def test_a_dispersion_of_triqs_is_taken_as_it_is(triqs):
    from triqs.lattice.tight_binding import TBLattice

    square = TBLattice([(1, 0, 0), (0, 1, 0)], dict.fromkeys([(1, 0), (-1, 0), (0, 1), (0, -1)], [[-0.5]]))
    e_k = square.fourier(square.get_kmesh((6, 6, 1)))
    k = np.pi * np.indices((6, 6)).reshape(2, -1) / 3
    expected = pes.Lattice(-np.cos(k).sum(axis=0)).spectral_function(metal(), OMEGA)
    assert pes.Lattice(e_k).spectral_function(metal(), OMEGA) == pytest.approx(expected)


CRYSTALS = {
    "more bands than orbitals": {},
    "fewer bands than orbitals": {"band_counts": (4, 7, 8, 4)},
    "polarized": {"polarized": True},
    "spin-orbit": {"spin_orbit": True},
}


@pytest.fixture(params=CRYSTALS)
def model(request):
    model = crystal(**CRYSTALS[request.param])
    model.field = 0.0 if model.spins == ["ud"] else 0.11
    return model


def test_an_archive_gives_the_inverse_of_the_matrix_of_all_bands(model, tmp_path):
    lattice, sigmas = pes.Lattice.from_archive(write_crystal(tmp_path / "run.h5", model)), sigmas_of(model)
    assert lattice.mu == MU
    assert_same(lattice.local_green(sigmas, Z), brute_force(model, sigmas, Z)[0])
    _, spectra, total = brute_force(model, sigmas, OMEGA + 0.05j)
    assert_same(lattice.spectral_function(sigmas, OMEGA, 0.05), spectra)
    np.testing.assert_allclose(lattice.total_spectral_function(sigmas, OMEGA, 0.05), total, atol=1e-9)


def test_an_archive_gives_what_sumkdft_does(model, triqs, tmp_path):
    from h5 import HDFArchive

    dft_tools, path = need("triqs_dft_tools"), str(write_crystal(tmp_path / "run.h5", model))
    lattice, sigmas, mesh = pes.Lattice.from_archive(path), sigmas_of(model), triqs.MeshReFreq((-3, 3), 41)
    with warnings.catch_warnings(), HDFArchive(path, "r") as archive:
        warnings.simplefilter("ignore")
        sum_k = dft_tools.SumkDFT(path, mesh=mesh, h_field=model.field)
        sum_k.block_structure = archive["DMFT_input/block_structure"]
        sum_k.block_structure.transformation = model.transformations  # whose spins HDF5 has sorted
        sum_k.set_mu(archive[f"{LAST}/chemical_potential_post"])
        sum_k.set_dc(archive[f"{LAST}/DC_pot"], [0.0] * 3)
        blocks = [{name: fit.to_gf(mesh, eta=0.05) for name, fit in sigma.items()} for sigma in sigmas]
        sum_k.put_Sigma([triqs.BlockGf(name_list=list(b), block_list=list(b.values())) for b in blocks])
        local = sum_k.extract_G_loc(broadening=0.05, show_warnings=False)
        traces = [
            sum(np.trace(gf.data, axis1=1, axis2=2) for _, gf in sum_k.lattice_gf(k, broadening=0.05))
            for k in range(sum_k.n_k)
        ]
    expected = [
        {name: green[name].data for name in sigma} for green, sigma in zip(local, sigmas, strict=True)
    ]
    assert_same(lattice.local_green(sigmas, OMEGA + 0.05j), expected)
    assert lattice.total_spectral_function(sigmas, OMEGA, 0.05) == pytest.approx(-np.imag(traces) / np.pi)


def test_the_settings_of_the_run_are_those_of_the_iteration_asked_for(tmp_path):
    now, early = crystal(), crystal(polarized=True)
    now.rotations = early.rotations = [rotation.T for rotation in now.rotations]
    early.field, early.dc = 0.2, [{spin: 2 * dc for spin, dc in shell.items()} for shell in now.dc]
    changes = {
        "dft_input/rot_mat": crystal().rotations,
        "DMFT_input/rot_mat": now.rotations,
        "DMFT_input/general_params/h_field": 0.2,
        "DMFT_input/general_params/h_field_it": 2,
        "DMFT_results/iteration_count": 3,
        "DMFT_results/it_2": {"chemical_potential_post": -0.1, "DC_pot": early.dc},
    }
    path, sigmas = write_crystal(tmp_path / "run.h5", now, **changes), sigmas_of(now)
    with h5py.File(path, "a") as run, h5py.File(write_crystal(tmp_path / "early.h5", early)) as other:
        other.copy("dft_input", run["DMFT_results/it_2"])
    assert_same(pes.Lattice.from_archive(path).local_green(sigmas, Z), brute_force(now, sigmas, Z)[0])
    assert_same(
        pes.Lattice.from_archive(path, 2).local_green(sigmas, Z), brute_force(early, sigmas, Z, -0.1)[0]
    )
    with pytest.raises(pes.InputError, match="no DMFT_results/it_1; it has it_2"):
        pes.Lattice.from_archive(path, 1)


def test_an_archive_of_dft_tools_alone_needs_its_mu_and_double_counting(tmp_path):
    model = crystal()
    sigmas, path = sigmas_of(model), tmp_path / "run.h5"
    bare = dict.fromkeys([f"{LAST}/chemical_potential_post", f"{LAST}/DC_pot", "DMFT_input/block_structure"])
    saved = {"chemical_potential": MU, "dc_imp": model.dc, "block_structure": block_structure(model)}
    lattice = pes.Lattice.from_archive(write_crystal(path, model, **bare, user_data=saved))
    assert_same(lattice.local_green(sigmas, Z), brute_force(model, sigmas, Z)[0])

    write_crystal(path, model, **bare)
    for stated, missing in (({}, "mu="), ({"mu": 0}, "dc=")):
        with pytest.raises(pes.InputError, match=missing):
            pes.Lattice.from_archive(path, **stated)
    model.blocks = [{f"{spin}_0": (spin, list(range(size))) for spin in model.spins} for size in (3, 2)]
    model.transformations = [dict.fromkeys(model.spins, np.eye(size)) for size in model.sizes]
    model.dc = [dict.fromkeys(model.spins, 0.5 * np.eye(size)) for size in model.sizes]
    lattice, sigmas = pes.Lattice.from_archive(path, mu=0.2, dc=0.5), sigmas_of(model)
    assert_same(lattice.local_green(sigmas, Z), brute_force(model, sigmas, Z, 0.2)[0])


def test_a_path_through_the_zone_needs_no_symmetry_operations(tmp_path):
    model, line = crystal(), crystal(band_counts=(8, 9, 9))
    bands = {"hopping": line.hopping, "proj_mat": line.projectors, "n_orbitals": line.counts}
    path = write_crystal(tmp_path / "run.h5", model, dft_bands_input=bands, **{"dft_input/symm_op": 1})
    lattice, sigmas = pes.Lattice.from_archive(path, bands=True), sigmas_of(model)
    expected = brute_force(line, sigmas, OMEGA + 1j * (OMEGA[1] - OMEGA[0]))[2]
    assert lattice.total_spectral_function(sigmas, OMEGA) == pytest.approx(expected)
    with pytest.raises(pes.InputError, match="no local G"):
        lattice.local_green(sigmas, Z)


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"dft_input/symm_op": 1}, {}, "symmetry operations"),
        ({"dft_input/rot_mat_time_inv": [0, 0, 1]}, {}, "time inversion"),
        ({f"{LAST}/DC_pot_dyn": [0]}, {}, "depends on frequency"),
        ({"dft_input/proj_mat": None}, {}, "dft_input has no proj_mat"),
        ({f"{LAST}/DC_pot": [{"ud": np.eye(2)}]}, {}, "no 3x3 matrix for spin 'ud' of shell 0"),
        ({}, {"dc": np.nan}, "NaN"),
        ({}, {"bands": True}, "no dft_bands_input"),
    ],
)
def test_what_an_archive_needs_beyond_the_lattice_is_refused_by_name(changes, arguments, message, tmp_path):
    path = write_crystal(tmp_path / "run.h5", crystal(spin_orbit=True), **changes)
    with pytest.raises(pes.InputError, match=message):
        pes.Lattice.from_archive(path, **arguments)


def test_a_self_energy_that_does_not_match_the_archive_is_refused(tmp_path):
    lattice = pes.Lattice.from_archive(write_crystal(tmp_path / "run.h5", crystal()))
    first, second = sigmas_of(crystal())
    for sigma, message in (
        (first, "1 impurities, but the archive has 2"),
        ([second, first], r"impurity 0 has the blocks \['up_0', 'down_0'\]"),
        ([first, levels(1)], "impurity 1 is a single fit"),
        ([first | {"up_1": levels(2)}, second], "block 'up_1': Σ is 2x2, but the lattice has 1x1"),
    ):
        with pytest.raises(pes.InputError, match=message):
            lattice.local_green(sigma, Z)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"h_k": np.zeros((4, 2))}, r"shape \(4, 2\)"),
        ({"h_k": [0.0, np.nan]}, "h_k must hold finite numbers"),
        ({"h_k": normal((4, 2, 2))}, "Hermitian"),
        ({"mu": 1j}, "mu is 1j"),
        ({"dc": [1, 2, 3]}, r"dc has the shape \(3,\)"),
        ({"weights": [1, 2]}, "each of the 4 k-points"),
        ({"weights": [1, 1, 1, -1]}, "not negative"),
    ],
)
def test_a_bad_lattice_is_refused(arguments, message):
    with pytest.raises(pes.InputError, match=message):
        pes.Lattice(**{"h_k": np.zeros((4, 2, 2))} | arguments)


def test_a_bad_self_energy_is_refused():
    lattice, nu = pes.Lattice(np.zeros((4, 2, 2)), dc={"up": 0}), matsubara(20, 30, boson=True)
    for sigma, message in (
        ({"up": metal()}, "Σ is a scalar, but the lattice has 2x2"),
        ({"down": levels(2)}, "dc has no block 'down'"),
        (levels(2)(Z), "sigma is a ndarray"),
        ([levels(2)] * 2, "2 impurities"),
        (pes.fit_many(IW, [1 / IW]), "depends on k"),
        (pes.fit_array(nu, 1 / (1 - nu**2), statistic="boson"), "bosonic"),
    ):
        with pytest.raises(pes.InputError, match=message):
            lattice.local_green(sigma, Z)
    with pytest.raises(pes.InputError, match="real frequencies"):
        lattice.spectral_function({"up": levels(2)}, Z)
    with pytest.warns(pes.FitWarning, match="fitted as a Green's function"):
        pes.Lattice([0.0]).local_green(pes.fit_array(IW, 1 / (IW - 1), kind="green"), Z)
    with pytest.raises(pes.InputError, match="exactly on a band"):
        pes.Lattice([0.0]).local_green(pes.fit_array(IW, 0 * IW, kind="self_energy"), 0.0)


def test_bands_that_slip_between_the_frequencies_give_a_warning():
    omega, far = np.linspace(-30, 30, 601), np.linspace(20, 25, 37) + 0.003
    lattice = pes.Lattice(far, mu=1)  # Σ has no weight out there, and so leaves the band sharp
    for spectrum in (lattice.spectral_function, lattice.total_spectral_function):
        with pytest.warns(pes.FitWarning, match="(99|100)% of the weight lies in peaks"):
            spectrum(metal(), omega)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert lattice.spectral_function(metal(), omega, 0.1).sum(1) * 0.1 == pytest.approx(1, abs=0.02)
        lattice.spectral_function(metal().draw(1, seed=0)[0], omega)
        pes.Lattice(np.linspace(-3, 3, 37), mu=1).spectral_function(metal(), np.linspace(-8, 8, 801))


def test_the_green_function_vanishes_at_a_pole_of_the_self_energy():
    atom = pes.fit_array(IW, 2 + 4 / IW, kind="self_energy")
    lattice = pes.Lattice([-0.5, 0, 0.2], mu=atom.constant[None, None])
    assert lattice.local_green(atom, atom.poles) == pytest.approx(0, abs=1e-6)

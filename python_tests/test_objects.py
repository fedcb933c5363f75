"""Native objects, in TRIQS and in dcorelib."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
from models import distance, finite_system, metal, noisy, pole_sum

import triqs_pes as pes

BETA = 10.0
POLES, WEIGHTS = finite_system(2, 3)
MATRIX, SCALAR = pole_sum(POLES, WEIGHTS), pole_sum([-1, 2], [0.4, 0.6])
NAMES = ["spin up", "été", "a"]
FUNCTIONS = [MATRIX, lambda z: SCALAR(z)[:, None, None], lambda z: MATRIX(z)[:, ::-1, ::-1]]


@pytest.fixture
def blocks(lib):
    mesh = lib.gf.MeshImFreq(BETA, "Fermion", 40)
    return lib.gf.BlockGf(name_list=NAMES, block_list=[lib.sample(g, mesh) for g in FUNCTIONS], name="G_imp")


@pytest.mark.parametrize("g", [MATRIX, SCALAR])
def test_a_gf_continues_to_a_gf(lib, g):
    g_iw, mesh = lib.sample(g, lib.gf.MeshImFreq(BETA, "Fermion", 40)), lib.real_mesh(-4, 4, 81)
    before = g_iw.data.copy()
    g_w = pes.continue_gf(g_iw, mesh, eta=0.2)
    assert isinstance(g_w, lib.gf.Gf)
    assert np.allclose(g_w.data, g(lib.points(mesh) + 0.2j), atol=1e-5)
    assert np.array_equal(g_iw.data, before)
    assert np.allclose(pes.fit(g_iw).to_gf(mesh).data, g(lib.points(mesh) + 0.1j), atol=1e-5)


def test_a_vector_of_diagonal_entries_stays_one(lib):
    def g(z):
        return np.einsum("nii->ni", MATRIX(z))

    g_iw, mesh = lib.sample(g, lib.gf.MeshImFreq(BETA, "Fermion", 40)), lib.real_mesh(-4, 4, 81)
    assert np.allclose(
        pes.continue_gf(g_iw, mesh, eta=0.2, diagonal=True).data, g(lib.points(mesh) + 0.2j), atol=1e-4
    )


def test_blocks_keep_their_names_order_and_shapes(lib, blocks):
    mesh = lib.real_mesh(-4, 4, 81)
    fit, g_w = pes.fit(blocks), pes.continue_gf(blocks, mesh, eta=0.2)
    assert isinstance(g_w, lib.gf.BlockGf)
    assert list(fit) == list(g_w.indices) == NAMES
    assert g_w.name == "G_imp"
    for name, g in zip(NAMES, FUNCTIONS, strict=True):
        assert np.allclose(g_w[name].data, g(lib.points(mesh) + 0.2j), atol=1e-5)


def test_set_from_pes(lib, blocks):
    mesh = lib.real_mesh(-4, 4, 81)
    g_w = lib.gf.BlockGf(
        name_list=NAMES[::-1],
        block_list=[lib.sample(lambda z, g=g: 0 * g(z + 1j), mesh) for g in FUNCTIONS[::-1]],
    )
    g_w["a"].set_from_pes(blocks["a"], eta=0.3)
    assert np.allclose(g_w["a"].data, FUNCTIONS[2](lib.points(mesh) + 0.3j), atol=1e-5)
    g_w.set_from_pes(blocks, eta=0.2, spectrum="discrete")
    assert np.allclose(g_w["spin up"].data, MATRIX(lib.points(mesh) + 0.2j), atol=1e-5)
    with pytest.raises(pes.InputError, match="shape"):
        g_w["a"].set_from_pes(blocks["été"])
    with pytest.raises(pes.InputError, match="do not match"):
        g_w.set_from_pes(blocks["a"])


@pytest.mark.parametrize("ours_first", [True, False])
def test_the_plugin_works_in_either_order_of_import(lib, ours_first):
    imports = ["import triqs_pes", f"from {lib.gf.__name__} import Gf, BlockGf"][:: 1 if ours_first else -1]
    subprocess.run(
        [sys.executable, "-c", "; ".join([*imports, "Gf.set_from_pes, BlockGf.set_from_pes"])], check=True
    )


def test_the_statistic_comes_from_the_mesh(lib):
    chi = pole_sum([-1.5, 1.5], [0.5, -0.5])
    fit = pes.fit(lib.sample(chi, lib.gf.MeshImFreq(BETA, "Boson", 40)))
    assert fit.statistic == "boson"
    assert fit.weights == pytest.approx([0.5, -0.5])
    with pytest.raises(pes.InputError, match="bosonic"):
        fit.to_gf(lib.gf.MeshImFreq(BETA, "Fermion", 40))


def test_to_and_from_imaginary_time(lib, blocks):
    mesh = lib.gf.MeshImTime(BETA, "Fermion", 501)
    g_tau = pes.fit(blocks).to_gf(mesh)["spin up"]
    kernel = -np.exp(-np.outer(lib.points(mesh).real, POLES)) / (1 + np.exp(-BETA * POLES))
    assert np.allclose(g_tau.data, np.tensordot(kernel, WEIGHTS, 1), atol=1e-7)
    for project in (True, False):
        assert pes.fit(g_tau, project=project).poles == pytest.approx(POLES, abs=1e-4)
    g_tau.data[:, 0, 1] += 0.2
    with pytest.raises(pes.InputError, match="far from Hermitian"):
        pes.fit(g_tau)


def test_errors_as_a_gf_or_by_block(lib, blocks):
    errors = blocks.copy()
    for _, block in errors:
        block.data[...] = 3e-4 + 4e-4j
    for error in (errors, dict.fromkeys(NAMES, 5e-4)):
        assert np.allclose(pes.fit(blocks, error=error)["a"].residuals()[2], 5e-4)
    with pytest.raises(pes.InputError, match="block 'été': error has no such block"):
        pes.fit(blocks, error={"spin up": 1e-4})


def test_faults_name_the_block(lib, blocks):
    with pytest.raises(pes.InputError, match="block 'spin up': .*already on the real axis"):
        pes.fit(pes.continue_gf(blocks, lib.real_mesh(-1, 1, 5)))
    with pytest.warns(pes.FitWarning, match="block '(spin up|a)': the fit does not describe"):
        pes.fit(blocks, max_poles=2)
    blocks["été"].data[3] = np.nan
    with pytest.raises(pes.InputError, match="block 'été': .*NaN"):
        pes.fit(blocks)


def test_project_denoises_on_the_same_mesh(lib):
    mesh = lib.gf.MeshImFreq(BETA, "Fermion", 60)
    exact = MATRIX(lib.points(mesh))
    projected = pes.project(lib.make(mesh, noisy(exact, 1e-3)))
    assert np.array_equal(lib.points(projected.mesh), lib.points(mesh))
    assert np.sqrt(np.mean(np.abs(projected.data - exact) ** 2)) < 0.35e-3


def test_fits_go_into_and_out_of_an_hdf_archive(lib, blocks, tmp_path):
    z, path = np.linspace(-3, 3, 31) + 0.01j, str(tmp_path / "fits.h5")
    iw = lib.points(blocks["a"].mesh)
    fits = {
        "blocks": pes.fit(blocks),
        "band": pes.fit_array(iw[40:], noisy(metal(iw[40:]), 1e-5)),
        "zero": pes.fit_array(iw, 0 * iw),
    }
    with lib.HDFArchive(path, "w") as archive:
        for key, fit in fits.items():
            archive[key] = fit
    pes.save_fit(fits["blocks"], path, "by_h5py")
    with lib.HDFArchive(path, "r") as archive:
        loaded = {key: archive[key] for key in (*fits, "by_h5py")}
    for copy in (loaded["blocks"], loaded["by_h5py"], pes.load_fit(path, "blocks")):
        assert str(copy) == str(fits["blocks"])
        assert np.array_equal(copy["été"](z), fits["blocks"]["été"](z))
    for key in ("band", "zero"):
        assert np.array_equal(loaded[key](z), fits[key](z))


def test_block2gf(triqs):
    mesh, real = triqs.MeshImFreq(BETA, "Fermion", 40), triqs.MeshReFreq((-4, 4), 81)
    iw = np.array([complex(point.value) for point in mesh])
    rows = [[triqs.Gf(mesh=mesh, data=SCALAR(iw - a - b)) for b in (0, 0.1, 0.2)] for a in (0, 0.5)]
    g_w = pes.continue_gf(triqs.Block2Gf(["u", "d"], ["z", "y", "x"], rows), real, eta=0.2)
    assert isinstance(g_w, triqs.Block2Gf)
    assert [name for name, _ in g_w] == [(a, b) for a in "ud" for b in "zyx"]
    assert np.allclose(g_w["d", "y"].data, SCALAR(np.linspace(-4, 4, 81) + 0.2j - 0.6), atol=1e-5)


@pytest.mark.parametrize("statistic", ["Fermion", "Boson"])
def test_every_mesh_of_triqs_as_an_object_and_from_an_archive(triqs, statistic, cli):
    from h5 import HDFArchive

    g = pole_sum(POLES, WEIGHTS * (POLES[:, None, None] if statistic == "Boson" else 1))
    nodes = triqs.MeshDLRImFreq(BETA, statistic, 10.0, 1e-12)
    g_nodes = triqs.Gf(mesh=nodes, data=g(np.array([complex(point.value) for point in nodes])))
    g_dlr = triqs.make_gf_dlr(g_nodes)
    g_tau, g_l = (
        triqs.make_gf_imtime(g_dlr, 2001),
        triqs.Gf(mesh=triqs.MeshLegendre(BETA, statistic, 30), target_shape=[2, 2]),
    )
    x, w = np.polynomial.legendre.leggauss(80)
    samples = np.array([g_dlr(BETA * (point + 1) / 2) for point in x])
    basis = np.polynomial.legendre.legvander(x, 29) * np.sqrt(2 * np.arange(30) + 1)
    g_l.data[...] = np.tensordot(basis.T * w * BETA / 2, samples, 1)
    functions = {
        "nodes": g_nodes,
        "dlr": g_dlr,
        "times": triqs.make_gf_dlr_imtime(g_dlr),
        "tau": g_tau,
        "l": g_l,
    }
    with HDFArchive("all.h5", "w") as archive:
        for key, function in functions.items():
            archive[key] = function
    for key, function in functions.items():
        fit = pes.fit(function)
        assert fit.poles == pytest.approx(POLES, abs=1e-4), key
        assert np.allclose(pes.fit(fit.to_gf(function.mesh)).poles, POLES, atol=1e-4), key
        assert cli("continue", "all.h5", key, "--window", -4, 4, "--n-w", 81, "--eta", 0.2).status == 0
        with HDFArchive("all_pes.h5", "r") as archive:
            assert distance(archive[f"{key}_w"].data, g(np.linspace(-4, 4, 81) + 0.2j)) < 1e-3, key


@pytest.mark.parametrize("position", [0, 1])
def test_a_product_mesh_as_an_object_and_from_an_archive(triqs, position, cli):
    from h5 import HDFArchive
    from triqs.lattice import BravaisLattice, BrillouinZone

    k_mesh, mesh = (
        triqs.MeshBrZone(BrillouinZone(BravaisLattice([[1, 0, 0]])), 5),
        triqs.MeshImFreq(BETA, "Fermion", 30),
    )
    energies = np.array([-2 * np.cos(k.value[0]) + 0.1 * k.value[0] for k in k_mesh])

    def lattice(z):
        return np.moveaxis(1 / (z - energies[:, None]), 1, position)[..., None, None].copy()

    product = triqs.MeshProduct(*[k_mesh, mesh][:: 2 * position - 1])
    g_k = triqs.Gf(mesh=product, data=lattice(np.array([complex(point.value) for point in mesh])))
    exact, fit = lattice(np.linspace(-3, 3, 61) + 0.1j), pes.fit(g_k)
    with HDFArchive("k.h5", "w") as archive:
        archive["G"], archive["fit"] = g_k, fit
    assert cli("continue", "k.h5", "G", "--window", -3, 3, "--n-w", 61, "--plot", "k.png").status == 0
    with HDFArchive("k.h5", "r") as archive, HDFArchive("k_pes.h5", "r") as output:
        results = [
            f.to_gf(triqs.MeshReFreq((-3, 3), 61)) for f in (fit, archive["fit"], output["G_w_fit"])
        ] + [output["G_w"]]
    filled = 0 * results[0]
    filled.set_from_pes(g_k)
    for g_w in (*results, filled):
        assert g_w.mesh.components[1 - position] == k_mesh
        assert np.allclose(g_w.data, exact, atol=1e-5)
    assert np.allclose(pes.project(g_k).data, g_k.data, atol=1e-6)


@pytest.mark.parametrize("statistic", ["Fermion", "Boson"])
def test_symmetrized_dlr_meshes(triqs, statistic, cli):
    from h5 import HDFArchive

    try:
        nodes = triqs.MeshDLRImFreq(BETA, statistic, 5.0, 1e-10, True)
    except TypeError:
        pytest.skip("this TRIQS has no symmetrized DLR")
    g = pole_sum([-1, 2], [0.4, -0.6 if statistic == "Boson" else 0.6])
    g_nodes = triqs.Gf(mesh=nodes, data=g(np.array([complex(point.value) for point in nodes])))
    g_dlr = triqs.make_gf_dlr(g_nodes)
    for key, function in {"nodes": g_nodes, "dlr": g_dlr, "times": triqs.make_gf_dlr_imtime(g_dlr)}.items():
        fit = pes.fit(function)
        assert fit.poles == pytest.approx([-1, 2], abs=1e-4), key
        assert pes.fit(fit.to_gf(function.mesh)).poles == pytest.approx([-1, 2], abs=1e-4), key
        with HDFArchive(f"{key}.h5", "w") as archive:
            archive["G"] = function
        assert cli("continue", f"{key}.h5").status == 0
        assert pes.load_fit(f"{key}_pes.h5", "G_w_fit").poles == pytest.approx([-1, 2], abs=1e-4), key


def test_bosonic_dlr_coefficients_with_a_node_at_zero_and_a_spare_frequency(cli):
    nodes, coefficients = np.array([-30.0, -12, -4, 0, 4, 12, 30]), np.array([0, 0.5, 0, 0.2, 0, 0.5, 0])
    with h5py.File("a.h5", "w") as archive:
        archive["chi/data"] = coefficients
        mesh = archive.create_group("chi/mesh")
        archive["chi"].attrs["Format"], mesh.attrs["Format"] = "Gf", "MeshDLR"
        mesh["beta"], mesh["statistic"], mesh["dlr_freq"] = BETA, "B", nodes
        mesh["dlr_if/if"] = [-9, -3, -1, 0, 1, 2, 3, 9]
    assert cli("continue", "a.h5").status == 0
    # The coefficients multiply -exp(-τ x) / (1 + exp(-β x)), here integrated by quadrature.
    nu, (x, w) = 2 * np.pi / BETA * np.arange(4), np.polynomial.legendre.leggauss(60)
    tau = BETA * (x + 1) / 2
    chi_tau = -np.exp(-np.outer(tau, nodes / BETA)) / (1 + np.exp(-nodes)) @ coefficients
    exact = np.exp(1j * np.outer(nu, tau)) @ (w * chi_tau) * BETA / 2
    assert np.allclose(pes.load_fit("a_pes.h5", "chi_w_fit")(1j * nu), exact, atol=1e-5)

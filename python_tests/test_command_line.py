"""`triqs-pes` on archives."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from archives import BETA, POLES, G, read_data, write_archive, write_gf
from models import matsubara, pole_sum

import triqs_pes as pes

WINDOW = ("--window", "-4e0", 4, "--n-w", 81, "--eta", 0.2)
Z = np.linspace(-4, 4, 81) + 0.2j


def assert_refused(result, message):
    assert result.status == 2
    assert message in result.err
    assert len(result.err.splitlines()) == 1


@pytest.mark.parametrize("version", ["1.4", "2.2", "3.1", "3.2"])
def test_every_layout_is_listed_and_continued(cli, version):
    before = write_archive(Path("a.h5"), version).read_bytes()
    assert "run/G_iw  ImFreq" in cli("list", "a.h5").out
    result = cli("continue", "a.h5", "run/G_iw", *WINDOW)
    assert result.status == 0
    assert "down é: 2x2 fermionic green, discrete, 3 poles, chi2" in result.out
    assert np.allclose(read_data("a_pes.h5", "G_iw_w/down é"), G(Z - 0.1), atol=1e-5)
    assert list(pes.load_fit("a_pes.h5", "G_iw_w_fit")) == ["up", "down é"]
    assert Path("a.h5").read_bytes() == before


def test_hdf_archive_reads_the_output(cli, lib):
    names = [f"b{i}" for i in range(11, -1, -1)]
    write_archive("a.h5", names=names)
    assert cli("continue", "a.h5", "-o", "out.h5", "--name", "G_w", *WINDOW).status == 0
    with lib.HDFArchive("out.h5", "r") as archive:
        g_w, fit = archive["G_w"], archive["G_w_fit"]
    assert list(g_w.indices) == list(fit) == names
    assert np.allclose(lib.points(g_w["b11"].mesh), Z.real)
    assert np.allclose(g_w["b11"].data, G(Z), atol=1e-5)


@pytest.mark.parametrize("version", ["1.4", "3.2"])
def test_a_bosonic_scalar(cli, version):
    chi = pole_sum([-1.5, 1.5], [0.5, -0.5])
    with h5py.File("chi.h5", "w") as archive:
        write_gf(archive, "chi", chi(matsubara(BETA, 40, boson=True)), version, "B")
    assert cli("continue", "chi.h5", *WINDOW, "--plot", "chi.png").status == 0
    assert np.allclose(read_data("chi_pes.h5", "chi_w"), chi(Z), atol=1e-5)
    assert Path("chi.png").read_bytes().startswith(b"\x89PNG")


def test_the_window_never_changes_the_fit(cli):
    write_archive("a.h5")
    assert "outside this window" in cli("continue", "a.h5", "--name", "narrow", "--window", -0.1, 0.1).out
    assert "outside this window" not in cli("continue", "a.h5", "--name", "whole").out
    narrow, whole = (pes.load_fit("a_pes.h5", f"{key}_fit")["up"].poles for key in ("narrow", "whole"))
    assert np.array_equal(narrow, whole)
    assert whole == pytest.approx(POLES, abs=1e-6)


def test_flags_mean_what_the_options_mean(cli):
    write_archive("a.h5")
    flags = (
        "--kind",
        "hybridization",
        "--diagonal",
        "--no-project",
        "--error",
        1e-6,
        "--max-poles",
        3,
        "--norm",
        1,
    )
    assert cli("continue", "a.h5", *flags).status == 0
    fit = pes.load_fit("a_pes.h5", "G_iw_w_fit")["up"]
    assert fit.kind == "hybridization"
    assert not fit(Z)[:, 0, 1].any()
    assert np.allclose(fit.residuals()[2], 1e-6)


def test_the_plot_has_spectrum_band_and_residual(cli):
    write_archive("a.h5", names=["$up"])
    assert cli("continue", "a.h5", "--plot", "a.png", "--eta", 0.5).status == 0
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    fit = pes.fit_array(matsubara(BETA, 40), G(matsubara(BETA, 40))[:, 0, 0], error=1e-3)
    spectrum, residual = pes.plot(fit, window=(-4, 4), eta=0.5, bounds=True).axes
    omega, values = spectrum.lines[0].get_data()
    assert np.allclose(values, -fit(omega + 0.5j).imag / np.pi)
    assert len(spectrum.collections) == 2
    assert np.allclose(residual.lines[1].get_ydata(), 1e-3)


def test_demo(cli):
    result = cli("demo", "--folder", ".", "--plot", "demo.png")
    assert result.status == 0
    assert float(result.out.split("exact answer: ")[1].split()[0]) < 0.1
    assert "stored fit" in cli("list", "dimer_pes.h5").out
    assert_refused(cli("continue", "dimer_pes.h5", "G_w"), "already on the real axis")
    table = cli(
        "compare",
        "dimer.h5",
        "G_iw",
        "--exact",
        "G_w_exact",
        "--eta",
        0.05,
        "--methods",
        "pes",
        "--plot",
        "c.png",
    )
    assert float(table.out.splitlines()[1].split()[-1]) < 0.1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["contine"], "did you mean 'continue'"),
        (["continue"], "required"),
        (["continue", "a.h5", "--windw", 1, 2], "did you mean '--window'"),
        (["continue", "a.h5", "--kind", "gren"], "did you mean 'green'"),
        (["continue", "a.h5", "run/Giw"], "did you mean 'run/G_iw'"),
        (["continue", "a.h5", "G_iw"], "'run/G_iw'"),
        (["continue", "a.h5", "run"], "try run/G_iw"),
        (["continue", "a.h5", "notes"], "not a Green's function"),
        (["continue", "b.h5", "G"], "did you mean 'a.h5'"),
        (["continue", "a.h5", "--window", 2, 1], "window"),
        (["continue", "a.h5", "--eta", -1], "eta"),
        (["continue", "a.h5", "--n-w", 10**12], "limit"),
        (["continue", "a.h5", "--error", 0], "block 'up': error holds zero"),
        (["continue", "a.h5", "--statistic", "boson"], "not bosonic"),
        (["continue", "a.h5", "--plot", "a.doc"], ".png"),
        (["continue", "a.h5", "--bounds"], "--plot"),
        (["continue", "a.h5", "-o", "nowhere/out.h5"], "no folder"),
        (["continue", "a.h5", "-o", "a.h5", "--name", "run", "--overwrite"], "destroy"),
        (["continue", "a.h5", "-o", "a.h5", "--name", "run/G_iw/up", "--overwrite"], "destroy"),
        (["continue", "a.h5", "-o", "a.h5", "--name", "notes"], "already holds"),
        (["continue", "a.h5", "--name", "DMFT_results/last_iter/Sigma_freq_w"], "another impurity"),
        (["compare", "a.h5", "--methods", "pad"], "did you mean 'pade'"),
        (["solid-dmft", "a.h5"], "archive of solid_dmft"),
    ],
)
def test_a_refusal_is_one_line_and_changes_nothing(cli, words, message):
    before = write_archive(Path("a.h5")).read_bytes()
    assert_refused(cli(*words), message)
    assert [path.name for path in Path().iterdir()] == ["a.h5"]
    assert Path("a.h5").read_bytes() == before


def test_broken_files(cli):
    whole = write_archive(Path("a.h5")).read_bytes()
    Path("cut.h5").write_bytes(whole[: len(whole) // 2])
    Path("text.h5").write_text("not an archive")
    with h5py.File("a.h5", "a") as archive:
        del archive["run/G_iw/up/mesh/beta"]
    for name, message in (("cut.h5", "truncated"), ("text.h5", "not an HDF5 file"), ("a.h5", "damaged")):
        assert_refused(cli("list", name), message)
        assert_refused(cli("continue", name, "run/G_iw"), message)


def test_a_huge_block_is_refused_before_it_is_read(cli):
    with h5py.File(write_archive("a.h5"), "a") as archive:
        del archive["run/G_iw/up/data"]
        archive.create_dataset("run/G_iw/up/data", (80, 3000, 3000), float, chunks=True)
    assert_refused(cli("continue", "a.h5"), "block 'up': a 3000x3000 block exceeds")


def test_old_block_names_are_never_evaluated(cli):
    with h5py.File(write_archive("a.h5", "1.4", names=["up", "down"]), "a") as archive:
        del archive["run/G_iw/block_names"]
        archive["run/G_iw/indices"] = "['up', 'down', open('evaluated', 'w')]"
    assert cli("continue", "a.h5").status == 0
    assert list(pes.load_fit("a_pes.h5", "G_iw_w_fit")) == ["up", "down"]
    assert not Path("evaluated").exists()


def test_a_chebyshev_mesh_is_imaginary_time(cli):
    tau = BETA * (1 - np.cos((np.arange(30) + 0.5) * np.pi / 30)) / 2
    with h5py.File("a.h5", "w") as archive:
        archive["G/data"] = -np.exp(-0.5 * tau) / (1 + np.exp(-0.5 * BETA))
        archive["G/mesh/beta"], archive["G/mesh/statistic"], archive["G/mesh/n_chebyshev"] = BETA, "F", 30
        archive["G"].attrs["Format"], archive["G/mesh"].attrs["Format"] = "Gf", "MeshChebyshev"
    assert "Chebyshev(30), fermion, beta = 10" in cli("list", "a.h5").out
    assert cli("continue", "a.h5", *WINDOW).status == 0
    assert np.allclose(read_data("a_pes.h5", "G_w"), 1 / (Z - 0.5), atol=1e-5)


def test_a_chebyshev_mesh_of_triqs_is_imaginary_time(triqs):
    if not hasattr(triqs, "MeshChebyshev"):
        pytest.skip("MeshChebyshev needs TRIQS 4.0")
    mesh = triqs.MeshChebyshev(BETA, "Fermion", 30)
    tau = np.array([point.value for point in mesh])
    g = triqs.Gf(mesh=mesh, data=-np.exp(-0.5 * tau + 0j) / (1 + np.exp(-0.5 * BETA)))
    assert np.allclose(pes.fit(g)(Z), 1 / (Z - 0.5), atol=1e-5)


def test_an_npz_output_holds_the_frequencies_and_each_block(cli):
    write_archive("a.h5", names=["up", "down"])
    assert cli("continue", "a.h5", "-o", "out.npz", *WINDOW).status == 0
    with np.load("out.npz") as result:
        assert list(result) == ["omega", "up:values", "down:values"]
        assert np.allclose(result["down:values"], G(result["omega"] + 0.2j - 0.1), atol=1e-5)

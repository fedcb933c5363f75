"""NumPy's files, and the archives of Green and w2dynamics."""

import io
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from archives import read_data
from hypothesis import given, settings
from hypothesis import strategies as st
from models import noisy
from scipy.linalg import eigh, sqrtm
from tables import BETA, IW, ORDERS, TAU, WINDOW, G, Z, in_legendre, in_time

import triqs_pes as pes
from triqs_pes.files.reading import read_file
from triqs_pes.files.source import Stated

BOTH = np.r_[-IW[::-1], IW]


def continued(cli, *words):
    result = cli("continue", *words, "-o", "out.h5", "--name", "w", "--overwrite", *WINDOW)
    assert (result.status, result.err) == (0, "")
    return pes.load_fit("out.h5", "w_fit")


def refusal(cli, *words):
    result = cli("continue", *words)
    assert result.status == 2
    assert len(result.err.splitlines()) == 1
    return result.err


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (G(IW), ("--beta", BETA)),
        (G(BOTH), ("--beta", BETA)),
        (G(BOTH)[None, None], ("--beta", BETA)),
        (in_time(TAU), ("--beta", BETA, "--domain", "time")),
        (in_legendre(ORDERS), ("--beta", BETA, "--domain", "legendre")),
        (np.c_[IW.imag, G(IW).real, G(IW).imag], ()),
        (np.array([IW, G(IW)]), ()),
        (np.c_[TAU, -in_time(TAU)], ()),
        ({"iw": IW, "G": G(IW), "G_err": np.full(60, 1e-9)}, ()),
        ({"wn": IW.imag, "ReG": G(IW).real, "ImG": G(IW).imag}, ()),
        ({"tau": TAU / BETA, "G": in_time(TAU), "beta": BETA, "statistic": "Fermion"}, ()),
        ({"arr_0": TAU, "arr_1": in_time(TAU)}, ()),
        ({"giw": G(IW), "siw": 0 * IW, "bars": np.full(60, 1e-9), "beta": BETA}, ("giw", "--error", "bars")),
    ],
)
def test_numpy_files(cli, content, flags):
    with open("g.bin", "wb") as file:
        np.savez_compressed(file, **content) if isinstance(content, dict) else np.save(file, content)
    assert np.abs(continued(cli, "g.bin", *flags)(Z).ravel() - G(Z)).max() < 1e-4
    listed = [line.split()[0] for line in cli("list", "g.bin").out.splitlines()]
    assert listed == (list(content) if isinstance(content, dict) else ["g.bin"])


def test_errors_from_a_second_file(cli):
    np.save("g.npy", G(IW))
    np.save("error.npy", np.full(60, 1e-6))
    assert np.allclose(continued(cli, "g.npy", "--beta", BETA, "--error", "error.npy").residuals()[2], 1e-6)


def test_orbitals_and_k_points_of_an_array(cli):
    stack = np.array([G(IW), G(IW - 0.3)])
    np.savez("orbitals.npz", iw=IW, G=stack)
    assert np.allclose(continued(cli, "orbitals.npz")["1"](Z), G(Z - 0.3), atol=1e-4)
    np.savez("k.npz", iw=IW, G=stack[:, :, None, None])
    assert np.allclose(continued(cli, "k.npz")[1](Z).ravel(), G(Z - 0.3), atol=1e-4)


def test_a_plain_group_in_time(cli):
    with h5py.File("g.h5", "w") as archive:
        archive["mesh"], archive["data"] = TAU, in_time(TAU)
    assert np.allclose(continued(cli, "g.h5")(Z), G(Z), atol=1e-4)


@pytest.mark.parametrize(
    ("members", "domain", "points"),
    [
        ({"max": BETA, "kind": 2}, "time", np.linspace(0, BETA, 10)),
        ({"max": BETA, "kind": 0}, "time", np.arange(10) + 0.5),
        ({"domain/n_max": 10}, "legendre", np.arange(10)),
        ({"size": 10}, "frequency", np.arange(-9, 10, 2) * np.pi / BETA),
    ],
)
def test_the_unnamed_meshes_of_the_oldest_triqs(tmp_path, members, domain, points):
    with h5py.File(tmp_path / "g.h5", "w") as archive:
        archive["G/data"] = np.ones(10)
        for key, value in (members | {"domain/beta": BETA, "domain/statistic": "F"}).items():
            archive[f"G/mesh/{key}"] = value
    axis = read_file(tmp_path / "g.h5", None, Stated(), None, lambda shape: None).blocks.items[None].axis
    assert (axis.domain, axis.beta, axis.boson) == (domain, BETA, False)
    assert np.allclose(axis.points, points)


def test_a_plain_group_of_imaginary_points_gets_its_statistic_from_the_values(cli):
    inu = IW - IW[0]
    with h5py.File("g.h5", "w") as archive:
        archive["chi/mesh"], archive["chi/data"] = inu, 2 / (1 - inu**2)
        archive["real/mesh"], archive["real/data"] = Z, G(Z)
    assert np.allclose(continued(cli, "g.h5", "chi")(Z), 2 / (1 - Z**2), atol=1e-4)
    assert "purely imaginary" in refusal(cli, "g.h5", "real")


@pytest.mark.parametrize(
    ("content", "words", "message"),
    [
        ({"iw": IW, "G": np.ones((60, 2, 3))}, (), "the shape (60, 2, 3) for 60 points"),
        ({"iw": IW, "G": np.ones((60, 2, 2, 2, 3))}, (), "(points, d, d, d, d)"),
        ({"iw": IW, "G": np.where(IW[5] == IW, np.nan, G(IW))}, (), "NaN"),
        ({"iw": IW[[0, 1, 1, 2]], "G": G(IW[:4])}, (), "comes twice"),
        ({"iw": IW, "G": G(IW)}, ("--domain", "time"), "leave --domain out"),
        ({"iw": IW, "G": G(IW)}, ("--columns", "x,re"), "leave --columns and --matrix out"),
        ({"iw": IW, "G": G(IW)}, ("g",), "no array 'g'"),
        ({"iw": IW, "omega": IW.imag, "G": G(IW)}, (), "the points iw and omega"),
        ({"G": G(IW), "beta": -1.0}, (), "has beta = -1"),
        ({"G": G(IW), "beta": np.inf}, (), "finite --beta"),
        ({"iw": IW, "G": np.ones((2, 60, 1, 1), complex)}, ("-o", "out.txt"), "does not fit in columns"),
        ({"iw": IW, "G": G(IW)}, ("--name", "a//b"), "cannot name a result"),
        ({"iw": IW, "data0": G(IW[1:]), "iwn": 0, "hartree_fock0": 0, "beta": BETA}, (), "as DCore writes"),
    ],
)
def test_arrays_that_cannot_be_continued_are_refused_with_the_cause(cli, content, words, message):
    np.savez("g.npz", **content)
    assert message in refusal(cli, "g.npz", *words)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled(cli):
    np.save("a.npy", np.array([Trap()]))
    np.savez("a.npz", iw=IW, G=np.array([Trap()] * 60))
    Path("b.npy").write_bytes(pickle.dumps(Trap()))
    for name in ("a.npy", "a.npz", "b.npy"):
        assert "never" in refusal(cli, name, "--beta", 1)
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((3_000_000,), "exceed the limit"),
        ((50, 3000, 3000), "block exceeds"),
        ((10**6, 10**6), "32 GiB"),
        ((50,), "truncated"),
    ],
)
def test_sizes_are_refused_before_the_values_are_read(cli, shape, message):
    with open("g.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c16", "fortran_order": False, "shape": shape})
    assert message in refusal(cli, "g.npy", "--beta", 1)


def test_what_numpy_files_leave_open_is_asked_for(cli):
    np.save("a.npy", G(IW))
    np.save("b.npy", in_time(TAU))
    np.savez("c.npz", iw=IW, giw=G(IW), siw=G(IW))
    np.savez("d.npz", omega=Z.real, G=G(Z))
    np.savez("e.npz", iw=IW, G=G(IW).real)
    for name, message in {
        "a.npy": "--beta",
        "b.npy": "--domain time",
        "c.npz": "'giw', 'siw'",
        "d.npz": "real axis",
        "e.npz": "a real part alone",
    }.items():
        assert message in refusal(cli, name)


@settings(max_examples=4 * settings().max_examples)
@given(st.sampled_from([np.save, np.savez, np.savez_compressed]), st.data())
def test_a_mangled_numpy_file_is_read_or_refused(tmp_path, save, data):
    file = io.BytesIO()
    save(file, G(IW[:9])) if save is np.save else save(file, iw=IW[:9], G=G(IW[:9]))
    content = bytearray(file.getvalue())
    content[data.draw(st.integers(0, len(content) - 1))] = data.draw(st.integers(0, 255))
    (tmp_path / "g.npy").write_bytes(content[: data.draw(st.none() | st.integers(0, len(content)))])
    try:
        found = read_file(tmp_path / "g.npy", None, Stated(beta=BETA), None, lambda shape: None).blocks.items
    except pes.InputError as fault:
        assert str(fault).isprintable()  # noqa: PT017
    else:
        assert all(np.isfinite(sampled.data).all() for sampled in found.values())


OVERLAPS = np.array([[[1, s], [np.conj(s), 1]] for s in (0.5, 0.1, 0.3 + 0.2j)])
IRREDUCIBLE = [0, 2]


def fock(spin, k):
    return np.array([[-0.5 + 0.1 * spin, -0.4], [-0.4, 0.6 + 0.1 * k]])


def write_green(pairs=False):
    tau = BETA / 2 * (1 + np.r_[-1, np.polynomial.legendre.leggauss(38)[0], 1])
    data = np.zeros((40, 2, 2, 2, 2), complex)
    for spin, k in np.ndindex(2, 2):
        energies, states = eigh(fock(spin, k), OVERLAPS[IRREDUCIBLE[k]])
        kernel = -np.exp(-tau[:, None] * energies) / (1 + np.exp(-BETA * energies))
        data[:, spin, k] = np.einsum("il,tl,jl->tij", states, kernel, states.conj())
    with h5py.File("sim.h5", "w") as archive:
        archive["iter"] = 10
        for key, factor in {"iter9/G_tau": 2, "iter10/G_tau": 1, "iter10/Selfenergy": 0.1}.items():
            archive[f"{key}/mesh"] = tau
            archive[f"{key}/data"] = factor * (data[..., None].view(float) if pairs else data)
    with h5py.File("input.h5", "w") as archive:
        archive["HF/S-k"] = np.array([OVERLAPS] * 2)[..., None].view(float)
        archive["grid/ir_list" if pairs else "symmetry/k/ibz2bz"] = IRREDUCIBLE


@pytest.mark.parametrize("pairs", [False, True])
def test_green_for_every_spin_and_k_point(cli, pairs):
    write_green(pairs)
    assert (
        "iter10/Selfenergy  ImTime(40), fermion, beta = 10, 2 spins x 2 k-points" in cli("list", "sim.h5").out
    )
    plain = continued(cli, "sim.h5")
    sigma = continued(cli, "sim.h5", "iter10/Selfenergy", "--overlap", "input.h5")
    orthogonal = continued(cli, "sim.h5", "--overlap", "input.h5")
    for (spin, name), k in ((item, k) for item in enumerate(("up", "down")) for k in range(2)):
        overlap = OVERLAPS[IRREDUCIBLE[k]]
        exact, root = np.linalg.inv(Z[:, None, None] * overlap - fock(spin, k)), sqrtm(overlap)
        assert plain[name][k].kind == "green"
        assert np.allclose(plain[name][k](Z), exact, atol=1e-4)
        assert np.allclose(read_data("out.h5", f"w/{name}")[k], root @ exact @ root, atol=1e-4)
        assert np.allclose(orthogonal[name][k].weights.sum(axis=0), np.eye(2))
        assert np.allclose(root @ sigma[name][k](Z) @ root, 0.1 * exact, atol=1e-4)


def test_triqs_reads_the_k_points_of_green(cli, triqs):
    from h5 import HDFArchive

    write_green()
    fit = continued(cli, "sim.h5")
    with HDFArchive("out.h5", "r") as archive:
        assert np.allclose(archive["w"]["down"].data[1], fit["down"][1](Z))


def test_green_refuses_what_does_not_belong(cli):
    write_green()
    assert "no HF/S-k" in refusal(cli, "sim.h5", "--overlap", "sim.h5")
    assert "'iter10/G_tau'" in refusal(cli, "sim.h5", "G_tau")
    assert "destroy" in refusal(cli, "sim.h5", "-o", "sim.h5", "--name", "iter10", "--overwrite")
    with h5py.File("input.h5", "a") as archive:
        del archive["symmetry"]
    assert "same run" in refusal(cli, "sim.h5", "--overlap", "input.h5")


@pytest.mark.parametrize(("momenta", "pairs"), [(3, False), (2, False), (2, True)])
def test_the_band_path_of_green(cli, momenta, pairs):
    bands = np.linspace(0, 0.2, momenta)[:, None] + np.array([-0.5, 0.3])
    energies = np.array([bands, bands + 0.1])
    data = -np.exp(-TAU[::4, None, None, None] * energies) / (1 + np.exp(-BETA * energies)) + 0j
    with h5py.File("output_hs.h5", "w") as archive:
        archive["G_tau_hs/mesh"] = TAU[::4]
        archive["G_tau_hs/data"] = data[..., None].view(float) if pairs else data
    assert f"2 spins x {momenta} k-points, 2 orbitals" in cli("list", "output_hs.h5").out
    continued(cli, "output_hs.h5")
    assert np.allclose(read_data("out.h5", "w/down"), 1 / (Z[:, None] - energies[1][:, None]), atol=1e-4)
    assert "Löwdin orbitals already" in refusal(cli, "output_hs.h5", "--overlap", "input.h5")


def write_w2dynamics(error=1e-9, mixing=0.0):
    """Band b and spin s hold G(z - 0.2 b - 0.1 s)."""
    bins = (np.arange(100) + 0.5) * BETA / 100
    diagonal = np.array([[G(BOTH - 0.2 * band - 0.1 * spin) for spin in range(2)] for band in range(2)])
    full = np.einsum("bsn,bc,st->bsctn", diagonal, np.eye(2), np.eye(2))
    full[0, 0, 1, 1] = full[1, 1, 0, 0] = mixing
    with h5py.File("run.hdf5", "w") as archive:
        archive[".axes/iw"], archive[".axes/taubin"] = BOTH.imag, bins
        atom = archive.create_group("dmft-001/ineq-001")
        atom["giw/value"], atom["gtau/value"] = diagonal, np.broadcast_to(-in_time(bins), (2, 2, 100))
        atom["siw/value"], atom["gtau-full/value"] = diagonal, np.zeros((2, 2, 2, 2, 100))
        atom["siw-full/value"], atom["siw-full/error"] = full, np.where(full == 0, 0, error)
        archive["dmft-last"] = h5py.SoftLink("/dmft-001")


@pytest.mark.parametrize("error", [1e-9, np.nan])
def test_w2dynamics(cli, error):
    write_w2dynamics(error)
    assert cli("list", "run.hdf5").out.startswith("dmft-last/ineq-001/siw ")
    assert "dmft-last/ineq-001/giw" in refusal(cli, "run.hdf5")
    for name in ("giw", "siw-full/value"):
        fit = continued(cli, "run.hdf5", f"dmft-last/ineq-001/{name}")
        assert np.allclose(fit["down"](Z)[:, 1, 1], G(Z - 0.3), atol=1e-4)
        assert np.allclose(fit["up"](Z)[:, 1, 1], G(Z - 0.2), atol=1e-4)
    assert fit["up"].kind == "self_energy"
    assert np.allclose(
        continued(cli, "run.hdf5", "dmft-001/ineq-001/gtau")["up"](Z)[:, 0, 0], G(Z), atol=1e-4
    )


@pytest.mark.parametrize(
    ("name", "key", "shape", "message"),
    [
        ("sim.h5", "iter10/G_tau/data", (40, 2, 2, 3000, 3000), "block exceeds"),
        ("sim.h5", "iter10/G_tau/data", (40, 2, 10**8, 2, 2), "32 GiB"),
        ("run.hdf5", "dmft-001/ineq-001/giw/value", (3000, 2, len(BOTH)), "block exceeds"),
        ("run.hdf5", "dmft-001/ineq-001/giw/value", (2, 2, 3_000_000), "exceed the limit"),
    ],
)
def test_green_and_w2dynamics_keep_the_limits_on_size(cli, name, key, shape, message):
    write_green()
    write_w2dynamics()
    with h5py.File(name, "a") as archive:
        del archive[key]
        archive.create_dataset(key, shape, complex, chunks=True)
    assert message in refusal(cli, name, key)


@pytest.mark.parametrize("value", ["text", np.zeros(5)])
@pytest.mark.parametrize(
    ("name", "key", "words"),
    [
        ("input.h5", "HF/S-k", ("sim.h5", "--overlap", "input.h5")),
        ("run.hdf5", ".axes/iw", ("run.hdf5", "dmft-001/ineq-001/giw")),
        ("run.hdf5", "dmft-001/ineq-001/siw-full/error", ("run.hdf5", "dmft-001/ineq-001/siw-full")),
    ],
)
def test_a_mangled_dataset_is_refused_in_one_line(cli, name, key, words, value):
    write_green()
    write_w2dynamics()
    with h5py.File(name, "a") as archive:
        del archive[key]
        archive[key] = value
    message = refusal(cli, *words)
    assert name in message or key in message


def test_w2dynamics_with_mixed_spins(cli):
    write_w2dynamics(mixing=0.5)
    fit = continued(cli, "run.hdf5", "dmft-last/ineq-001/siw-full")
    assert np.allclose(fit(Z)[:, 1, 1], G(Z - 0.1), atol=1e-4)
    assert fit.constant[0, 3] == pytest.approx(0.5, abs=1e-6)


def test_w2dynamics_diagonal_takes_the_errors_of_the_full_form_and_points_to_it(cli):
    write_w2dynamics(error=1e-7)
    key = "dmft-last/ineq-001/siw"
    source = read_file(Path("run.hdf5"), key, Stated(), None, lambda shape: None)
    assert all(np.all(block.error == 1e-7) for block in source.blocks.items.values())
    assert "off-diagonal" not in str(source)
    write_w2dynamics(mixing=0.5)
    source = read_file(Path("run.hdf5"), key, Stated(), None, lambda shape: None)
    assert f"{key}-full has the off-diagonal entries" in str(source)


@pytest.mark.parametrize(
    ("constant", "flags", "is_imposed"), [(3, (), True), (3, ("--no-moments",), False), (4, (), False)]
)
def test_w2dynamics_moments_are_imposed_if_the_data_agree(cli, constant, flags, is_imposed):
    sigma = noisy(3 + 2 * G(IW), 1e-5, 0)
    with h5py.File("run.hdf5", "w") as archive:
        archive[".axes/iw"] = BOTH.imag
        archive["dmft-001/ineq-001/siw/value"] = [[np.r_[sigma[::-1].conj(), sigma]]]
        archive["dmft-001/ineq-001/smom/value"] = [[[constant, -2.0]]]
    fit = continued(cli, "run.hdf5", *flags)
    distances = np.abs([fit.constant.item() - 3, fit.weights.sum() - 2])
    assert distances.max() < 0.01
    assert list(distances < 1e-10) == [is_imposed] * 2


@pytest.mark.parametrize("count", [1, 2])
def test_the_last_frequencies_that_w2dynamics_stores_as_moments_are_not_imposed(cli, count):
    sigma = noisy(-3 + 2 * G(IW), 1e-4, 0)
    both = np.r_[sigma[::-1].conj(), sigma]
    with h5py.File("run.hdf5", "w") as archive:
        archive[".axes/iw"], archive["dmft-001/ineq-001/siw/value"] = BOTH.imag, [[both]]
        archive["dmft-001/ineq-001/smom/value"] = [[both[:count].real]]
    source = read_file(Path("run.hdf5"), None, Stated(), None, lambda shape: None)
    assert (source.moments, "smom is left out" in str(source)) == ({}, True)
    assert continued(cli, "run.hdf5").constant.item() == pytest.approx(-3, abs=1e-3)


@pytest.mark.parametrize("filler", [0.0, np.nan])
def test_what_w2dynamics_did_not_measure_is_refused_with_a_pointer(cli, filler):
    write_w2dynamics()
    with h5py.File("run.hdf5", "a") as archive:
        archive["dmft-001/ineq-001/gtau-full/value"][...] = filler
    cause, choices = refusal(cli, "run.hdf5", "dmft-last/ineq-001/gtau-full").split(";")
    assert "not measured" in cause
    assert "'dmft-last/ineq-001/gtau'" in choices
    assert "gtau-full" not in choices


def test_a_real_run_of_w2dynamics(cli, shared):
    path, atom = shared / "data/archives/w2dynamics_PrNiO2_beta60.hdf5", "dmft-last/ineq-001"
    assert f"'{atom}/giw'" in refusal(cli, path, f"{atom}/gtau")
    source = read_file(path, f"{atom}/siw", Stated(), None, lambda shape: None)
    up = source.blocks.items["up"]
    last = up.data[-1].item()
    assert source.moments["constant"]["up"].item() == pytest.approx(last.real, abs=0.01)
    assert source.moments["norm"]["up"].item() == pytest.approx(-up.axis.points[-1] * last.imag, rel=0.03)
    assert up.error[-1].item() == pytest.approx(0.0017, rel=0.05)

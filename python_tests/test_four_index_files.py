"""Responses with four indices, into and out of each kind of file."""

from pathlib import Path

import numpy as np
import pytest
from test_four_indices import BETA, CHI, INU, TAU, Bubble, Z

import triqs_pes as pes

WINDOW = ("--window", -3, 3, "--n-w", 25, "--eta", 0.2)
BOTH = np.r_[-INU[:0:-1], INU]
AT_Q = Bubble(0.3)


@pytest.mark.parametrize(
    ("content", "flags", "exact"),
    [
        ({"inu": INU, "chi": CHI(INU)}, (), CHI(Z)),
        ({"nu": INU.imag, "chi": CHI(INU), "chi_err": np.full(len(INU), 1e-8)}, (), CHI(Z)),
        ({"tau": TAU, "chi": CHI.in_time(TAU)}, (), CHI(Z)),
        ({"chi": CHI(BOTH)}, ("--beta", BETA, "--domain", "frequency"), CHI(Z)),
        ({"inu": INU, "chi": [CHI(INU), AT_Q(INU)]}, (), [CHI(Z), AT_Q(Z)]),
    ],
    ids=["imaginary points", "real points", "time", "no points", "two q"],
)
def test_from_numpy_to_numpy(cli, content, flags, exact):
    np.savez("chi.npz", **content)
    result = cli("continue", "chi.npz", "-o", "out.npz", *WINDOW, *flags)
    assert (result.status, result.err) == (0, "")
    with np.load("out.npz") as written:
        assert written["values"].shape == np.shape(exact)
        assert np.allclose(written["values"], exact, atol=1e-3)


def test_text_names_each_entry(cli):
    np.savez("chi.npz", inu=INU, chi=CHI(INU))
    assert cli("continue", "chi.npz", "-o", "out.txt", *WINDOW).status == 0
    names = Path("out.txt").read_text().splitlines()[0].split()[1:]
    table = dict(zip(names, np.loadtxt("out.txt").T, strict=True))
    for index in np.ndindex(2, 2, 2, 2):
        where = ",".join(map(str, index))
        assert np.allclose(
            table[f"Re[{where}]"] + 1j * table[f"Im[{where}]"], CHI(Z)[(..., *index)], atol=1e-3
        )


@pytest.mark.parametrize("name", ["MeshImFreq", "MeshImTime", "MeshDLRImFreq", "MeshDLRImTime"])
def test_an_archive_on_the_meshes_of_tprf(cli, triqs, name):
    from h5 import HDFArchive
    from triqs.lattice import BravaisLattice, BrillouinZone

    axis = getattr(triqs, name)(BETA, "Boson", *((6.0, 1e-12) if "DLR" in name else (41,)))
    points = np.array([complex(point.value) for point in axis])
    momenta = triqs.MeshBrZone(BrillouinZone(BravaisLattice(np.eye(1))), 2)
    data = [chi.in_time(points.real) if name.endswith("Time") else chi(points) for chi in (CHI, AT_Q)]
    with HDFArchive("chi.h5", "w") as archive:
        archive["chi"] = triqs.Gf(mesh=triqs.MeshProduct(axis, momenta), data=np.stack(data, axis=1))
    assert "boson, beta = 10, 2x2x2x2" in cli("list", "chi.h5").out
    assert cli("continue", "chi.h5", *WINDOW).status == 0
    with HDFArchive("chi_pes.h5", "r") as archive:
        chi_w, fit = archive["chi_w"], archive["chi_w_fit"]
    assert chi_w.mesh[1] == momenta
    assert np.allclose(chi_w.data, np.stack([CHI(Z), AT_Q(Z)], axis=1), atol=1e-3)
    assert isinstance(fit, pes.FitBatch)

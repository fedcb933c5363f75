"""Functions and options that do not belong together are refused, and the message says what differs."""

from types import SimpleNamespace

import numpy as np
import pytest
from conftest import need

import triqs_pes as pes


@pytest.fixture
def level(lib):
    def make(names=("up", "down"), size=1, beta=20, count=30, mesh=None):
        mesh = mesh or lib.gf.MeshImFreq(beta, "Fermion", count)
        gfs = [lib.sample(lambda z: np.multiply.outer(1 / (z - 1.1), np.eye(size)), mesh) for _ in names]
        return lib.gf.BlockGf(name_list=list(names), block_list=gfs)

    return make


@pytest.mark.parametrize(
    ("other", "as_run", "as_error", "as_target"),
    [
        ({"names": "ab"}, "other blocks", "error has no such block", "do not match"),
        ({"size": 2}, "another target shape", "error has the shape", "cannot fill"),
        ({"beta": 10}, "another mesh", "another mesh", None),
        ({"count": 20}, "another mesh", "another mesh", None),
    ],
)
def test_other_blocks_shapes_and_meshes_are_named(level, other, as_run, as_error, as_target):
    G, wrong = level(), level(**other)
    for runs in ([G, wrong], [SimpleNamespace(Sigma_iw=G), SimpleNamespace(Sigma_iw=wrong)]):
        with pytest.raises(pes.InputError, match=as_run):
            pes.fit(runs)
    with pytest.raises(pes.InputError, match=as_error):
        pes.fit(G, error=wrong)
    if as_target:
        with pytest.raises(pes.InputError, match=as_target):
            wrong.set_from_pes(G)
        with pytest.raises(pes.InputError, match="start has (no such block|another size)"):
            pes.fit(G, start=pes.fit(wrong))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda G: pes.fit(G["up"], error=G), "error is given by block, but the function has no blocks"),
        (lambda G: pes.fit(G, moments={"up": [0, 1]}), "block 'down': moments has no such block"),
        (lambda G: pes.fit(G, moments=np.eye(2)), r"pass \(orders, 2, 2\)"),
        (lambda G: pes.fit(SimpleNamespace(Sigma_iw=None)), "solve first"),
        (lambda G: pes.fit(SimpleNamespace(Sigma_iw=0 * G)), "solve first"),
        (lambda G: pes.fit(SimpleNamespace(Sigma_iw=G, Sigma_moments={"up": np.eye(2)})), "Sigma_moments"),
        (
            lambda G: pes.fit(
                SimpleNamespace(Sigma_iw=G, Sigma_moments=dict.fromkeys(G.indices, [np.eye(3)]))
            ),
            "pass a number or a 2x2 matrix",
        ),
        (lambda G: pes.project(SimpleNamespace(Sigma_iw=G)), "one of the solver's functions"),
        (lambda G: pes.fit_bath(SimpleNamespace(Sigma_iw=G), 1), "pass its hybridisation"),
    ],
)
def test_what_does_not_suit_the_function_is_named(level, call, message):
    with pytest.raises(pes.InputError, match=message):
        call(level(size=2))


def test_a_function_of_k_fills_only_one_on_the_same_k_mesh(triqs):
    lattice = need("triqs.lattice")

    def on(spacing, mesh):
        zone = lattice.BrillouinZone(lattice.BravaisLattice([(spacing, 0, 0)]))
        return triqs.Gf(mesh=triqs.MeshProduct(triqs.MeshBrZone(zone, 2), mesh), target_shape=[])

    with pytest.raises(pes.InputError, match="different k-meshes"):
        on(2.0, triqs.MeshReFreq((-1, 1), 5)).set_from_pes(on(1.0, triqs.MeshImFreq(20, "Fermion", 30)))

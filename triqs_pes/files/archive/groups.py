"""Groups that HDFArchive reads as a mesh, a Gf, a BlockGf or a Block2Gf."""

import numpy as np

from ...numerics.linalg.hermitian import Array
from ...sampled import BlockName, Product, Sampled, pair_names
from .hdf5 import RawGroup


def real_mesh(omega: Array) -> RawGroup:
    return RawGroup({"min": float(omega[0]), "max": float(omega[-1]), "size": len(omega)}, "MeshReFreq")


def matsubara_mesh(beta: float, size: int) -> RawGroup:
    """A fermionic mesh in the layout of TRIQS 3.1, which later versions and dcorelib read as well."""
    domain = RawGroup({"beta": beta, "statistic": "F"}, "")
    return RawGroup({"domain": domain, "size": size, "positive_freq_only": np.int32(0)}, "MeshImFreq")


def numbered_members(sampled: Sampled) -> Sampled:
    """Make a batch of data shaped (points, members, ...).

    TRIQS has no mesh of plain indices, so the members are stored as the sites of a ring.
    """
    count = sampled.data.shape[1]
    lattice = RawGroup({"units": np.eye(1)}, "bravais_lattice")
    dims = np.array([count, 1, 1])
    for_triqs_3_1 = {"units": np.eye(3), "periodization_matrix": np.diag(dims)}
    ring = RawGroup({"dims": dims, "bravais_lattice": lattice, **for_triqs_3_1}, "MeshCyclicLattice")
    error = None if sampled.error is None else sampled.error.swapaxes(0, 1)
    return Sampled(sampled.axis, sampled.data.swapaxes(0, 1), Product((ring,), (count,), 1), error)


def gf_group(mesh: RawGroup, values: Array, product: Product | None = None) -> RawGroup:
    if product is not None:
        meshes = list(product.meshes)
        meshes.insert(product.position, mesh)
        mesh = RawGroup({f"MeshComponent{i}": part for i, part in enumerate(meshes)}, "MeshProduct")
        values = product.unflatten(values)
    return RawGroup({"mesh": mesh, "data": np.asarray(values, complex)}, "Gf")


def blocks_group(gfs: dict[BlockName, RawGroup]) -> RawGroup:
    if None in gfs:
        return gfs[None]
    first, second = pair_names(gfs)
    if not first:
        return RawGroup({"block_names": list(gfs), **{str(name): gf for name, gf in gfs.items()}}, "BlockGf")
    blocks = {f"{a}_{b}": gfs[a, b] for a in first for b in second}
    return RawGroup({"block_names1": first, "block_names2": second, **blocks}, "Block2Gf")

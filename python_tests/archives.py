"""Small archives in each of TRIQS's layouts, written with h5py."""

import h5py
import numpy as np
from models import finite_system, matsubara, pole_sum

BETA = 10.0
POLES, WEIGHTS = finite_system(2, 3, real=True)
G = pole_sum(POLES, WEIGHTS)


def write_gf(parent, key, positive, version="3.2", statistic="F"):
    """`positive` holds the values on the non-negative Matsubara frequencies."""
    tag = "TRIQS_HDF5_data_scheme" if version < "3" else "Format"
    negative = positive[statistic == "B" :][::-1].conj()
    data = (
        positive
        if version == "1.4"
        else np.r_[negative.swapaxes(1, 2) if positive.ndim == 3 else negative, positive]
    )
    gf = parent.create_group(key)
    gf.attrs[tag] = np.bytes_("GfImFreq" if version == "1.4" else "Gf")
    gf.create_dataset("data", data=np.stack([data.real, data.imag], axis=-1)).attrs["__complex__"] = 1
    mesh = gf.create_group("mesh")
    if version != "1.4":
        mesh.attrs[tag] = "MeshImFreq"
    domain = mesh.create_group("domain") if version < "3.2" else mesh
    domain["beta"], domain["statistic"] = BETA, statistic
    mesh["size"], mesh["positive_freq_only"] = len(data), int(version == "1.4")


def write_blocks(parent, key, blocks, version="3.2"):
    group = parent.create_group(key)
    group.attrs["TRIQS_HDF5_data_scheme" if version < "3" else "Format"] = "BlockGf"
    if version < "3":
        group["block_names"] = np.array([name.encode() for name in blocks])
    else:
        group.create_group("block_names").attrs["Format"] = "List"
        for index, name in enumerate(blocks):
            group[f"block_names/{index}"] = name
    for name, positive in blocks.items():
        write_gf(group, name, positive, version)


def write_archive(path, version="3.2", names=("up", "down é")):
    with h5py.File(path, "w") as archive:
        write_blocks(
            archive,
            "run/G_iw",
            {name: G(matsubara(BETA, 40) - 0.1 * i) for i, name in enumerate(names)},
            version,
        )
        archive["notes"] = "weeks of computer time"
    return path


def write_lattice(path, energies):
    """G(k, iω) = 1 / (iω - ε_k)."""
    iw = matsubara(BETA, 30)
    data = 1 / (np.r_[-iw[::-1], iw] - np.array(energies)[:, None])
    with h5py.File(path, "w") as archive:
        write_gf(archive, "local", 1 / iw)
        gf = archive.create_group("G_k")
        gf.attrs["Format"] = "Gf"
        gf.create_group("mesh").attrs["Format"] = "MeshProduct"
        gf.create_group("mesh/MeshComponent0").attrs["Format"] = "MeshBrillouinZone"
        gf["mesh/MeshComponent0/dims"] = [len(energies), 1, 1]
        archive.copy("local/mesh", gf["mesh"], "MeshComponent1")
        gf.create_dataset("data", data=np.stack([data.real, data.imag], axis=-1)).attrs["__complex__"] = "1"
    return path


def read_data(path, key):
    with h5py.File(path) as archive:
        return archive[f"{key}/data"][()] @ [1, 1j]

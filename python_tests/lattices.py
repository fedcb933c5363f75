"""Archives in the layout of solid_dmft, with all that `SumkDFT` allows, and their G by brute force."""

from types import SimpleNamespace

import h5py
import numpy as np
from models import normal, unitary

from triqs_pes.files.archive.hdf5 import RawGroup, write_value

MU = 0.37


def tagged(value):
    """Nested dicts as HDFArchive writes them."""
    if isinstance(value, RawGroup):
        return value
    if isinstance(value, dict):
        return RawGroup({key: tagged(entry) for key, entry in value.items()}, "Dict")
    return [tagged(entry) for entry in value] if isinstance(value, list | tuple) else value


def hermitian(shape, seed):
    matrices = normal((*shape, shape[-1]), seed)
    return (matrices + matrices.conj().swapaxes(-1, -2)) / 2


def crystal(band_counts=(9, 10, 9, 11, 10), polarized=False, spin_orbit=False):
    """Two equivalent shells of three orbitals, with one of two orbitals between them.

    The orbitals of the first impurity are transformed, and fall into the blocks
    (2, 0) and (1). The second impurity leaves out its orbital 0. The projectors are not orthonormal.
    """
    spins = ["ud"] if spin_orbit else ["up", "down"]
    count, bands, sizes, kinds = len(band_counts), max(band_counts), [3, 2, 3], 1 + polarized
    inside = np.arange(bands) < np.array(band_counts)[:, None]
    return SimpleNamespace(
        spins=spins,
        sizes=sizes,
        impurities=[0, 1, 0],
        solved=[0, 1],
        counts=np.repeat(np.array(band_counts)[:, None], kinds, axis=1),
        hopping=hermitian((count, kinds, bands), 1) * inside[:, None, :, None] * inside[:, None, None],
        projectors=normal((count, kinds, 3, 3, bands), 2) * inside[:, None, None, None] / np.sqrt(bands),
        weights=np.arange(1.0, count + 1) / (count * (count + 1) / 2),
        rotations=[unitary(size, 3 + shell) for shell, size in enumerate(sizes)],
        transformations=[{s: unitary(size, 7 + i + size) for i, s in enumerate(spins)} for size in sizes],
        dc=[
            {s: hermitian((size,), 20 + 2 * n + i) for i, s in enumerate(spins)}
            for n, size in enumerate(sizes)
        ],
        blocks=[
            {f"{spin}_{i}": (spin, rows) for spin in spins for i, rows in enumerate(impurity)}
            for impurity in ([[2, 0], [1]], [[1]])
        ],
        field=0.0,
    )


def block_structure(model):
    to_sumk = [
        {(name, i): (spin, row) for name, (spin, rows) in blocks.items() for i, row in enumerate(rows)}
        for blocks in model.blocks
    ]
    to_solver = [
        {(spin, row): (None, None) for spin in model.spins for row in range(model.sizes[shell])}
        | {orbital: own for own, orbital in mapping.items()}
        for shell, mapping in zip(model.solved, to_sumk, strict=True)
    ]
    content = {
        "gf_struct_sumk": [[(spin, size) for spin in model.spins] for size in model.sizes],
        "gf_struct_solver": [{name: len(rows) for name, (_, rows) in b.items()} for b in model.blocks],
        "solver_to_sumk": [{repr(a): repr(b) for a, b in mapping.items()} for mapping in to_sumk],
        "sumk_to_solver": [{repr(a): repr(b) for a, b in mapping.items()} for mapping in to_solver],
        "solver_to_sumk_block": [{name: spin for name, (spin, _) in b.items()} for b in model.blocks],
        "deg_shells": [[] for _ in model.blocks],
        "transformation": model.transformations,
        "corr_to_inequiv": model.impurities,
    }
    return RawGroup(tagged(content), "BlockStructure")


def write_crystal(path, model, **changes):
    """Each change replaces the entry at that path, or deletes it if it is None."""
    spin_orbit = int(model.spins == ["ud"])
    shells = [
        {"atom": atom, "sort": model.impurities[atom], "l": 2, "dim": size, "SO": spin_orbit, "irep": 0}
        for atom, size in enumerate(model.sizes)
    ]
    dft_input = {
        "hopping": model.hopping,
        "proj_mat": model.projectors,
        "n_orbitals": model.counts,
        "bz_weights": model.weights,
        "n_k": len(model.weights),
        "SP": int(spin_orbit or model.hopping.shape[1] == 2),
        "SO": spin_orbit,
        "shells": shells,
        "corr_shells": shells,
        "corr_to_inequiv": model.impurities,
        "inequiv_to_corr": model.solved,
        "n_inequiv_shells": len(model.solved),
        "rot_mat": model.rotations,
        "rot_mat_time_inv": [0] * len(shells),
        **dict.fromkeys(["n_shells", "n_corr_shells"], len(shells)),
        **dict.fromkeys(["use_rotations", "k_dep_projection", "energy_unit", "density_required"], 1),
        **dict.fromkeys(["symm_op", "charge_below", "n_reps", "dim_reps", "T"], 0),
    }
    entries = {f"dft_input/{key}": value for key, value in dft_input.items()} | {
        "DMFT_input/block_structure": block_structure(model),
        "DMFT_input/general_params/h_field": model.field,
        "DMFT_results/last_iter/chemical_potential_post": MU,
        "DMFT_results/last_iter/DC_pot": model.dc,
    }
    with h5py.File(path, "w") as archive:
        for key, value in (entries | changes).items():
            if value is not None:
                write_value(archive, key, tagged(value))
    return path


def brute_force(model, sigmas, z, mu=MU):
    """The local G and A(k) of each block, and the total A(k), by inverting the matrix of all bands."""
    local = [dict.fromkeys(blocks, 0) for blocks in model.blocks]
    spectra = [{name: np.zeros((len(model.weights), len(z))) for name in blocks} for blocks in model.blocks]
    total = np.zeros((len(model.weights), len(z)))
    for k, position in np.ndindex(len(model.weights), len(model.spins)):
        spin, kind = model.spins[position], position % model.hopping.shape[1]
        n = model.counts[k, kind]
        inverse = (z + mu + model.field * (1 - 2 * position))[:, None, None] * np.eye(n)
        inverse = inverse - model.hopping[k, kind, :n, :n]
        frames = []
        for shell, impurity in enumerate(model.impurities):
            size, turn = model.sizes[shell], model.transformations[model.solved[impurity]][spin]
            to_shell = model.rotations[shell].conj().T @ model.projectors[k, kind, shell, :size, :n]
            sigma = np.zeros((len(z), size, size), complex)
            for name, (owner, rows) in model.blocks[impurity].items():
                if owner == spin:
                    sigma[np.ix_(range(len(z)), rows, rows)] = sigmas[impurity][name](z)
                    frames.append((shell, impurity, name, (turn @ to_shell)[rows]))
            inverse -= to_shell.conj().T @ (turn.conj().T @ sigma @ turn - model.dc[shell][spin]) @ to_shell
        green = np.linalg.inv(inverse)
        total[k] -= np.trace(green, axis1=1, axis2=2).imag / np.pi
        for shell, impurity, name, frame in frames:
            projected = frame @ green @ frame.conj().T
            spectra[impurity][name][k] -= np.trace(projected, axis1=1, axis2=2).imag / np.pi
            if shell == model.solved[impurity]:
                local[impurity][name] += model.weights[k] * projected
    return local, spectra, total

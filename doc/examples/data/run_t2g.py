"""Make t2g.h5: three t2g bands of a layered metal with about four electrons, solved by solid_dmft and cthyb.

It needs solid_dmft 3.3 and dft_tools, and takes about ten minutes on one core. Of the run's archive, it
keeps what a continuation reads.
"""

import os
import tempfile
from pathlib import Path

import h5py
import numpy as np
import tomllib
from h5 import HDFArchive
from solid_dmft.dmft_cycle import dmft_cycle
from solid_dmft.io_tools import postproc_toml_dict

TARGET = Path(__file__).resolve().with_name("t2g.h5")
GENERAL = {
    "seedname": "t2g",
    "jobname": ".",
    "beta": 20.0,
    "n_iw": 250,
    "n_tau": 1501,
    "h_int_type": "kanamori",
    "U": 2.0,
    "J": 0.3,
    "dc_type": 1,
    "dc_dmft": False,
    "enforce_off_diag": False,
    "fixed_mu_value": 0.38,
    "n_iter_dmft": 7,
}
SOLVER = {
    "type": "cthyb",
    "length_cycle": 40,
    "move_double": False,
    "n_warmup_cycles": 2000,
    "n_cycles_tot": 150_000,
    "measure_density_matrix": True,
}
LAST_CYCLES = 1_500_000  # One longer iteration follows the others.
KEPT = {
    "DMFT_input": ["block_structure", "deg_shells", "rot_mat", "general_params/h_field"],
    "DMFT_results": ["iteration_count"],
    "DMFT_results/last_iter": [
        "chemical_potential_post",
        "DC_pot",
        "Sigma_freq_0",
        "Sigma_moments_0",
        "Gimp_time_0",
    ],
}


def dft_input():
    """The orbitals xy, xz and yz, in eV, on a quarter of a zone of 40 x 40 points."""
    x, y = np.cos(np.pi * (np.indices((20, 20)).reshape(2, -1) + 0.5) / 20)
    bands = np.stack([-0.8 * (x + y) - 0.5 * x * y - 0.1, -0.7 * x - 0.1 * y, -0.7 * y - 0.1 * x], axis=1)
    count, unit, shell = len(bands), np.eye(3, dtype=complex), {"atom": 0, "sort": 0, "l": 2, "dim": 3}
    return {
        "hopping": bands[:, None, :, None] * unit,
        "proj_mat": np.tile(unit, (count, 1, 1, 1, 1)),
        "n_orbitals": np.full((count, 1), 3),
        "bz_weights": np.full(count, 1 / count),
        "n_k": count,
        "density_required": 4.0,
        "charge_below": 0.0,
        "energy_unit": 1.0,
        "dft_code": "hk",
        "shells": [shell],
        "corr_shells": [shell | {"SO": 0, "irep": 0}],
        "rot_mat": [unit],
        "T": [np.eye(5, dtype=complex)],
        **dict.fromkeys(["n_shells", "n_corr_shells", "n_inequiv_shells"], 1),
        **dict.fromkeys(["SP", "SO", "symm_op", "use_rotations", "k_dep_projection"], 0),
        **dict.fromkeys(
            ["rot_mat_time_inv", "corr_to_inequiv", "inequiv_to_corr", "dim_reps", "n_reps"], [0]
        ),
    }


def run_dmft(settings):
    defaults = tomllib.loads(Path(postproc_toml_dict.__file__).with_name("default.toml").read_text())
    full = postproc_toml_dict.merge_config_with_default(settings, defaults, {"solver": "type"})
    sections = (full[name] for name in ("general", "solver", "advanced", "dft", "gw"))
    dmft_cycle(*sections, full["general"]["n_iter_dmft"])


def copy_compressed(source, target, key):
    node = source[key]
    if isinstance(node, h5py.Group):
        copy = target.require_group(key)
        for name in node:
            copy_compressed(source, target, f"{key}/{name}")
    else:
        packing = {"compression": "gzip", "chunks": node.shape} if node.size > 100 else {}
        copy = target.create_dataset(key, data=node[()], dtype=node.dtype, **packing)
    for name, value in node.attrs.items():
        copy.attrs.create(name, value, dtype=node.attrs.get_id(name).dtype)


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    with HDFArchive("t2g.h5", "w") as archive:
        archive["dft_input"] = dft_input()
    run_dmft({"general": dict(GENERAL), "solver": [dict(SOLVER)]})
    run_dmft({"general": GENERAL | {"n_iter_dmft": 1}, "solver": [SOLVER | {"n_cycles_tot": LAST_CYCLES}]})
    with h5py.File("t2g.h5") as run, h5py.File(TARGET, "w", libver=("v108", "v108")) as kept:
        for key in ["dft_input", *(f"{group}/{name}" for group, names in KEPT.items() for name in names)]:
            copy_compressed(run, kept, key)

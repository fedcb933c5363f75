"""Each impurity's Σ in an archive of solid_dmft, the moments stored with it, and its G.

`Sigma_freq_i` is the solver's whole Σ, with the double counting not subtracted. `Sigma_Hartree_i` is
its constant. `Sigma_moments_i` holds that constant and, for cthyb and Hubbard-I, the coefficient of
1/iω. The moments are stored as the solver gave them, whereas Σ is first mapped and symmetrized, so
we repeat those two steps. Some settings spoil the moments, and we leave them out if those settings
are recorded. Only a first run records them, so the command also checks the moments against the data.
"""

import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...errors import InputError
from ...numerics.linalg.hermitian import Array, dagger, hermitian_part
from ...numerics.problem.conventions import is_first_moment_right
from ...sampled import BlockName, Blocks, Sampled, as_runs
from ..archive import list_functions, read_function
from ..archive.hdf5 import open_archive, read_value
from ..source import ByBlock, Source

LAST = "DMFT_results/last_iter"


def iteration_group(iteration: int | None) -> str:
    return LAST if iteration is None else f"DMFT_results/it_{iteration}"


def read_impurities(path: Path, group: str, last: int, with_moments: bool) -> dict[int, Source]:
    """Each impurity by its number. Its runs are the `last` stored iterations up to the one in `group`."""
    indices, groups = _impurities_and_runs(path, group, last)
    return {index: _impurity(path, groups, index, with_moments) for index in indices}


def read_greens(path: Path, group: str, last: int) -> list[Blocks[Sampled]]:
    """The G of each impurity: in imaginary time, where it was measured, or else at frequencies."""
    (indices, groups), greens = _impurities_and_runs(path, group, last), []
    stored = {name for name, _ in list_functions(path)}
    for index in indices:
        if f"{group}/G0_Refreq_{index}" in stored:  # which no other solver writes
            raise InputError(
                "Hubbard-I gives the G of an isolated atom, which is not the local G of the lattice"
            )
        for key in (f"Gimp_time_{index}", f"Gimp_freq_{index}"):
            if all(f"{run}/{key}" in stored for run in groups):
                green = _as_runs(path, groups, key)
                if all(block.data.any() for block in green.items.values()):  # Not every solver fills both.
                    greens.append(green)
                    break
        else:
            raise InputError(f"{path} has neither Gimp_time_{index} nor Gimp_freq_{index} in {group}")
    return greens


def _as_runs(path: Path, groups: list[str], key: str) -> Blocks[Sampled]:
    return as_runs([read_function(path, f"{group}/{key}") for group in groups], _names(groups))


def _names(groups: list[str]) -> list[str]:
    return [group.rpartition("/")[2] for group in groups]


def _impurities_and_runs(path: Path, group: str, last: int) -> tuple[list[int], list[str]]:
    stored: dict[str, list[int]] = {}
    for name, _ in list_functions(path):
        if match := re.fullmatch(r"(DMFT_results/[^/]+)/Sigma_freq_(\d+)", name):
            stored.setdefault(match[1], []).append(int(match[2]))
    if group not in stored:
        remedy = f"it has self-energies in {', '.join(stored)}" if stored else "pass an archive of solid_dmft"
        raise InputError(f"{path} has no {group}/Sigma_freq_0; {remedy}")
    indices = sorted(stored[group])
    groups = [group] if last == 1 else _iterations(path, list(stored), group, indices[0])[-last:]
    if len(groups) < last:
        raise InputError(
            f"{path} has stored only {len(groups)} iterations up to that one; lower --last "
            "(solid_dmft keeps every iteration only with h5_save_freq = 1)"
        )
    return indices, groups


def _iterations(path: Path, groups: list[str], end: str, impurity: int) -> list[str]:
    """The groups up to `end`, in order. `last_iter` may be a copy of the newest numbered one."""
    numbers = {group: int(match[1]) for group in groups if (match := re.search(r"/it_(\d+)$", group))}
    numbered = sorted(numbers, key=numbers.__getitem__)
    if end != LAST:
        return numbered[: numbered.index(end) + 1]
    if numbered:
        newest, last = (read_function(path, f"{g}/Sigma_freq_{impurity}").items for g in (numbered[-1], LAST))
        if all(name in newest and np.array_equal(newest[name].data, last[name].data) for name in last):
            numbered.pop()
    return [*numbered, LAST]


def _impurity(path: Path, groups: list[str], index: int, with_moments: bool) -> Source:
    sigma = _as_runs(path, groups, f"Sigma_freq_{index}")
    notes = [f"runs: {', '.join(_names(groups))}"] if len(groups) > 1 else []
    sizes = {name: (block.data.shape[1:] or (1,))[0] for name, block in sigma.items.items()}
    with open_archive(path) as archive:
        is_mixed = setting(archive, "general_params/sigma_mix", 1.0) < 1
        if is_mixed and len(groups) > 1:
            notes.append("sigma_mix makes neighbouring iterations share noise, so error bars are too small")
        moments = {}
        if with_moments and is_mixed:
            notes.append("any stored moments are left out, because sigma_mix changed Σ after they were taken")
        elif with_moments:
            stored = zip(*(_moments(archive, group, index, sizes, notes) for group in groups), strict=True)
            shells = setting(archive, f"deg_shells/{index}", [])
            moments["constant"], moments["norm"] = (_symmetrized(_mean(runs), shells) for runs in stored)
    return Source(sigma, tuple(dict.fromkeys(notes)), {"kind": "self_energy"}, moments)


def setting(archive: h5py.File, key: str, default: Any) -> Any:
    """What solid_dmft has recorded of its input under this key."""
    node = archive.get(f"DMFT_input/{key}")
    return default if node is None else read_value(node)


def _moments(
    archive: h5py.File, group: str, index: int, sizes: dict[BlockName, int], notes: list[str]
) -> tuple[ByBlock, ByBlock]:
    # An antiferromagnet's second site gets the first one's Σ with the spins swapped, but not its moments.
    is_copy, source, swapped = setting(archive, f"afm_mapping/{index}", (False, index, False))
    constants, moments = {}, {}
    for name, size in sizes.items():
        spins = ("up", "down") if "up" in str(name) else ("down", "up")
        block = str(name).replace(*spins) if is_copy and swapped else name
        hartree, series = (
            _matrices(archive, f"{group}/Sigma_{kind}_{source if is_copy else index}/{block}", size)
            for kind in ("Hartree", "moments")
        )
        if len(series) == 1 and setting(archive, "general_params/magnetic", False):
            # For ctseg, solid_dmft computes it from twice the density of one spin.
            notes.append("the stored Hartree term is left out, because it is right only for a paramagnet")
        elif len(hartree) and not len(series):
            # solid_dmft 3.3 stores this for ctseg with crm_dyson_solver. It has no measured moments there.
            notes.append("the stored Hartree term is left out, because it comes from a fit of the tail")
        elif len(series):
            constants[name] = hartree[0] if len(hartree) else series[0]
        if len(series) > 1:
            if is_first_moment_right(series):
                moments[name] = series[1]
            else:
                notes.append(
                    f"the first moment of {name} is left out, since its Hartree term is not diagonal"
                )
    return constants, moments


def _matrices(archive: h5py.File, key: str, size: int) -> Array:
    """The stack of matrices under this key. It is empty if the key is absent."""
    if key not in archive:
        return np.empty((0, size, size))
    value = np.asarray(read_value(archive[key]))
    if value.dtype.kind not in "iufc" or value.shape[-2:] != (size, size) or not np.isfinite(value).all():
        raise InputError(f"{key} does not hold finite {size}x{size} matrices; pass --no-moments")
    return value.reshape(-1, size, size)


def _mean(runs: tuple[ByBlock, ...]) -> ByBlock:
    names = [name for name in runs[0] if all(name in run for run in runs)]
    return {name: hermitian_part(np.mean([run[name] for run in runs], axis=0)) for name in names}


def _symmetrized(matrices: ByBlock, shells: list[Any]) -> ByBlock:
    """Average degenerate blocks, as was done to Σ.

    A shell is a list of the names of equal blocks. Or it gives each name a unitary matrix v and says
    whether to transpose; then v† Σ v, or its transpose, is the same for all its blocks.
    """
    result = dict(matrices)
    for shell in filter(None, shells):
        if not all(name in matrices for name in shell):
            result = {name: matrix for name, matrix in result.items() if name not in shell}
            continue
        frames = shell if isinstance(shell, dict) else {n: (np.eye(len(matrices[n])), False) for n in shell}
        turned = [(dagger(v) @ matrices[name] @ v, transpose) for name, (v, transpose) in frames.items()]
        common = np.mean([matrix.T if transpose else matrix for matrix, transpose in turned], axis=0)
        for name, (v, transpose) in frames.items():
            result[name] = v @ (common.T if transpose else common) @ dagger(v)
    return result

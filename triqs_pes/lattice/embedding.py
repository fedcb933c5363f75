"""Where on the lattice each block of a self-energy acts.

A lattice falls into sectors that do not mix, such as the spins. A bare Hamiltonian has one sector for each
block of Σ. In an archive, all blocks of one spin, of all impurities, share a sector.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError, suggestion
from ..files.solvers.dft_tools import Spin
from ..numerics.linalg.hermitian import Array
from ..sampled import BlockName
from .bands import Bands

Place: TypeAlias = tuple[int, BlockName]  # an impurity, and one of its blocks


@dataclass(frozen=True, eq=False)
class Slot:
    """One copy of a block of Σ. Of equivalent shells, only the solved one gives the local G."""

    place: Place
    size: int
    is_solved: bool = True


@dataclass(frozen=True, eq=False)
class Sector:
    name: BlockName
    slots: list[Slot]
    groups: list[tuple[Array, Bands]]  # the indices of the k-points that have equally many bands, and those


class BareHamiltonian:
    """One Hamiltonian for every block of Σ, which acts on all its orbitals."""

    def __init__(self, hamiltonian: Array, dc: Array | Mapping[BlockName, Array]) -> None:
        self._size, indices = hamiltonian.shape[1], np.arange(len(hamiltonian))
        shifts = dc if isinstance(dc, Mapping) else {None: dc}
        self._groups = {name: [(indices, Bands(hamiltonian - shift))] for name, shift in shifts.items()}

    def sectors(self, blocks: Sequence[Sequence[BlockName]]) -> list[Sector]:
        if len(blocks) != 1:
            raise InputError(
                f"sigma has {len(blocks)} impurities, but a lattice without projectors has one; pass one fit "
                "of all its orbitals, or use Lattice.from_archive"
            )
        return [Sector(name, [Slot((0, name), self._size)], self._groups_of(name)) for name in blocks[0]]

    def _groups_of(self, name: BlockName) -> list[tuple[Array, Bands]]:
        if None not in self._groups and name is None:
            raise InputError("dc is given by block, but sigma is a single fit; pass the dc of its block")
        if None not in self._groups and name not in self._groups:
            raise InputError(f"dc has no block {name!r}; {suggestion(name, map(str, self._groups))}")
        return self._groups[None if None in self._groups else name]


class ProjectedBands:
    """The bands of an archive, with the projectors on its solvers' blocks."""

    def __init__(self, spins: dict[str, Spin]) -> None:
        self._sectors: list[Sector] = []
        first = next(iter(spins.values()))
        for name, spin in spins.items():
            if not spin.projections:
                raise InputError(
                    f"the block structure gives spin {name!r} no block; Lattice needs both spins"
                )
            slots = [Slot((p.impurity, p.block), p.projector.shape[1], p.is_solved) for p in spin.projections]
            is_copy = spin is not first and _is_same(spin, first)
            self._sectors.append(Sector(name, slots, self._sectors[0].groups if is_copy else _groups(spin)))

    def sectors(self, blocks: Sequence[Sequence[BlockName]]) -> list[Sector]:
        places = sorted({slot.place for sector in self._sectors for slot in sector.slots})
        count = 1 + places[-1][0]
        if len(blocks) != count:
            raise InputError(
                f"sigma has {len(blocks)} impurities, but the archive has {count}; "
                "pass a list with one BlockFit for each"
            )
        for impurity, given in enumerate(blocks):
            wanted = [name for owner, name in places if owner == impurity]
            if set(given) != set(wanted):
                found = "is a single fit" if None in given else f"has the blocks {list(given)}"
                raise InputError(
                    f"the Σ of impurity {impurity} {found}, but the archive's block structure has {wanted}; "
                    "pass a fit with those blocks"
                )
        return self._sectors


def _is_same(one: Spin, other: Spin) -> bool:
    def arrays(spin: Spin) -> list[Any]:
        return [spin.hamiltonian, spin.band_counts, *(part.projector for part in spin.projections)]

    return len(one.projections) == len(other.projections) and all(
        map(np.array_equal, arrays(one), arrays(other))
    )


def _groups(spin: Spin) -> list[tuple[Array, Bands]]:
    groups = []
    for count in np.unique(spin.band_counts[spin.band_counts > 0]):
        points = np.flatnonzero(spin.band_counts == count)
        projectors = [part.projector[points, :, :count] for part in spin.projections]
        groups.append((points, Bands(spin.hamiltonian[points, :count, :count], projectors)))
    return groups

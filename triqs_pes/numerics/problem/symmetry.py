"""Find the basis that the data themselves define, and the blocks that are independent in it.

Working in that basis makes a fit independent of the basis it was asked in.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..linalg.hermitian import Array, dagger, hermitian_part, to_matrices, traces
from .problem import Problem
from .samples import Samples

ROUNDING = 1e-11  # The data's own arithmetic and a change of basis leave this much of an exact zero.
INVERSION = 1e-9  # Dyson's equation leaves this much. Dropping so weak a coupling keeps the data causal.
FIRST_ROWS = 60  # These define the basis, since the later ones of a self-energy are mostly noise.
FEWEST_PENCIL_ORBITALS = (
    5  # From so many orbitals on, the pencil is quicker than a convex solve, and is tried first.
)
MOST_SMALL_ORBITALS = 20  # With more orbitals, only the pencil finds levels in a reasonable time.
MOST_CONTINUOUS_ORBITALS = 32  # With more orbitals, a basis of all matrix components takes too much memory.


@dataclass(frozen=True)
class Block:
    basis: Array  # (d, k), orthonormal columns
    samples: Samples
    norm: Array | None


def natural_basis(rows: Array) -> Array:
    """Eigenvectors of a generic sum of Hermitian rows, phased to make the rows real if they can be."""
    if rows.shape[1] == 1:
        return np.ones((1, 1))
    rows = rows if np.any(rows.imag) else rows.real
    index = np.arange(len(rows))
    basis = np.linalg.eigh(np.tensordot(0.7**index * np.cos(index), rows, 1))[1]
    if np.isrealobj(basis):
        return basis
    other = dagger(basis) @ np.tensordot(0.8**index, rows, 1) @ basis
    other /= max(np.abs(other).max(), np.finfo(float).tiny)
    return basis * np.exp(-1j * np.angle((other + other @ other)[0]))


def entry_vectors(problem: Problem) -> Array:
    """Rows v for which v^† G v stands in for the diagonal, whatever the user's basis.

    They diagonalise the pattern in which the orbitals differ most, so that little is left off the diagonal.
    """
    if problem.size == 1:
        return np.ones((1, 1))
    rows = to_matrices(problem.values[:FIRST_ROWS], problem.components)
    if problem.axis.domain == "frequency":
        rows[::2] -= rows[::2].mean(axis=0)  # A constant says nothing about the spectrum.
    rows -= traces(rows)[:, None, None] * np.eye(problem.size) / problem.size
    # One step of the power method lets the leading pattern dominate, while the others lift its degeneracies.
    overlaps = np.tensordot(rows, rows.conj(), ((1, 2), (1, 2))).real
    return natural_basis(np.tensordot(overlaps / (np.abs(overlaps).max() or 1), rows, 1)).T


def independent_blocks(
    samples: Samples, norm: Array | None, has_constant: bool, split: bool
) -> tuple[list[Block], Array]:
    """The blocks, and the Hermitian constant that they leave over."""
    size, axis = samples.size, samples.axis
    if size == 1:
        return [Block(np.ones((1, 1)), samples, norm)], np.zeros((1, 1))
    offset = hermitian_part(samples.data[-1]) if has_constant else np.zeros((size, size), complex)
    dynamic = samples.data - offset
    negligible = ROUNDING * np.abs(dynamic).max() + 1e-14 * np.abs(offset).max()
    weak = max(negligible, INVERSION * np.abs(dynamic).max())

    def groups(basis: Array) -> list[Array]:
        # The first point mostly shows that all orbitals couple, and the others cost as much each.
        coupled = np.abs(dagger(basis) @ dynamic[0] @ basis) > weak
        if connected_components(coupled, directed=False)[0] > 1:
            coupled = np.abs(dagger(basis) @ dynamic @ basis).max(axis=0) > weak
        if norm is not None:
            coupled |= np.abs(dagger(basis) @ norm @ basis) > ROUNDING * np.abs(norm).max()
        count, labels = connected_components(coupled | (not split), directed=False)
        return [basis[:, labels == label] for label in range(count)]

    def natural_groups(basis: Array, rows: Array) -> list[Array]:
        parts = groups(basis @ natural_basis(dagger(basis) @ rows @ basis))
        # A large block is fitted alike in any basis, and its noise is simplest in the user's.
        return [basis] if len(parts) == 1 and basis.shape[1] > MOST_SMALL_ORBITALS else parts

    bases = groups(np.eye(size))
    if not samples.has_entry_errors:  # errors by entry tie the problem to the user's basis
        rows = axis.to_rows(dynamic[: FIRST_ROWS // 2])
        bases = [part for b in bases for part in natural_groups(b, rows)]

    if len(bases) == 1 and size > MOST_SMALL_ORBITALS and np.abs(dynamic).max() > negligible:
        return [Block(np.eye(size), samples, norm)], np.zeros((size, size))

    blocks, leftover = [], offset.astype(complex)
    for basis in bases:
        data, constant = dagger(basis) @ dynamic @ basis, dagger(basis) @ offset @ basis
        block_norm = None if norm is None else dagger(basis) @ norm @ basis
        real_norm = block_norm is None or np.abs(block_norm.imag).max() <= ROUNDING * np.abs(block_norm).max()
        if real_norm and np.abs(data - data.swapaxes(1, 2)).max() <= weak:
            data, constant = (data + data.swapaxes(1, 2)) / 2, hermitian_part(constant.real)
        data, constant = (a if np.abs(a).max() > negligible else np.zeros_like(a) for a in (data, constant))
        values, error = data + constant, samples.error
        if data.any() and np.count_nonzero(basis) == 1:  # A lone orbital keeps its data to the last digit.
            values = dagger(basis) @ samples.data @ basis
        if error is not None and samples.has_entry_errors:
            error = basis.T @ error @ basis
        blocks.append(Block(basis, replace(samples, data=values, error=error), block_norm))
        leftover -= basis @ constant @ dagger(basis)
    return blocks, leftover

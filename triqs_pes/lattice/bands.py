"""G(k, z) = (z - h(k) - Σ_b W_b(k)† Σ_b(z) W_b(k))⁻¹ of one spin, a few k-points and frequencies at a time.

Each block Σ_b acts on the bands through its projector W_b. The bands outside the span of all projectors
enter exactly, as a bath, so that no matrix is inverted that is larger than the correlated space.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.linalg.hermitian import Array, dagger
from .inversion import inverses
from .resolution import unresolved_weight

CHUNK_ELEMENTS = 40_000  # The arrays of one chunk then stay in the processor's cache.
LEAST_CHUNK_FREQUENCIES = 256  # so that the products of the projectors are used many times
CLOSEST_TO_BATH = 1e-8  # of the largest energy; nearer to a bath level, its pole would swamp all other terms


@dataclass(frozen=True, eq=False)
class _Chunk:
    """G of the correlated space on some k-points and frequencies. A pair of indices counts as one."""

    points: slice
    frequencies: slice
    green: Array  # (k, pairs, z)
    to_blocks: Array | None  # (k, entries of all blocks, pairs); None is the identity
    to_bath: Array  # (k, pairs, bath levels)
    bath: Array  # (k, bath levels, z): 1 / (z - level)


@dataclass(frozen=True, eq=False)
class Spectra:
    """A(k, ω) of some k-points, and the weight of its peaks that fall between the frequencies."""

    values: Array
    unresolved: float


class Bands:
    """A Hamiltonian (k, n, n) with the projectors (k, m, n) of its blocks, or with Σ on all n orbitals."""

    def __init__(self, hamiltonian: Array, projectors: Sequence[Array] | None = None) -> None:
        count, size = hamiltonian.shape[:2]
        self._sizes = [size] if projectors is None else [part.shape[1] for part in projectors]
        self._projector = None if projectors is None else np.concatenate(projectors, axis=1)
        self._hamiltonian = hamiltonian
        self._levels, self._couplings = np.zeros((count, 0)), np.zeros((count, size, 0))
        if self._projector is not None and (rank := sum(self._sizes)) < size:
            basis, triangle = np.linalg.qr(dagger(self._projector), mode="complete")
            rotated = dagger(basis) @ hamiltonian @ basis
            self._levels, states = np.linalg.eigh(rotated[:, rank:, rank:])
            self._hamiltonian, self._couplings = rotated[:, :rank, :rank], rotated[:, :rank, rank:] @ states
            self._projector = dagger(triangle[:, :rank])
        self._closest = CLOSEST_TO_BATH * (np.abs(hamiltonian).max() or 1.0)
        owners = np.repeat(np.arange(len(self._sizes)), self._sizes)
        self._rows, self._columns = np.nonzero(owners[:, None] == owners)
        # This matrix sums the diagonal entries of each block.
        self._tracing = (np.arange(len(self._sizes))[:, None] == owners[self._rows]) * (
            self._rows == self._columns
        ).astype(float)

    @property
    def has_bath(self) -> bool:
        """Whether some states are beyond the reach of Σ."""
        return bool(self._levels.size)

    def correlated_energies(self) -> Array:
        """The eigenvalues (k, m) of the Hamiltonian within the correlated space."""
        return np.linalg.eigvalsh(self._hamiltonian)

    def local_green(self, sigmas: Sequence[Array], z: Array, weights: Array) -> list[Array]:
        """Σ_k weights W G W† as (z, m, m) for each block, from its self-energy of the same shape."""
        sums = np.zeros((len(self._rows), len(z)), complex)
        for chunk in self._chunks(sigmas, z):
            entries = chunk.green if chunk.to_blocks is None else chunk.to_blocks @ chunk.green
            sums[:, chunk.frequencies] += np.einsum("k,kez->ez", weights[chunk.points], entries)
        blocks = np.split(sums, np.cumsum(np.square(self._sizes))[:-1])
        return [block.T.reshape(-1, size, size) for block, size in zip(blocks, self._sizes, strict=True)]

    def block_spectra(self, sigmas: Sequence[Array], z: Array) -> Spectra:
        """-Im Tr(W G W†) / π as (blocks, k, z)."""
        spectra, unresolved = np.empty((len(self._sizes), len(self._hamiltonian), len(z))), 0.0
        for chunk in self._chunks(sigmas, z):
            tracing = self._tracing if chunk.to_blocks is None else self._tracing @ chunk.to_blocks
            traces = (tracing @ chunk.green).swapaxes(0, 1)
            spectra[:, chunk.points, chunk.frequencies] = -traces.imag / np.pi
            unresolved += unresolved_weight(traces, z[chunk.frequencies].real)
        return Spectra(spectra, unresolved)

    def total_spectrum(self, sigmas: Sequence[Array], z: Array) -> Spectra:
        """-Im Tr G / π over all bands, as (k, z)."""
        size = self._hamiltonian.shape[1]
        spectrum, unresolved = np.empty((len(self._hamiltonian), len(z))), 0.0
        for chunk in self._chunks(sigmas, z):
            # A bath level with the coupling v has the Green's function u + u² v† G v.
            in_bath = chunk.bath + chunk.bath**2 * (dagger(chunk.to_bath) @ chunk.green)
            traces = chunk.green[:, :: size + 1].sum(axis=1) + in_bath.sum(axis=1)
            spectrum[chunk.points, chunk.frequencies] = -traces.imag / np.pi
            unresolved += unresolved_weight(traces, z[chunk.frequencies].real)
        return Spectra(spectrum, unresolved)

    def _chunks(self, sigmas: Sequence[Array], z: Array) -> Iterator[_Chunk]:
        count, size = self._hamiltonian.shape[:2]
        entries = np.concatenate([sigma.reshape(len(z), -1).T for sigma in sigmas])
        width = max(size**2, len(entries), self._levels.shape[1])
        z_step = min(len(z), max(CHUNK_ELEMENTS // width, LEAST_CHUNK_FREQUENCIES))
        k_step = max(1, CHUNK_ELEMENTS // (width * z_step))
        for points in _slices(count, k_step):
            couplings, to_blocks = self._couplings[points], None
            to_bath = (couplings[:, :, None] * couplings[:, None].conj()).reshape(len(couplings), size**2, -1)
            if self._projector is not None:
                left, right = (self._projector[points][:, index] for index in (self._rows, self._columns))
                to_blocks = (left[..., None] * right[..., None, :].conj()).reshape(len(left), -1, size**2)
            for frequencies in _slices(len(z), z_step):
                sigma = entries[:, frequencies]
                sigma = sigma if to_blocks is None else dagger(to_blocks) @ sigma
                matrices = -self._hamiltonian[points].reshape(-1, size**2, 1) - sigma
                matrices[:, :: size + 1] += z[frequencies]
                offsets = z[frequencies] - self._levels[points, :, None]
                bath = 1 / np.where(np.abs(offsets) < self._closest, 1j * self._closest, offsets)
                if self.has_bath:
                    matrices -= to_bath @ bath
                green = inverses(matrices.swapaxes(0, 1).reshape(size, size, len(matrices), -1))
                green = np.ascontiguousarray(green.reshape(size**2, len(matrices), -1).swapaxes(0, 1))
                yield _Chunk(points, frequencies, green, to_blocks, to_bath, bath)


def _slices(count: int, step: int) -> Iterator[slice]:
    return (slice(start, start + step) for start in range(0, count, step))

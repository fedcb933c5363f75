"""A lattice, as users see it."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from ..errors import FitWarning, InputError
from ..files.solvers.dft_tools import read_lattice
from ..files.watching import watching
from ..inputs.options import check_count
from ..numerics.linalg.hermitian import Array
from ..numerics.linalg.threads import one_blas_thread
from ..numerics.problem.conventions import SINGLE_PRECISION
from ..objects.building import broadened
from ..results.access import record_of
from ..results.fit import Fit
from ..sampled import BlockName
from . import arguments
from .bands import Bands, Spectra
from .embedding import BareHamiltonian, Place, ProjectedBands, Sector

FitsByBlock: TypeAlias = Mapping[Any, Any]
LocalFits: TypeAlias = Fit | FitsByBlock | Sequence[Fit | FitsByBlock]
_Impurities: TypeAlias = list[dict[BlockName, Fit]]

MOST_UNRESOLVED = 0.1  # of the weight of all k-points; a cold metal has less in its sharpest quasiparticles


class Lattice:
    r"""A lattice, which turns a local self-energy into the local G and A(k, ω).

    .. math:: G(k, z) = [z + \mu - h(k) - \Sigma(z) + \Sigma_\mathrm{dc}]^{-1}

    Its methods take a fit or a draw, so :meth:`Fit.estimate` gives their results error bars.

    Parameters
    ----------
    h_k : array (k, d, d) or (k,), or Gf on a mesh of k
        The Hermitian Hamiltonian at each k-point, such as TRIQS's ``e_k``. Every block of Σ acts on all
        d orbitals. A density of states is an array of energies with ``weights``.
    mu : float
        The chemical potential.
    dc : float, array (d,) or (d, d), or a dict of these by block
        The double counting, which is subtracted from Σ.
    weights : array (k,), optional
        The weight of each k-point in the local G. They are equal by default, and are scaled to a sum of 1.

    Examples
    --------
    >>> iw = 1j * np.pi / 20 * (2 * np.arange(100) + 1)
    >>> sigma = pes.fit_array(iw, 2 + 4 / iw, kind="self_energy")  # the Hubbard atom at U = 4
    >>> k = np.linspace(-np.pi, np.pi, 64, endpoint=False)
    >>> chain = pes.Lattice(-2 * np.cos(k), mu=2)
    >>> chain.spectral_function(sigma, np.linspace(-5, 5, 201), eta=0.1).shape
    (64, 201)
    >>> chain.local_green(sigma, iw).shape
    (100, 1, 1)
    """

    def __init__(
        self,
        h_k: Any,
        mu: float = 0,
        dc: ArrayLike | Mapping[Any, ArrayLike] = 0,
        weights: ArrayLike | None = None,
    ) -> None:
        hamiltonian = arguments.read_hamiltonian(h_k)
        self._count, size = hamiltonian.shape[:2]
        self._mu = arguments.real_number("mu", mu)
        self._weights: Array | None = arguments.read_weights(weights, self._count)
        self._embedding: BareHamiltonian | ProjectedBands = BareHamiltonian(
            hamiltonian - self._mu * np.eye(size), arguments.read_double_counting(dc, size)
        )

    @classmethod
    def from_archive(
        cls,
        path: str | PathLike[str],
        iteration: int | None = None,
        *,
        mu: float | None = None,
        dc: float | Sequence[Mapping[str, ArrayLike]] | None = None,
        bands: bool = False,
    ) -> "Lattice":
        """The lattice of a run of solid_dmft or dft_tools, as ``SumkDFT`` sees it.

        It has the Hamiltonian, projectors and rotations of ``dft_input``, and the run's block structure,
        chemical potential, double counting and magnetic field. Its methods take the Σ of the solver, with
        the double counting not subtracted: a :class:`BlockFit`, or a list with one for each impurity.

        Parameters
        ----------
        path : str or path
            The archive. Without results of solid_dmft, it may hold what
            ``SumkDFT.save(["chemical_potential", "dc_imp", "block_structure"])`` writes. Without a block
            structure, the blocks are ``up_0`` and ``down_0``, or ``ud_0`` with spin-orbit coupling.
        iteration : int, optional
            The iteration of solid_dmft. The default is the last.
        mu : float, optional
            Replaces the chemical potential of the run.
        dc : float, or a list like ``SumkDFT.dc_imp``, optional
            Replaces the double counting of the run.
        bands : bool
            Take the k-points along the path in ``dft_bands_input``. Such a lattice has no local G.

        Raises
        ------
        InputError
            If the archive needs symmetry operations (which a path does not), a rotation with time
            inversion, or a double counting that depends on frequency.
        """
        if iteration is not None:
            check_count("iteration", iteration)
        mu = None if mu is None else arguments.real_number("mu", mu)
        with watching(Path(path)):
            stored = read_lattice(Path(path), iteration, mu, dc, bands)
        lattice = cls.__new__(cls)
        lattice._count = len(next(iter(stored.spins.values())).hamiltonian)
        lattice._mu, lattice._embedding = stored.mu, ProjectedBands(stored.spins)
        lattice._weights = None if bands else arguments.read_weights(stored.weights, lattice._count)
        return lattice

    @property
    def mu(self) -> float:
        """The chemical potential."""
        return self._mu

    @overload
    def local_green(self, sigma: Fit, z: Any) -> Array: ...
    @overload
    def local_green(self, sigma: FitsByBlock, z: Any) -> dict[Any, Array]: ...
    @overload
    def local_green(self, sigma: Sequence[Fit | FitsByBlock], z: Any) -> list[Any]: ...
    def local_green(self, sigma: LocalFits, z: Any) -> Any:
        """The weighted sum of G(k, z) over k, on the orbitals of each block of Σ.

        Parameters
        ----------
        sigma : Fit, BlockFit, or a list with one for each impurity
            The self-energy, or one of its draws.
        z : array (z,) of complex frequencies, or a mesh
            A real point gives the limit from above. The sum over k is smooth only where Im z and -Im Σ
            together exceed the spacing of the band energies.

        Returns
        -------
        array (z, d, d)
            For a BlockFit it is a dict of these by block, and for a list it is a list.
        """
        impurities, points = arguments.fits_by_impurity("sigma", sigma), arguments.read_points("z", z)
        if (weights := self._weights) is None:
            raise InputError("k-points along a path have no local G; read the archive without bands=True")
        flat = points.ravel().astype(complex)

        def sums(bands: Bands, sigmas: list[Array], indices: Array) -> list[Array]:
            return bands.local_green(sigmas, flat, weights[indices])

        results: dict[Place, Array] = {}
        for sector, parts in self._evaluate(impurities, flat, sums):
            for position, slot in enumerate(sector.slots):
                if slot.is_solved:
                    total = np.sum([part[position] for _, part in parts], axis=0)
                    results[slot.place] = total.reshape(*points.shape, slot.size, slot.size)
        return arguments.nested_like(sigma, results)

    @overload
    def spectral_function(self, sigma: Fit, omega: Any, eta: float | None = None) -> Array: ...
    @overload
    def spectral_function(
        self, sigma: FitsByBlock, omega: Any, eta: float | None = None
    ) -> dict[Any, Array]: ...
    @overload
    def spectral_function(
        self, sigma: Sequence[Fit | FitsByBlock], omega: Any, eta: float | None = None
    ) -> list[Any]: ...
    def spectral_function(self, sigma: LocalFits, omega: Any, eta: float | None = None) -> Any:
        """``A(k, ω) = -Im Tr G(k, ω + iη) / π``, with the trace over the orbitals of each block of Σ.

        In an archive, a block's trace covers all equivalent shells. :meth:`total_spectral_function` also
        counts the bands that are not correlated.

        Parameters
        ----------
        sigma : Fit, BlockFit, or a list with one for each impurity
            The self-energy, or one of its draws.
        omega : array (ω,) of real frequencies, or a mesh
        eta : float, optional
            The broadening. By default it is 0 if Σ is a continuum, so that the widths of the peaks are
            those that Σ gives them, and one step of ``omega`` if Σ has sharp poles. A :class:`FitWarning`
            says if that leaves more than a tenth of the weight in peaks that ``omega`` is too coarse for.

        Returns
        -------
        array (k, ω)
            For a BlockFit it is a dict of these by block, and for a list it is a list.
        """
        impurities = arguments.fits_by_impurity("sigma", sigma)
        z = _line(omega, eta, is_sharp=_has_sharp_poles(impurities))

        def spectra(bands: Bands, sigmas: list[Array], _: Array) -> Spectra:
            return bands.block_spectra(sigmas, z.ravel())

        results: dict[Place, Array] = {}
        sectors = list(self._evaluate(impurities, z.ravel(), spectra))
        if eta is None:
            self._warn_if_unresolved(impurities, sectors)
        for sector, parts in sectors:
            for position, slot in enumerate(sector.slots):
                total = results.setdefault(slot.place, np.zeros((self._count, *z.shape)))
                for indices, part in parts:
                    total[indices] += part.values[position].reshape(-1, *z.shape)
        return arguments.nested_like(sigma, results)

    def total_spectral_function(self, sigma: LocalFits, omega: Any, eta: float | None = None) -> Array:
        """A(k, ω) as an array (k, ω), with the trace over all bands and spins.

        The parameters are those of :meth:`spectral_function`. If there are more bands than correlated
        orbitals, the default ``eta`` is one step of ``omega``, since Σ may leave some bands sharp.
        """
        impurities = arguments.fits_by_impurity("sigma", sigma)
        has_bath = any(bands.has_bath for sector in self._sectors(impurities) for _, bands in sector.groups)
        z = _line(omega, eta, is_sharp=has_bath or _has_sharp_poles(impurities))

        def spectrum(bands: Bands, sigmas: list[Array], _: Array) -> Spectra:
            return bands.total_spectrum(sigmas, z.ravel())

        total = np.zeros((self._count, *z.shape))
        sectors = list(self._evaluate(impurities, z.ravel(), spectrum))
        if eta is None:
            self._warn_if_unresolved(impurities, sectors)
        for _, parts in sectors:
            for indices, part in parts:
                total[indices] += part.values.reshape(-1, *z.shape)
        return total

    def __repr__(self) -> str:
        return f"<Lattice: {self._count} k-points, mu = {self._mu:.6g}>"

    def _warn_if_unresolved(
        self, impurities: _Impurities, sectors: list[tuple[Sector, list[tuple[Array, Spectra]]]]
    ) -> None:
        """Draws stay silent, since a few of a hundred would be too sharp by chance."""
        if any(record_of(fit).is_draw for blocks in impurities for fit in blocks.values()):
            return
        share = max(
            sum(part.unresolved for _, part in parts) / (self._count * sum(s.size for s in sector.slots))
            for sector, parts in sectors
        )
        if share > MOST_UNRESOLVED:
            warnings.warn(
                f"{share:.0%} of the weight lies in peaks that Σ leaves sharper than the steps of omega, so "
                "that the points miss them or hit their tops; pass an eta of one step, or a finer omega",
                FitWarning,
                stacklevel=3,
            )

    def _sectors(self, impurities: _Impurities) -> list[Sector]:
        return self._embedding.sectors([list(blocks) for blocks in impurities])

    def _evaluate(
        self, impurities: _Impurities, z: Array, quantity: Callable[[Bands, list[Array], Array], Any]
    ) -> Iterator[tuple[Sector, list[tuple[Array, Any]]]]:
        """Each sector, with the quantity for each group of its k-points. Equal work is done once."""
        values: dict[int, Array] = {}
        done: dict[tuple[int, ...], list[tuple[Array, Any]]] = {}
        for sector in self._sectors(impurities):
            fits = [impurities[slot.place[0]][slot.place[1]] for slot in sector.slots]
            for fit, slot in zip(fits, sector.slots, strict=True):
                arguments.check_self_energy(fit, slot.place[1], slot.size)
                if id(fit) not in values:
                    values[id(fit)] = arguments.as_matrices(fit(_above_poles(fit, z)))
            if (key := (id(sector.groups), *map(id, fits))) not in done:
                sigmas = [values[id(fit)] for fit in fits]
                with one_blas_thread():
                    done[key] = [(points, quantity(bands, sigmas, points)) for points, bands in sector.groups]
            yield sector, done[key]


def energy_spacing(lattice: Lattice, sigma: LocalFits) -> float:
    """How far apart the energies of a band typically lie on the k-points of the lattice.

    A sum over k shows its single points at any finer resolution.
    """
    sectors = lattice._sectors(arguments.fits_by_impurity("sigma", sigma))
    energies = [bands.correlated_energies() for sector in sectors for _, bands in sector.groups]
    count = min(part.shape[1] for part in energies)
    gaps = np.diff(np.sort(np.concatenate([part[:, :count] for part in energies]), axis=0), axis=0)
    # This is the mean size of the gap into which an energy falls that is picked at random within a band.
    return float((gaps**2).sum() / gaps.sum()) if gaps.any() else 0.0


def _above_poles(fit: Fit, z: Array) -> Array:
    """A fit gives the principal value at a sharp pole. But G needs the limit from above, which diverges."""
    return z + 1j * SINGLE_PRECISION * record_of(fit).diagonal.axis.lowest * np.isin(z, fit.poles)


def _has_sharp_poles(impurities: _Impurities) -> bool:
    return any(fit.spectrum == "discrete" for blocks in impurities for fit in blocks.values())


def _line(omega: Any, eta: float | None, is_sharp: bool) -> Array:
    points = arguments.read_points("omega", omega)
    if np.iscomplexobj(points):
        raise InputError("omega must hold real frequencies; the broadening goes in eta")
    return points + 1j * broadened(np.unique(points), 0.0 if eta is None and not is_sharp else eta)[0].imag

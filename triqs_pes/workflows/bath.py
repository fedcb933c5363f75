"""Bath fitting: the levels and couplings whose hybridisation is closest to a given one."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from ..errors import FitWarning, InputError
from ..fitting.driver import fit_data
from ..fitting.steps import projection
from ..inputs.options import Options, check_count
from ..inputs.validation import make_axis, make_samples, numeric
from ..numerics.linalg.hermitian import Array, outer
from ..numerics.linalg.threads import one_blas_thread
from ..numerics.problem.compression import System
from ..numerics.problem.samples import reduce_samples
from ..numerics.relaxation.selection import fixed_number_of_terms
from ..objects.protocols import BlocksLike, GfLike
from ..objects.reading import read_function, runs_of
from ..objects.solvers import is_solver
from ..sampled import Sampled, naming

MAX_LEVELS = 200
BATH_PRECISION = 1e-8  # relative to Δ; the optimiser stops when it gains less than this


@dataclass(frozen=True, eq=False)
class Bath:
    """``Δ_ij(z) = constant_ij + Σ_l couplings[i, l] conj(couplings[j, l]) / (z - energies[l])``."""

    energies: Array  #: ``(levels,)``, ascending
    couplings: Array  #: ``(d, levels)``; zero for a level that the data do not need
    constant: Array  #: ``(d, d)``, which belongs to the impurity's own levels
    misfit: float  #: the root-mean-square deviation from the data, relative to them

    def __call__(self, z: ArrayLike) -> Array:
        """The bath's hybridisation at complex points, as matrices."""
        kernel = 1 / (np.asarray(z)[..., None] - self.energies)
        return self.constant + np.tensordot(kernel, outer(self.couplings.T, self.couplings.T), 1)


@overload
def fit_bath(Delta: ArrayLike, levels: int, *, iw: ArrayLike, error: ArrayLike | None = None) -> Bath: ...
@overload
def fit_bath(Delta: GfLike, levels: int, *, iw: None = None, error: ArrayLike | None = None) -> Bath: ...
@overload
def fit_bath(
    Delta: BlocksLike, levels: int, *, iw: None = None, error: ArrayLike | None = None
) -> dict[Any, Bath]: ...
def fit_bath(
    Delta: Any, levels: int, *, iw: ArrayLike | None = None, error: ArrayLike | None = None
) -> Bath | dict[Any, Bath]:
    """The finite bath whose hybridisation is closest to ``Delta``.

    Parameters
    ----------
    Delta
        A Gf or a container of them, or an array ``(n,)`` or ``(n, d, d)`` if ``iw`` is given.
    levels
        The number of bath levels of each block.
    iw
        The ``n`` imaginary frequencies of an array.
    error
        One value for each point. By default all points count alike. An error that grows with the frequency
        favours the low energies.

    Returns
    -------
    Bath
        For blocks, a dict with one for each.

    Examples
    --------
    >>> iw = 1j * np.pi / 20 * (2 * np.arange(100) + 1)
    >>> bath = pes.fit_bath(0.25 / (iw + 1) + 0.04 / (iw - 2), 2, iw=iw)
    >>> print(bath.energies.round(3), np.abs(bath.couplings).round(3))
    [-1.  2.] [[0.5 0.2]]
    """
    check_count("levels", levels)
    if levels > MAX_LEVELS:
        raise InputError(f"{levels} levels exceed the limit of {MAX_LEVELS}; pass fewer")
    if iw is not None:
        return _fit_block(Sampled(make_axis(iw, "fermion"), numeric("Delta", Delta)), levels, error)
    if any(map(is_solver, runs_of(Delta))):
        raise InputError("a solver stands for its self-energy; pass its hybridisation, such as S.Delta_tau")
    baths = {}
    for name, sampled in read_function(Delta).items.items():
        with naming(name):
            baths[name] = _fit_block(sampled, levels, error)
    return baths.get(None, baths)


def _fit_block(sampled: Sampled, levels: int, error: ArrayLike | None) -> Bath:
    if sampled.axis.boson or sampled.product is not None:
        raise InputError("a bath is fitted to a local fermionic hybridisation; pass one")
    samples = make_samples(sampled.axis, sampled.data, Options(error=1.0 if error is None else error))
    causal = fit_data(sampled.axis, sampled.data, Options(kind="hybridization"), projection())
    if damping := np.abs(causal.damping).max():
        message = f"the data hold a constant damping of {damping:.2g}, which no finite bath has"
        warnings.warn(message, FitWarning, stacklevel=3)
    size = samples.size
    constant = causal.constant.reshape(size, size)
    dynamic = samples.data - constant
    energies, couplings = np.zeros(levels), np.zeros((size, levels), complex)
    if len(causal.poles):
        problem = reduce_samples(replace(samples, data=dynamic))[0]
        sigma = problem.sigma * BATH_PRECISION * np.linalg.norm(problem.values / problem.sigma)
        masses = causal.weights.reshape(-1, size, size)
        if np.isrealobj(problem.components):
            masses = masses.real
        with one_blas_thread():
            system = System(
                replace(problem, sigma=sigma, cutoff=2 * max(np.abs(causal.poles).max(), problem.axis.lowest))
            )
            terms = fixed_number_of_terms(system, causal.poles, masses, levels).terms
        energies[: len(terms)] = terms.poles
        couplings[:, : len(terms)] = terms.vectors.T * np.sqrt(terms.amplitudes)
    order = np.argsort(energies, kind="stable")
    energies, couplings = energies[order], np.real_if_close(couplings[:, order])
    rows = np.tensordot(samples.axis.kernel(energies).T, outer(couplings.T, couplings.T), 1)
    given = samples.axis.to_rows(dynamic)
    misfit = np.linalg.norm(rows - given) / max(np.linalg.norm(given), np.finfo(float).tiny)
    return Bath(energies, couplings, np.real_if_close(constant), float(misfit))

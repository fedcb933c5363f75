"""The result of a continuation."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any, Literal, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from ..errors import FitWarning, InputError
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis
from ..numerics.problem.pole_sum import PoleSum
from ..objects.building import Target, broadened, gf_on
from ..objects.reading import is_real_mesh, mesh_values
from ..sampled import from_pairs
from . import responses
from .assembly import assemble, in_chunks, residues
from .broadening import on_mesh
from .curves import curves
from .drawing import Seed, draw, generator
from .estimates import Estimate
from .propagation import estimate
from .quasiparticles import rate_and_doubt, weight_and_doubt
from .record import Record, pack, unpack
from .window import window_of

FoundKind: TypeAlias = Literal["green", "self_energy", "hybridization", "susceptibility"]
ROUNDING = 1e-13  # relative; complex arithmetic gives a real matrix an imaginary part of up to this size
NOT_A_SELF_ENERGY = (
    "this is no {}: that is read from a self-energy, but the fit is a Green's function; fit Σ instead, "
    "or pass kind='self_energy' if this is one"
)


class Fit:
    """A causal function, ``G(z) = constant + Σ weights[l] / (z - poles[l])``, and any :attr:`damping`.

    Fits come from :func:`fit`, :func:`fit_array` and the steps. Values, weights and the constant have the
    shape of one point of the data, which is written ``(...)`` below: ``()``, ``(d,)``, ``(d, d)`` or
    ``(d, d, d, d)``. A continuum is stored as a fine grid of such poles. Close to the real axis, ``fit(z)``
    interpolates between them, so that the spectrum stays smooth.

    ``print(fit)`` says what was decided, and why. TRIQS's ``oplot(fit, mode="S")`` draws the diagonal as it
    would for a Gf on real frequencies, and also takes ``x_window``, ``n_points`` and ``eta``.

    Examples
    --------
    >>> iw = 1j * np.pi / 20 * (2 * np.arange(100) + 1)
    >>> fit = pes.fit_array(iw, 1 + 4 / (iw - 2))
    >>> print(fit.kind, fit.constant.round(3), fit.poles.round(3), fit.weights.round(3))
    self_energy 1.0 [2.] [4.]
    >>> print(fit(2 + 2j).round(3))
    (1-2j)
    """

    _hdf5_format_ = "PesFit"

    def __init__(self, spectra: tuple[PoleSum, ...], record: Record) -> None:
        self._spectra, self._record = spectra, record

    def __call__(self, z: ArrayLike) -> Array:
        """Values at complex points. A real point gives the limit from above.

        Parameters
        ----------
        z
            Points of any shape. For bosons, ``z = 0`` is the Matsubara frequency and includes :attr:`static`.

        Returns
        -------
        ndarray
            The shape of ``z``, followed by ``(...)``.
        """
        points = np.asarray(z, complex)
        if not np.isfinite(points).all():
            raise InputError("z holds NaN or infinity; pass finite points")
        values = self._at(points.ravel(), static=True)
        return values.reshape(points.shape + values.shape[1:])

    @property
    def poles(self) -> Array:
        """The real poles, ``(L,)``, in ascending order."""
        return np.sort(np.concatenate([s.poles[~s.is_static] for s in self._spectra]))

    @property
    def weights(self) -> Array:
        """The residue at each pole, ``(L, ...)``: positive semidefinite for fermions.

        For bosons, ``weights * sign(poles)`` is semidefinite with the sign opposite to χ(0).
        """
        weights = residues(self._spectra, self._record.diagonal.axis, self._record.shape)
        return self._hermitian(from_pairs(weights, self._record.index_order))

    @property
    def constant(self) -> Array:
        """The Hermitian limit at infinite frequency, such as a Hartree term."""
        return self._hermitian(self._sum(lambda spectrum: spectrum.constant))

    @property
    def damping(self) -> Array:
        """The γ of a term ``-iγ sign(Im z)``: zero, unless the data show a constant scattering rate."""
        return self._hermitian(
            self._sum(lambda part: np.zeros_like(part.constant) if part.damping is None else part.damping)
        )

    @property
    def static(self) -> Array:
        """The part of a bosonic function that exists at ν = 0 alone."""
        return self._hermitian(self._sum(lambda spectrum: -spectrum.combine(spectrum.is_static[None])[0]))

    @property
    def statistic(self) -> Literal["fermion", "boson"]:
        """``"fermion"`` or ``"boson"``."""
        return "boson" if self._record.diagonal.axis.boson else "fermion"

    @property
    def kind(self) -> FoundKind:
        """The kind of function, as stated or as found."""
        return cast(FoundKind, self._record.kind)

    @property
    def spectrum(self) -> Literal["discrete", "continuous"]:
        """``"continuous"`` if any orbital has a continuum, and otherwise ``"discrete"``."""
        return "continuous" if any(s.is_continuous for s in self._spectra) else "discrete"

    @property
    def chi2(self) -> float:
        """The mean squared misfit in units of the errors: about 1, or less for smoothed data."""
        return self._record.chi2

    @property
    def converged(self) -> bool:
        """Whether the optimisation converged, and was not stopped at its limit of steps."""
        return all(spectrum.converged for spectrum in self._spectra)

    @property
    def reasons(self) -> tuple[str, ...]:
        """What was decided, and why."""
        return self._record.reasons

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each :class:`FitWarning` that this fit gave."""
        return self._record.warnings

    def residuals(self) -> tuple[Array, Array, Array]:
        """The points, the data minus the fit, and the errors. The last two are diagonals, as ``(n, d)``.

        The points are non-negative frequencies, times or Legendre orders. If :attr:`reasons` says that
        a linear term was left out, it is taken off the data here too.
        """
        samples = self._record.diagonal
        values = sum(spectrum.embed_diagonal(spectrum.on(samples.axis)) for spectrum in self._spectra)
        return samples.axis.points.copy(), samples.data - values, np.array(samples.error)

    def to_gf(self, mesh: Any, *, eta: float | None = None) -> Any:
        """A Gf on any frequency, imaginary-time, Legendre or DLR mesh.

        Parameters
        ----------
        mesh
            A mesh of TRIQS or dcorelib. The result belongs to the same library.
        eta
            On real frequencies, the values are those at ω + iη. By default, only what is sharper than the
            mesh is broadened: sharp levels get a Lorentzian of one step, and narrow peaks of a continuum a
            full width of two steps. So a smooth self-energy keeps its scattering rate.

        Returns
        -------
        Gf
            Its target shape is ``(...)``.

        Examples
        --------
        >>> from triqs.gf import MeshReFreq
        >>> iw = 1j * np.pi / 20 * (2 * np.arange(100) + 1)
        >>> G_w = pes.fit_array(iw, 1 / (iw - 1)).to_gf(MeshReFreq((-2, 2), 401), eta=0.1)
        >>> print(G_w.data[300].imag.round(2))
        -10.0
        """
        return gf_on(mesh, eta, self._on_real_axis, self._on)

    def spectral_function(self, omega: ArrayLike, eta: float | None = None) -> Array:
        """The Hermitian matrix ``A = i (G - G†) / 2π`` on the real axis.

        Parameters
        ----------
        omega
            Real frequencies, as an array of any shape or as a mesh.
        eta
            The broadening. By default it is 0 for a continuum, and one step of ``omega`` for sharp poles.

        Returns
        -------
        ndarray
            The shape of ``omega``, followed by ``(...)``. It is real unless a matrix has complex entries.

        Examples
        --------
        >>> iw = 1j * np.pi / 20 * (2 * np.arange(100) + 1)
        >>> fit = pes.fit_array(iw, 1 / (iw - 1))
        >>> (np.pi * fit.spectral_function([0.0, 1.0], eta=1)).round(3)
        array([0.5, 1. ])
        """
        return self._response(responses.spectral_function, omega, eta)

    def conductivity(self, omega: ArrayLike, *, eta: float | None = None) -> Array:
        """``|Im χ(ω) / ω|`` of a bosonic function, with its limit at ω = 0. The static part is left out.

        Parameters
        ----------
        omega, eta
            As for :meth:`spectral_function`.

        Returns
        -------
        ndarray
            The shape of ``omega``, followed by ``(...)``. A matrix is positive semidefinite.

        Examples
        --------
        >>> inu = 2j * np.pi / 20 * np.arange(100)
        >>> fit = pes.fit_array(inu, 2 / (1 - inu**2), statistic="boson")
        >>> print(fit.conductivity(1.0, eta=0.1).round(1))
        10.0
        """
        return self._response(responses.conductivity, omega, eta)

    def structure_factor(self, omega: ArrayLike, *, eta: float | None = None) -> Array:
        """``S(ω) = |Im χ(ω)| / (π |1 - exp(-βω)|)``, so that ``|χ(τ)| = ∫ S(ω) exp(-τω) dω``.

        The static part is left out. If the fit came from an array of frequencies without ``beta``, the lowest
        of them that is not zero is taken for 2π/β.

        Parameters
        ----------
        omega, eta
            As for :meth:`spectral_function`.

        Returns
        -------
        ndarray
            The shape of ``omega``, followed by ``(...)``. A matrix is positive semidefinite.

        Examples
        --------
        >>> inu = 2j * np.pi / 20 * np.arange(100)
        >>> fit = pes.fit_array(inu, 2 / (1 - inu**2), statistic="boson")
        >>> fit.structure_factor([-1.0, 1.0], eta=0.1).round(1)
        array([0. , 3.2])
        """
        return self._response(responses.structure_factor, omega, eta)

    def bounds(self, omega: ArrayLike, *, eta: float, confidence: float = 0.95) -> tuple[Array, Array]:
        """The least and the greatest ``-Im G_ii(omega + i eta) / π`` that the data allow.

        The extremes are over all causal functions that fit that diagonal entry, whatever their form.

        Parameters
        ----------
        omega
            Real frequencies, as an array of any shape or as a mesh.
        eta
            The broadening, which must be positive. Choose it as wide as the features that you ask about.
        confidence
            The probability with which the true function fits the data as well as is demanded.

        Returns
        -------
        low, high : ndarray
            Both have the shape of ``omega``, with a last axis of orbitals for matrices.

        Examples
        --------
        >>> iw = 1j * np.pi / 20 * (2 * np.arange(100) + 1)
        >>> noise = 1e-4 * np.random.default_rng(0).normal(size=(100, 2)) @ [1, 1j]
        >>> fit = pes.fit_array(iw, 1 + 4 / (iw - 2) + noise, kind="self_energy", spectrum="discrete")
        >>> low, high = fit.bounds(2.0, eta=2)
        >>> print(f"{low:.1f} {high:.1f}")
        0.6 0.6
        """
        from .error_band import entry_bounds  # scipy.stats is slow to import

        points = _real_frequencies(omega)
        if not 0 < eta < np.inf:
            raise InputError(f"eta is {eta}; pass a positive one, since data cannot bound a sharp peak")
        if not 0 < confidence < 1:
            raise InputError(f"confidence is {confidence}; pass a probability such as 0.95")
        z, size = points.ravel() + 1j * eta, self._record.diagonal.size
        limits = [entry_bounds(self._spectra, self._record, i, z, confidence) for i in range(size)]
        low, high = np.moveaxis(np.array(limits), 0, -1).reshape(2, *points.shape, *self._record.shape[:1])
        return low, high

    def draw(self, n: int, *, seed: Seed = None) -> list[Fit]:
        """Other causal fits that are as plausible as this one, given the noise and the models.

        The scatter of any quantity over these draws is its error bar, which :meth:`estimate` computes.

        Parameters
        ----------
        n
            The number of draws.
        seed
            A whole number or a NumPy generator. The same seed gives the same draws.

        Returns
        -------
        list of Fit
            They keep the sum rule and a stated constant or static part, and carry this fit's ``chi2``,
            ``reasons`` and ``warnings``.

        Examples
        --------
        >>> iw = 1j * np.pi / 20 * (2 * np.arange(100) + 1)
        >>> noise = 1e-4 * np.random.default_rng(0).normal(size=(100, 2)) @ [1, 1j]
        >>> fit = pes.fit_array(iw, 1 + 4 / (iw - 2) + noise, kind="self_energy", spectrum="discrete")
        >>> print(*(f"{draw.constant:.2f}" for draw in fit.draw(3, seed=0)))
        1.00 1.00 1.00
        """
        rng = generator(n, seed)
        drawn, record = draw(self._spectra, self._record, n, rng)
        return [Fit(parts, record) for parts in drawn]

    def estimate(
        self,
        function: Callable[[Fit], Any],
        n: int = 100,
        seed: Seed = None,
        *,
        workers: int = 1,
        comm: Any = None,
    ) -> Estimate:
        """Any quantity that is derived from the fit, with the error bar that its draws give it.

        Parameters
        ----------
        function
            It takes a fit, and returns a number, an array, or a dict or list of them. It is called on this
            fit and on each draw. A method such as ``pes.Fit.quasiparticle_weight`` serves blocks and batches
            too.
        n, seed
            As for :meth:`draw`.
        workers
            The number of processes that share the calls.
        comm
            An MPI communicator whose ranks share them. The call is then collective, and every rank gets the
            result. Within ``function``, TRIQS's applications work as if there were one rank.

        Returns
        -------
        Estimate
            Its ``value`` is ``function`` of this fit.

        Examples
        --------
        >>> iw = 1j * np.pi / 20 * (2 * np.arange(100) + 1)
        >>> noise = 1e-4 * np.random.default_rng(0).normal(size=(100, 2)) @ [1, 1j]
        >>> fit = pes.fit_array(iw, 1 + 4 / (iw - 2) + noise, kind="self_energy", spectrum="discrete")
        >>> Z = fit.estimate(pes.Fit.quasiparticle_weight, n=20, seed=0)
        >>> print(f"{Z:.2f}")
        0.50 ± 0.00
        """
        return estimate(self, function, n, seed, workers, comm)

    def quasiparticle_weight(self) -> Array:
        """``Z = (1 - dRe Σ/dω)⁻¹`` at ω = 0, for a self-energy. It is 0 where Σ has a pole there.

        A :class:`FitWarning` says if Z is not the weight of a quasiparticle, because Σ is not a Fermi liquid
        or the fit is a Green's function. A draw of a self-energy warns only if its Re Σ rises at ω = 0.

        Returns
        -------
        ndarray
            A number or a Hermitian matrix, ``(...)``.

        Examples
        --------
        >>> iw = 1j * np.pi / 20 * (2 * np.arange(100) + 1)
        >>> print(pes.fit_array(iw, 1 + 4 / (iw - 2)).quasiparticle_weight().round(3))
        0.5
        """
        weight, doubt = self._weight_and_doubt()
        if doubt is not None:
            warnings.warn(doubt, FitWarning, stacklevel=2)
        return weight

    def scattering_rate(self) -> Array:
        """``-Im Σ(0)``, for a self-energy. Times Z, it is the quasiparticle peak's half width.

        A :class:`FitWarning` says if Σ has a sharp pole at ω = 0, which this number cannot show.

        Returns
        -------
        ndarray
            A number or a Hermitian matrix, ``(...)``.
        """
        self._require_self_energy()
        rate, doubt = rate_and_doubt(self._spectra, self._record)
        if self.kind == "green":
            doubt = NOT_A_SELF_ENERGY.format("scattering rate")
        if doubt is not None:
            warnings.warn(doubt, FitWarning, stacklevel=2)
        return self._hermitian(from_pairs(rate, self._record.index_order))

    def __repr__(self) -> str:
        content = "continuous" if self.spectrum == "continuous" else f"discrete, {len(self.poles)} poles"
        shape = "x".join(map(str, np.shape(self.constant))) or "scalar"
        return f"<Fit: {shape} {self.statistic}ic {self.kind}, {content}, chi2 = {self.chi2:.3g}>"

    def __str__(self) -> str:
        notes = [*self.reasons, *(f"warning: {warning}" for warning in self.warnings)]
        return "\n  ".join([repr(self)[6:-1], *notes])

    def __reduce_to_dict__(self) -> dict[str, Any]:
        return pack(self._spectra, self._record)

    @classmethod
    def __factory_from_dict__(cls, name: str, stored: dict[str, Any]) -> Fit:
        return cls(*unpack(stored))

    def _plot_(self, options: dict[str, Any]) -> list[dict[str, Any]]:
        """TRIQS's protocol for `oplot`."""
        return curves(self._on_real_axis, window_of(self), self.kind, options)

    def _weight_and_doubt(self) -> tuple[Array, str | None]:
        self._require_self_energy()
        weight, doubt = weight_and_doubt(self._spectra, self._record)
        if self.kind == "green":
            doubt = NOT_A_SELF_ENERGY.format("quasiparticle weight")
        elif doubt is not None:
            doubt = f"Z is no quasiparticle weight here, for the self-energy is no Fermi liquid: {doubt}"
        return self._hermitian(weight), doubt

    def _on_real_axis(self, omega: Array, eta: float | None) -> Array:
        if eta is not None:
            return self._at(broadened(omega, eta), static=False)
        terms = {part: on_mesh(part, omega) for part in self._spectra}

        def values(points: Array) -> Array:
            return self._sum(
                lambda part: reduce(np.add, (term.at(points + 1j * own, False) for term, own in terms[part]))
            )

        return in_chunks(values, omega, self._record.shape)

    def _response(self, quantity: Callable[..., Array], omega: ArrayLike, eta: float | None) -> Array:
        points = _real_frequencies(omega)
        values = from_pairs(
            quantity(self._spectra, self._record, points.ravel(), eta), self._record.index_order
        )
        return self._hermitian(values).reshape(points.shape + values.shape[1:])[()]

    def _on(self, target: Target, as_dlr: bool = False) -> Array:
        """Values for a mesh. `as_dlr` says that they will be turned into DLR coefficients."""
        if not isinstance(target, Axis):
            return self._at(target, static=False)
        if target.boson != self._record.diagonal.axis.boson:
            raise InputError(
                f"the fit is {self.statistic}ic, but the mesh is not; pass a mesh of that statistic"
            )
        if (as_dlr or target.domain != "frequency") and any(p.damping is not None for p in self._spectra):
            representation = "DLR coefficients" if as_dlr else "imaginary time or Legendre coefficients"
            raise InputError(
                f"the fit has a constant damping, which has no image in {representation}; "
                "pass a mesh of real or Matsubara frequencies"
            )

        def values(points: Array) -> Array:
            return self._sum(lambda spectrum: spectrum.on(replace(target, points=points)))

        return in_chunks(values, target.points, self._record.shape)

    def _require_self_energy(self) -> None:
        if self.statistic == "boson":
            raise InputError("this is defined for a fermionic self-energy, but the fit is bosonic")

    def _hermitian(self, values: Array) -> Array:
        """Hermitian values without the imaginary parts that rounding leaves: a real array, if possible."""
        if len(self._record.shape) < 2 or _largest(values.imag) <= ROUNDING * _largest(values.real):
            return values.real
        if self._record.index_order is None:
            np.einsum("...ii->...i", values).imag = 0
        return values

    def _at(self, z: Array, static: bool) -> Array:
        return in_chunks(lambda some: self._sum(lambda part: part.at(some, static)), z, self._record.shape)

    def _sum(self, matrices: Callable[[PoleSum], Array]) -> Array:
        return from_pairs(assemble(self._spectra, matrices, self._record.shape), self._record.index_order)


def _largest(values: Array) -> float:
    """The largest absolute value, without a copy of what may be a huge array of weights."""
    return float(max(values.max(initial=0), -values.min(initial=0)))


def _real_frequencies(omega: Any) -> Array:
    points = mesh_values(omega).real if is_real_mesh(omega) else np.asarray(omega)
    if points.dtype.kind not in "iuf" or points.size == 0 or not np.isfinite(points).all():
        raise InputError("omega must hold finite real frequencies; the broadening goes in eta")
    return points.astype(float)

"""The fits of a batch, such as the k-points of G(k, iω)."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from ..errors import FitWarning, InputError
from ..numerics.linalg.hermitian import Array
from ..objects.building import Target, gf_on
from ..progress import progress
from ..sampled import Product
from .drawing import Seed, generator
from .estimates import Estimate
from .fit import Fit
from .propagation import estimate
from .record import FORMAT_VERSION, check_version


class FitBatch(Sequence[Any]):
    """A sequence with one :class:`Fit` for each member of a batch, or None where that failed.

    It comes from :func:`fit_many`, or from :func:`fit` on a product mesh such as (k, iω). Its methods work
    as those of a :class:`Fit`, and their results have a first axis of members. A member that failed is zero
    there, with a warning. For anything else, such as poles or bounds, ask the members.

    Examples
    --------
    >>> iw = 1j * np.pi / 20 * (2 * np.arange(100) + 1)
    >>> batch = pes.fit_many(iw, [1 / (iw - energy) for energy in (-1, 0.5, 2)])
    >>> batch[1].poles.round(3)
    array([0.5])
    >>> batch.spectral_function(np.linspace(-3, 3, 61)).shape
    (3, 61)
    """

    _hdf5_format_ = "PesFitBatch"
    failures: dict[int, str]  #: The cause of each failure, by the index of the member.

    def __init__(self, members: list[Fit | str], product: Product | None = None) -> None:
        self._fits = [member if isinstance(member, Fit) else None for member in members]
        self.failures = {i: member for i, member in enumerate(members) if isinstance(member, str)}
        self._product = product

    def __len__(self) -> int:
        return len(self._fits)

    @overload
    def __getitem__(self, index: int) -> Fit | Any: ...
    @overload
    def __getitem__(self, index: slice) -> list[Fit | Any]: ...
    def __getitem__(self, index: Any) -> Any:
        return self._fits[index]

    def __call__(self, z: ArrayLike) -> Array:
        """The values of each member at complex points."""
        return self._stacked(lambda fit: fit(z))

    def to_gf(self, mesh: Any, *, eta: float | None = None) -> Any:
        """A Gf on the original product mesh, with ``mesh`` in place of its imaginary axis."""
        if self._product is None:
            raise InputError("this batch came from arrays and has no k-mesh; call to_gf on its members")
        return gf_on(mesh, eta, self._on_real_axis, self._on, self._product)

    def spectral_function(self, omega: ArrayLike, eta: float | None = None) -> Array:
        """:meth:`Fit.spectral_function` of each member: A(k, ω) for a batch over k."""
        return self._stacked(lambda fit: fit.spectral_function(omega, eta))

    def conductivity(self, omega: ArrayLike, *, eta: float | None = None) -> Array:
        """:meth:`Fit.conductivity` of each member."""
        return self._stacked(lambda fit: fit.conductivity(omega, eta=eta))

    def structure_factor(self, omega: ArrayLike, *, eta: float | None = None) -> Array:
        """:meth:`Fit.structure_factor` of each member: S(q, ω) for a batch over q."""
        return self._stacked(lambda fit: fit.structure_factor(omega, eta=eta))

    def quasiparticle_weight(self) -> Array:
        """:meth:`Fit.quasiparticle_weight` of each member."""
        weights, doubt = self._weight_and_doubt()
        if doubt is not None:
            warnings.warn(doubt, FitWarning, stacklevel=2)
        return weights

    def scattering_rate(self) -> Array:
        """:meth:`Fit.scattering_rate` of each member."""
        return self._stacked(Fit.scattering_rate)

    def draw(self, n: int, *, seed: Seed = None) -> list[FitBatch]:
        """``n`` batches of independent draws; see :meth:`Fit.draw`. A member that failed is None in each."""
        rng = generator(n, seed)
        columns: list[Sequence[Fit | str]] = [
            [self.failures[index]] * n if fit is None else fit.draw(n, seed=rng)
            for index, fit in enumerate(progress(self._fits, "fit"))
        ]
        return [FitBatch([column[i] for column in columns], self._product) for i in range(n)]

    def estimate(
        self,
        function: Callable[[FitBatch], Any],
        n: int = 100,
        seed: Seed = None,
        *,
        workers: int = 1,
        comm: Any = None,
    ) -> Estimate:
        """As :meth:`Fit.estimate`, for a function of the whole batch."""
        return estimate(self, function, n, seed, workers, comm)

    def __repr__(self) -> str:
        fits = [fit for fit in self._fits if fit is not None]
        discrete = sum(fit.spectrum == "discrete" for fit in fits)
        kinds = " or ".join(sorted({fit.kind for fit in fits}))
        return (
            f"<FitBatch: {len(self)} fits of kind {kinds}; {discrete} discrete, {len(fits) - discrete} "
            f"continuous, {len(self.failures)} failed; chi2 up to {max(fit.chi2 for fit in fits):.3g}>"
        )

    def __str__(self) -> str:
        return repr(self)[11:-1]

    def __reduce_to_dict__(self) -> dict[str, Any]:
        members = [self.failures.get(index, fit) for index, fit in enumerate(self._fits)]
        stored = {"format_version": FORMAT_VERSION, "members": members}
        if self._product is not None:
            product = self._product
            stored |= {
                "meshes": list(product.meshes),
                "shape": np.array(product.shape),
                "position": product.position,
            }
        return stored

    @classmethod
    def __factory_from_dict__(cls, name: str, stored: dict[str, Any]) -> FitBatch:
        check_version(stored)
        product = None
        if "meshes" in stored:
            product = Product(
                tuple(stored["meshes"]), tuple(map(int, stored["shape"])), int(stored["position"])
            )
        return cls(list(stored["members"]), product)

    def _plot_(self, options: dict[str, Any]) -> list[dict[str, Any]]:
        raise InputError("oplot draws curves, and a batch is a map; pass one member, or use pes.plot")

    def _weight_and_doubt(self) -> tuple[Array, str | None]:
        found = {id(fit): fit._weight_and_doubt() for fit in self._fits if fit is not None}
        doubts = {i: doubt for i, fit in enumerate(self._fits) if fit and (doubt := found[id(fit)][1])}
        weights = self._stacked(lambda fit: found[id(fit)][0])
        if not doubts:
            return weights, None
        first, *others = doubts
        return weights, f"member {first}{f' and {len(others)} more' * bool(others)}: {doubts[first]}"

    def _on_real_axis(self, omega: Array, eta: float | None) -> Array:
        return self._stacked(lambda fit: fit._on_real_axis(omega, eta))

    def _on(self, target: Target, as_dlr: bool = False) -> Array:
        return self._stacked(lambda fit: fit._on(target, as_dlr))

    def _stacked(self, values_of: Callable[[Fit], Array]) -> Array:
        values = np.empty(0)
        for index, fit in enumerate(self._fits):
            if fit is not None:
                own = values_of(fit)
                values = values if values.size else np.zeros((len(self), *own.shape))
                values = values.astype(np.result_type(values, own), copy=False)
                values[index] = own
        if self.failures:
            message = f"members {sorted(self.failures)} could not be fitted, and are zero in the result"
            warnings.warn(message, FitWarning, stacklevel=4)
        return values

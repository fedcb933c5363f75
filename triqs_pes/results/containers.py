"""Fits of several blocks, and of a batch such as the k-points of G(k, iω)."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import FitWarning, InputError, suggestion
from ..numerics.linalg.hermitian import Array
from ..objects.building import Target, build_blocks, build_gf, read_target
from ..progress import progress
from ..sampled import BlockName, Blocks, Product
from .drawing import Seed, generator
from .estimates import Estimate
from .fit import Fit
from .propagation import estimate
from .record import FORMAT_VERSION, check_version


class FitBatch(Sequence[Any]):
    """A sequence with one :class:`Fit` for each member of a batch, or None where that failed.

    ``failures`` maps the index of each failed member to the cause.
    """

    _hdf5_format_ = "PesFitBatch"

    def __init__(self, members: list[Fit | str], product: Product | None = None) -> None:
        self._fits = [member if isinstance(member, Fit) else None for member in members]
        self.failures = {i: member for i, member in enumerate(members) if isinstance(member, str)}
        self._product = product

    def __len__(self) -> int:
        return len(self._fits)

    def __getitem__(self, index: Any) -> Any:
        return self._fits[index]

    def to_gf(self, mesh: Any, *, eta: float | None = None) -> Any:
        """A Gf on the original product mesh, with ``mesh`` in place of its imaginary axis."""
        if self._product is None:
            raise InputError("this batch came from arrays and has no k-mesh; call to_gf on its members")
        return build_gf(
            mesh, self._on(read_target(mesh, eta), type(mesh).__name__ == "MeshDLR"), self._product
        )

    def conductivity(self, omega: ArrayLike, *, eta: float | None = None) -> Array:
        """:meth:`Fit.conductivity` of each member, along a first axis."""
        return self._stacked(lambda fit: fit.conductivity(omega, eta=eta))

    def structure_factor(self, omega: ArrayLike, *, eta: float | None = None) -> Array:
        """:meth:`Fit.structure_factor` of each member, along a first axis: S(q, ω) for a batch over q."""
        return self._stacked(lambda fit: fit.structure_factor(omega, eta=eta))

    def draw(self, n: int, *, seed: Seed = None) -> list["FitBatch"]:
        """``n`` batches of independent draws; see :meth:`Fit.draw`. A member that failed is None in each."""
        rng = generator(n, seed)
        columns: list[Sequence[Fit | str]] = [
            [self.failures[index]] * n if fit is None else fit.draw(n, seed=rng)
            for index, fit in enumerate(progress(self._fits, "fit"))
        ]
        return [FitBatch([column[i] for column in columns], self._product) for i in range(n)]

    def estimate(
        self,
        function: Callable[["FitBatch"], Any],
        n: int = 100,
        seed: Seed = None,
        *,
        workers: int = 1,
        comm: Any = None,
    ) -> Estimate:
        """As :meth:`Fit.estimate`, for a function of the whole FitBatch."""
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
    def __factory_from_dict__(cls, name: str, stored: dict[str, Any]) -> "FitBatch":
        check_version(stored)
        product = None
        if "meshes" in stored:
            product = Product(
                tuple(stored["meshes"]), tuple(map(int, stored["shape"])), int(stored["position"])
            )
        return cls(list(stored["members"]), product)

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


class BlockFit(Mapping[Any, Any]):
    """A mapping from each block's name (a pair, for a Block2Gf) to its fit, in the blocks' order."""

    _hdf5_format_ = "PesBlockFit"

    def __init__(self, blocks: Blocks[Fit | FitBatch]) -> None:
        self._blocks = blocks

    def __len__(self) -> int:
        return len(self._blocks.items)

    def __iter__(self) -> Iterator[BlockName]:
        return iter(self._blocks.items)

    def __getitem__(self, name: Any) -> Any:
        if name not in self._blocks.items:
            raise KeyError(f"no block {name!r}; {suggestion(name, map(str, self))}")
        return self._blocks.items[name]

    def to_gf(self, mesh: Any, *, eta: float | None = None) -> Any:
        """A BlockGf or Block2Gf; see :meth:`Fit.to_gf`."""
        blocks = {name: fit.to_gf(mesh, eta=eta) for name, fit in self.items()}
        return build_blocks(Blocks(blocks, self._blocks.name))

    def draw(self, n: int, *, seed: Seed = None) -> list["BlockFit"]:
        """``n`` mappings of independent draws; see :meth:`Fit.draw`."""
        rng = generator(n, seed)
        columns = {name: fit.draw(n, seed=rng) for name, fit in progress(self.items(), "fit")}
        return [
            BlockFit(Blocks({name: column[i] for name, column in columns.items()}, self._blocks.name))
            for i in range(n)
        ]

    def estimate(
        self,
        function: Callable[["BlockFit"], Any],
        n: int = 100,
        seed: Seed = None,
        *,
        workers: int = 1,
        comm: Any = None,
    ) -> Estimate:
        """As :meth:`Fit.estimate`, for a function of the whole BlockFit."""
        return estimate(self, function, n, seed, workers, comm)

    def __repr__(self) -> str:
        return f"<BlockFit: {', '.join(map(repr, self))}>"

    def __str__(self) -> str:
        return "\n".join(f"{name}: {fit}" for name, fit in self.items())

    def __reduce_to_dict__(self) -> dict[str, Any]:
        names = [list(name) if isinstance(name, tuple) else name for name in self]
        name = self._blocks.name or "G"
        return {"format_version": FORMAT_VERSION, "name": name, "names": names, "fits": list(self.values())}

    @classmethod
    def __factory_from_dict__(cls, name: str, stored: dict[str, Any]) -> "BlockFit":
        check_version(stored)
        names = [n if isinstance(n, str) else (n[0], n[1]) for n in stored["names"]]
        return cls(Blocks(dict(zip(names, stored["fits"], strict=True)), stored["name"]))


AnyFit = Fit | FitBatch | BlockFit
STORED_CLASSES = (Fit, FitBatch, BlockFit)


def by_block(fit: AnyFit) -> Blocks[Fit | FitBatch]:
    return fit._blocks if isinstance(fit, BlockFit) else Blocks({None: fit})

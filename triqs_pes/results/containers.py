"""The fits of several blocks, and what all three kinds of result share."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..errors import FitWarning, suggestion
from ..numerics.linalg.hermitian import Array
from ..objects.building import build_blocks
from ..progress import progress
from ..sampled import BlockName, Blocks, joined_names, joint_label
from .batch import FitBatch as FitBatch
from .drawing import Seed, generator
from .estimates import Estimate
from .fit import Fit
from .propagation import estimate
from .record import FORMAT_VERSION, check_version
from .window import window_of

T = TypeVar("T")
ByBlock: TypeAlias = dict[Any, T]


class BlockFit(Mapping[Any, Any]):
    """A mapping from each block's name (a pair, for a Block2Gf) to its fit, in the blocks' order.

    It has the attributes and methods of a :class:`Fit`, and each gives a dict by block unless it says
    otherwise. Degenerate blocks share one fit: ``fit["up"] is fit["down"]``, and so it is in each draw.
    On a product mesh each block is a :class:`FitBatch`, and only the methods of that class apply.

    Examples
    --------
    >>> from triqs.gf import BlockGf, MeshImFreq, inverse, iOmega_n
    >>> Sigma = BlockGf(mesh=MeshImFreq(20, "Fermion", 100), gf_struct=[("up", 1), ("down", 1)])
    >>> Sigma = Sigma << 1 + 4 * inverse(iOmega_n - 2)
    >>> fit = pes.fit(Sigma)
    >>> fit["up"] is fit["down"]
    True
    >>> {block: round(Z.item(), 3) for block, Z in fit.quasiparticle_weight().items()}
    {'up': 0.5, 'down': 0.5}
    """

    _hdf5_format_ = "PesBlockFit"

    def __init__(self, blocks: Blocks[Fit | FitBatch]) -> None:
        self._blocks = blocks

    def __len__(self) -> int:
        return len(self._blocks.items)

    def __iter__(self) -> Iterator[BlockName]:
        return iter(self._blocks.items)

    def __getitem__(self, name: Any) -> Fit | Any:
        if name not in self._blocks.items:
            raise KeyError(f"no block {name!r}; {suggestion(name, map(str, self))}")
        return self._blocks.items[name]

    def __call__(self, z: ArrayLike) -> ByBlock[Array]:
        """The values of each block at complex points."""
        return self._each(lambda fit: fit(z))

    @property
    def poles(self) -> ByBlock[Array]:
        """:attr:`Fit.poles` of each block."""
        return self._each(lambda fit: fit.poles)

    @property
    def weights(self) -> ByBlock[Array]:
        """:attr:`Fit.weights` of each block."""
        return self._each(lambda fit: fit.weights)

    @property
    def constant(self) -> ByBlock[Array]:
        """:attr:`Fit.constant` of each block."""
        return self._each(lambda fit: fit.constant)

    @property
    def damping(self) -> ByBlock[Array]:
        """:attr:`Fit.damping` of each block."""
        return self._each(lambda fit: fit.damping)

    @property
    def static(self) -> ByBlock[Array]:
        """:attr:`Fit.static` of each block."""
        return self._each(lambda fit: fit.static)

    @property
    def statistic(self) -> ByBlock[str]:
        """:attr:`Fit.statistic` of each block."""
        return self._each(lambda fit: fit.statistic)

    @property
    def kind(self) -> ByBlock[str]:
        """:attr:`Fit.kind` of each block."""
        return self._each(lambda fit: fit.kind)

    @property
    def spectrum(self) -> ByBlock[str]:
        """:attr:`Fit.spectrum` of each block."""
        return self._each(lambda fit: fit.spectrum)

    @property
    def chi2(self) -> ByBlock[float]:
        """:attr:`Fit.chi2` of each block."""
        return self._each(lambda fit: fit.chi2)

    @property
    def converged(self) -> bool:
        """Whether all blocks converged."""
        return all(fit is not None and fit.converged for block in self.values() for fit in _members(block))

    @property
    def reasons(self) -> tuple[str, ...]:
        """The reasons of all blocks, each behind the name of its block."""
        return self._lines(lambda fit: fit.reasons)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all blocks, each behind the name of its block."""
        return self._lines(lambda fit: fit.warnings)

    def residuals(self) -> ByBlock[tuple[Array, Array, Array]]:
        """:meth:`Fit.residuals` of each block."""
        return self._each(lambda fit: fit.residuals())

    def to_gf(self, mesh: Any, *, eta: float | None = None) -> Any:
        """A BlockGf or Block2Gf; see :meth:`Fit.to_gf`."""
        blocks = self._each(lambda fit: fit.to_gf(mesh, eta=eta), copy=lambda gf: gf.copy())
        return build_blocks(Blocks(blocks, self._blocks.name))

    def spectral_function(self, omega: ArrayLike, eta: float | None = None) -> ByBlock[Array]:
        """:meth:`Fit.spectral_function` of each block."""
        return self._each(lambda fit: fit.spectral_function(omega, eta))

    def conductivity(self, omega: ArrayLike, *, eta: float | None = None) -> ByBlock[Array]:
        """:meth:`Fit.conductivity` of each block."""
        return self._each(lambda fit: fit.conductivity(omega, eta=eta))

    def structure_factor(self, omega: ArrayLike, *, eta: float | None = None) -> ByBlock[Array]:
        """:meth:`Fit.structure_factor` of each block."""
        return self._each(lambda fit: fit.structure_factor(omega, eta=eta))

    def bounds(
        self, omega: ArrayLike, *, eta: float, confidence: float = 0.95
    ) -> ByBlock[tuple[Array, Array]]:
        """:meth:`Fit.bounds` of each block."""
        return self._each(lambda fit: fit.bounds(omega, eta=eta, confidence=confidence))

    def quasiparticle_weight(self) -> ByBlock[Array]:
        """:meth:`Fit.quasiparticle_weight` of each block."""
        found = self._each(lambda fit: fit._weight_and_doubt())
        for names, _ in distinct_blocks(self):
            if (doubt := found[names[0]][1]) is not None:
                warnings.warn(joint_label(names) + doubt, FitWarning, stacklevel=2)
        return {name: weight for name, (weight, _) in found.items()}

    def scattering_rate(self) -> ByBlock[Array]:
        """:meth:`Fit.scattering_rate` of each block."""
        return self._each(lambda fit: fit.scattering_rate())

    def draw(self, n: int, *, seed: Seed = None) -> list[BlockFit]:
        """``n`` draws of all blocks, which are independent unless degenerate; see :meth:`Fit.draw`."""
        rng, columns = generator(n, seed), {}
        for names, fit in progress(distinct_blocks(self), "fit"):
            columns.update(dict.fromkeys(names, fit.draw(n, seed=rng)))
        return [
            BlockFit(Blocks({name: columns[name][i] for name in self}, self._blocks.name)) for i in range(n)
        ]

    def estimate(
        self,
        function: Callable[[BlockFit], Any],
        n: int = 100,
        seed: Seed = None,
        *,
        workers: int = 1,
        comm: Any = None,
    ) -> Estimate:
        """As :meth:`Fit.estimate`, for a function of all blocks together."""
        return estimate(self, function, n, seed, workers, comm)

    def __repr__(self) -> str:
        return f"<BlockFit: {', '.join(map(repr, self))}>"

    def __str__(self) -> str:
        return "\n".join(f"{joined_names(names)}: {fit}" for names, fit in distinct_blocks(self))

    def __reduce_to_dict__(self) -> dict[str, Any]:
        names = [list(name) if isinstance(name, tuple) else name for name in self]
        name = self._blocks.name or "G"
        return {"format_version": FORMAT_VERSION, "name": name, "names": names, "fits": list(self.values())}

    @classmethod
    def __factory_from_dict__(cls, name: str, stored: dict[str, Any]) -> BlockFit:
        check_version(stored)
        names = [n if isinstance(n, str) else (n[0], n[1]) for n in stored["names"]]
        fits: list[Fit | FitBatch] = []
        for fit in stored["fits"]:  # Each block is stored in full, and copies become one fit again.
            fits.append(next((earlier for earlier in fits if _are_copies(earlier, fit)), fit))
        return cls(Blocks(dict(zip(names, fits, strict=True)), stored["name"]))

    def _plot_(self, options: dict[str, Any]) -> list[dict[str, Any]]:
        """TRIQS's protocol for `oplot`."""
        blocks = distinct_blocks(self)
        windows = [window_of(fit) for _, fit in blocks if isinstance(fit, Fit)] or [(0.0, 0.0)]
        shared = {"x_window": (np.min(windows), np.max(windows))} | options
        return [
            curve
            for names, fit in blocks
            for curve in fit._plot_(
                shared | {"name": f"{options.get('name', '')} {joined_names(names)}".strip()}
            )
        ]

    def _each(self, function: Callable[[Any], T], copy: Callable[[T], T] = deepcopy) -> ByBlock[T]:
        """The function of each block. Degenerate ones get copies, which the user may change one by one."""
        results = {}
        for (first, *others), fit in distinct_blocks(self):
            results[first] = function(fit)
            results.update({name: copy(results[first]) for name in others})
        return {name: results[name] for name in self}

    def _lines(self, lines_of: Callable[[Fit], tuple[str, ...]]) -> tuple[str, ...]:
        return tuple(
            joint_label(names) + f"member {index}: " * isinstance(block, FitBatch) + line
            for names, block in distinct_blocks(self)
            for index, fit in enumerate(_members(block))
            for line in (() if fit is None else lines_of(fit))
        )


AnyFit = Fit | FitBatch | BlockFit
STORED_CLASSES = (Fit, FitBatch, BlockFit)


def by_block(fit: AnyFit) -> Blocks[Fit | FitBatch]:
    return fit._blocks if isinstance(fit, BlockFit) else Blocks({None: fit})


def distinct_blocks(fit: AnyFit) -> list[tuple[tuple[BlockName, ...], Fit | FitBatch]]:
    """Each block's fit once, with the names of all the blocks that share it."""
    blocks, names = by_block(fit).items, dict[int, list[BlockName]]()
    for name, block in blocks.items():
        names.setdefault(id(block), []).append(name)
    return [(tuple(sharing), blocks[sharing[0]]) for sharing in names.values()]


def _members(block: Fit | FitBatch) -> list[Fit | None]:
    return [block] if isinstance(block, Fit) else list(block)


def _are_copies(one: Fit | FitBatch | None, other: Fit | FitBatch | None) -> bool:
    if isinstance(one, FitBatch) and isinstance(other, FitBatch):
        return len(one) == len(other) and one.failures == other.failures and all(map(_are_copies, one, other))
    if isinstance(one, Fit) and isinstance(other, Fit):
        if one.chi2 != other.chi2:
            return False
        mine, theirs = one.__reduce_to_dict__(), other.__reduce_to_dict__()
        return mine.keys() == theirs.keys() and all(np.array_equal(mine[key], theirs[key]) for key in mine)
    return one is other

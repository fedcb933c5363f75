"""Plain arrays and their layout: what is read from TRIQS objects and from files alike."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import isqrt
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from .errors import InputError
from .numerics.linalg.hermitian import Array
from .numerics.problem.axes import Axis

BlockName: TypeAlias = str | tuple[str, str] | None  # of a BlockGf, a Block2Gf or a lone Gf
IndexOrder: TypeAlias = tuple[int, ...]  # of four indices: the two that make a row, then those of a column
T = TypeVar("T")
GRID_ROUNDING = 1e-4  # relative; frequencies are seldom typed with fewer than five digits


@dataclass(frozen=True, eq=False)
class Product:
    """The components of a product mesh other than the imaginary axis."""

    meshes: tuple[Any, ...]  # TRIQS meshes, or their groups in an archive
    shape: tuple[int, ...]
    position: int  # of the imaginary axis among all components

    def unflatten(self, stack: Array) -> Array:
        """From (members, points, ...) to the order of the product mesh."""
        return np.moveaxis(stack.reshape(*self.shape, *stack.shape[1:]), len(self.shape), self.position)


@dataclass(frozen=True, eq=False)
class Measured:
    """What a solver says of one block of its self-energy. The data may refute it."""

    constant: Array | None = None  # the Hartree term, (d, d)
    norm: Array | None = None  # the coefficient of 1/iω, (d, d)
    notes: tuple[str, ...] = ()  # where Σ comes from, and why a moment is missing


def mean_measured(runs: Sequence[Measured | None]) -> Measured | None:
    """The mean of each moment, if all runs have it."""
    if not any(runs):
        return None
    measured = [run or Measured() for run in runs]

    def mean(moments: list[Array | None]) -> Array | None:
        known = [moment for moment in moments if moment is not None]
        return np.mean(known, axis=0) if len(known) == len(moments) else None

    notes = tuple(dict.fromkeys(note for run in measured for note in run.notes))
    return Measured(mean([run.constant for run in measured]), mean([run.norm for run in measured]), notes)


@dataclass(frozen=True, eq=False)
class Sampled:
    """One block of a Green's function. On a product mesh, `data` is (members, points, ...).

    If there are several runs, `data` is their mean, and `runs` holds them on an axis before the points.
    """

    axis: Axis
    data: Array
    product: Product | None = None
    error: Array | None = None
    runs: Array | None = None
    measured: Measured | None = None  # only for a self-energy that comes from a solver

    def is_covariance(self, error: Array) -> bool:
        """Whether this error is a covariance between the points, and not an array of error bars."""
        count, shapes = (
            len(self.axis.points),
            (self.data.shape, self.data.shape[:2] if self.product else None),
        )
        return error.shape not in shapes and error.shape in ((count, count), (2 * count, 2 * count))


@dataclass(frozen=True, eq=False)
class Blocks(Generic[T]):
    """One value for each block, in the blocks' order. A lone Gf has the one name None."""

    items: dict[BlockName, T]
    name: str = "G"


def to_pairs(values: Array, order: IndexOrder) -> Array:
    """From (..., d, d, d, d) to matrices (..., d², d²) between pairs of orbitals."""
    size = values.shape[-1] ** 2
    return np.moveaxis(values, [i - 4 for i in order], range(-4, 0)).reshape(*values.shape[:-4], size, size)


def from_pairs(matrices: Array, order: IndexOrder | None) -> Array:
    """The inverse of `to_pairs`. Without an order, the values never had four indices."""
    if order is None:
        return matrices
    values = matrices.reshape(matrices.shape[:-2] + (isqrt(matrices.shape[-1]),) * 4)
    return np.moveaxis(values, range(-4, 0), [i - 4 for i in order])


def pair_names(names: Iterable[BlockName]) -> tuple[list[str], list[str]]:
    """The two lists of names of a Block2Gf, in order. For other blocks both are empty."""
    pairs = [name for name in names if isinstance(name, tuple)]
    return list(dict.fromkeys(a for a, _ in pairs)), list(dict.fromkeys(b for _, b in pairs))


def label(block: BlockName) -> str:
    """The start of a message about this block."""
    return "" if block is None else f"block {block!r}: "


def joined_names(names: Iterable[BlockName]) -> str:
    """The title of blocks that share one fit. It is empty for a lone Gf."""
    return ", ".join(str(name) for name in names if name is not None)


def joint_label(names: Sequence[BlockName]) -> str:
    """The start of a message about blocks that share one fit."""
    return label(names[0]) if len(names) == 1 else f"blocks {', '.join(map(repr, names))}: "


@contextmanager
def naming(block: BlockName) -> Iterator[None]:
    """Put the name of this block in front of any `InputError`."""
    try:
        yield
    except InputError as fault:
        raise InputError(f"{label(block)}{fault}") from None


def as_runs(runs: Sequence[Blocks[Sampled]], names: Sequence[str]) -> Blocks[Sampled]:
    """Join independent measurements of one function. Messages refer to them by these names."""
    first = runs[0]
    if len(runs) == 1:
        return first
    for run, name in zip(runs, names, strict=True):
        if run.items.keys() != first.items.keys():
            raise InputError(
                f"{name} has other blocks than {names[0]}: {_listed(run)} and {_listed(first)}; "
                "pass runs of the same function"
            )
        for block, sampled in run.items.items():
            if difference := layout_difference(sampled, first.items[block]):
                raise InputError(
                    f"{label(block)}{name} has another {difference} than {names[0]}; pass runs that match"
                )
    items = {}
    for block, sampled in first.items.items():
        position = 0 if sampled.product is None else 1
        stack = np.stack([run.items[block].data for run in runs], axis=position)
        measured = mean_measured([run.items[block].measured for run in runs])
        items[block] = Sampled(
            sampled.axis, stack.mean(axis=position), sampled.product, None, stack, measured
        )
    return Blocks(items, first.name)


def _listed(blocks: Blocks[Sampled]) -> str:
    return "a lone Gf" if None in blocks.items else str(list(blocks.items))


def layout_difference(one: Sampled, other: Sampled) -> str | None:
    """What keeps two blocks from being measurements of one function, if anything does."""

    def layout(sampled: Sampled) -> tuple[Any, ...]:
        axis, product = sampled.axis, sampled.product
        others = product and (product.position, product.shape, product.meshes)
        return axis.domain, axis.boson, axis.beta, axis.points.tolist(), others

    if layout(one) != layout(other):
        return "mesh"
    return "target shape" if one.data.shape != other.data.shape else None


def from_components(
    axes: list[Axis | None], meshes: list[Any], data: Array, dlr_energies: Array | None = None
) -> Sampled:
    """A function on a mesh with these components, exactly one of which is an imaginary axis.

    With `dlr_energies`, the data are the coefficients of poles there, and are evaluated on that axis.
    """
    found = [(position, axis) for position, axis in enumerate(axes) if axis is not None]
    if len(found) != 1:
        raise InputError(
            f"the mesh has {len(found)} imaginary-axis components; pass a function of one "
            "Matsubara frequency, imaginary time, Legendre order or DLR node"
        )
    position, axis = found[0]
    # A symmetrized DLR may have one more Matsubara node than it has coefficients.
    count = len(axis.points if dlr_energies is None else dlr_energies)
    if data.ndim < len(axes) or data.shape[position] != count:
        raise InputError(f"the mesh has {count} points, but the data have the shape {data.shape}")
    if dlr_energies is not None:
        data = np.moveaxis(np.tensordot(_dlr_kernel(axis, dlr_energies), data, (0, position)), 0, position)
    if len(axes) == 1:
        return Sampled(axis, data)
    data = np.moveaxis(data, position, len(axes) - 1)
    product = Product(
        tuple(meshes[:position] + meshes[position + 1 :]), data.shape[: len(axes) - 1], position
    )
    return Sampled(axis, data.reshape(-1, *data.shape[len(axes) - 1 :]), product)


def _dlr_kernel(axis: Axis, energies: Array) -> Array:
    kernel = axis.kernel(energies).view(complex)
    if not axis.boson:
        return kernel
    # TRIQS expands bosons in the fermionic kernel of imaginary time as well.
    half = axis.beta * energies / 2
    ratio = np.divide(np.tanh(half), half, out=np.ones(len(half)), where=half != 0)
    return kernel * (axis.beta / 2 * ratio)[:, None]


def already_real() -> InputError:
    return InputError("the function is already on the real axis; pass one on an imaginary-axis mesh")

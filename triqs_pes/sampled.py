"""What both edges, TRIQS objects and files, hand to the rest: plain arrays and their layout."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from .errors import InputError
from .numerics.linalg.hermitian import Array
from .numerics.problem.axes import Axis

BlockName: TypeAlias = str | tuple[str, str] | None  # of a BlockGf, a Block2Gf or a lone Gf
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Product:
    """The components of a product mesh other than the imaginary axis."""

    meshes: tuple[Any, ...]  # in whichever form their edge writes them back
    shape: tuple[int, ...]
    position: int  # of the imaginary axis among all components

    def unflatten(self, stack: Array) -> Array:
        """From (members, points, ...) to the order of the product mesh."""
        return np.moveaxis(stack.reshape(*self.shape, *stack.shape[1:]), len(self.shape), self.position)


@dataclass(frozen=True, eq=False)
class Sampled:
    """One block of a Green's function. On a product mesh, `data` is (members, points, ...)."""

    axis: Axis
    data: Array
    product: Product | None = None
    error: Array | None = None


@dataclass(frozen=True, eq=False)
class Blocks(Generic[T]):
    """One value for each block, in the blocks' order. A lone Gf has the one name None."""

    items: dict[BlockName, T]
    name: str = "G"


def pair_names(names: Iterable[BlockName]) -> tuple[list[str], list[str]]:
    """The two lists of names of a Block2Gf, in order. For other blocks both are empty."""
    pairs = [name for name in names if isinstance(name, tuple)]
    return list(dict.fromkeys(a for a, _ in pairs)), list(dict.fromkeys(b for _, b in pairs))


def label(block: BlockName) -> str:
    """The start of a message about this block."""
    return "" if block is None else f"block {block!r}: "


@contextmanager
def naming(block: BlockName) -> Iterator[None]:
    """Name this block in any fault of the input."""
    try:
        yield
    except InputError as fault:
        raise InputError(f"{label(block)}{fault}") from None


def from_components(axes: list[Axis | None], meshes: list[Any], data: Array) -> Sampled:
    """A function on a mesh with these components, exactly one of which is an imaginary axis."""
    found = [(position, axis) for position, axis in enumerate(axes) if axis is not None]
    if len(found) != 1:
        raise InputError(
            f"the mesh has {len(found)} imaginary-axis components; pass a function of one "
            "Matsubara frequency, imaginary time, Legendre order or DLR node"
        )
    position, axis = found[0]
    if data.ndim < len(axes) or data.shape[position] != len(axis.points):
        raise InputError(f"the mesh has {len(axis.points)} points, but the data have the shape {data.shape}")
    if len(axes) == 1:
        return Sampled(axis, data)
    data = np.moveaxis(data, position, len(axes) - 1)
    product = Product(
        tuple(meshes[:position] + meshes[position + 1 :]), data.shape[: len(axes) - 1], position
    )
    return Sampled(axis, data.reshape(-1, *data.shape[len(axes) - 1 :]), product)


def from_dlr_coefficients(sampled: Sampled, energies: Array) -> Sampled:
    """Evaluate DLR coefficients, whose poles lie at `energies`, on the sampled frequencies."""
    axis = sampled.axis
    kernel = axis.kernel(energies).view(complex)
    if axis.boson:  # TRIQS expands bosons in the fermionic kernel of imaginary time as well
        kernel = kernel * (np.tanh(axis.beta * energies / 2) / energies)[:, None]
    position = 0 if sampled.product is None else 1
    data = np.moveaxis(np.tensordot(kernel.T, sampled.data, (1, position)), 0, position)
    return Sampled(axis, data, sampled.product)


def already_real() -> InputError:
    return InputError("the function is already on the real axis; pass one on an imaginary-axis mesh")

"""What a reader is told about a file, and what it finds there."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis, Domain
from ..sampled import BlockName, Blocks, Sampled

SizeCheck: TypeAlias = Callable[[tuple[int, ...]], None]  # sees (points, ...) before the values are read
LARGEST = 1e100  # of any number in a file: its square is still finite
MOST_NAMES_SHOWN = 8  # so that they fit on a line or two


@dataclass(frozen=True)
class Stated:
    """By flags, or by a file's own header. None is whatever the numbers establish."""

    domain: Domain | None = None
    beta: float | None = None
    statistic: str | None = None
    columns: tuple[str, ...] | None = None
    is_green: bool = False  # named G, Σ or Δ, so that a positive sign does not make it a susceptibility
    insists: bool = False  # on the domain, by a flag; a header's "ω" may be a real frequency too


@dataclass(frozen=True, eq=False)
class Source:
    blocks: Blocks[Sampled]
    notes: tuple[str, ...] = ()  # how the file was read, beyond what the blocks show
    kind: str | None = None  # where the file says
    norm: dict[BlockName, Array] | None = None
    used_overlap: bool = False

    def __str__(self) -> str:
        items = self.blocks.items
        if not items:
            return "no blocks"
        first = next(iter(items.values()))
        shapes = {name: _target(sampled) for name, sampled in items.items()}
        content = shapes.get(None) or ", ".join(
            f"{name} ({shape})" for name, shape in list(shapes.items())[:MOST_NAMES_SHOWN]
        )
        if len(items) > MOST_NAMES_SHOWN:
            content += f" and {len(items) - MOST_NAMES_SHOWN} more"
        if first.product is not None:
            content += f", at each of {len(first.data)} k-points"
        return "\n  ".join([f"{_describe_axis(first.axis)}; {content}", *self.notes])


def _target(sampled: Sampled) -> str:
    return "x".join(map(str, sampled.data.shape[1 if sampled.product is None else 2 :])) or "scalar"


def _describe_axis(axis: Axis) -> str:
    points = {"frequency": "imaginary frequencies", "time": "imaginary times", "legendre": "Legendre orders"}
    text = f"{'bosonic' if axis.boson else 'fermionic'}, {len(axis.points)} {points[axis.domain]}"
    return f"{text}, beta = {axis.beta:.6g}" if axis.beta else text

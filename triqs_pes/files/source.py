"""What a reader is told about a file, and what it finds there."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from ..errors import InputError
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Domain
from ..sampled import BlockName, Blocks, Sampled

ByBlock: TypeAlias = dict[BlockName, Array]
# A reader calls this with the shape (points, ...) before it reads the values. It refuses what is too large.
SizeCheck: TypeAlias = Callable[[tuple[int, ...]], None]
# This turns real frequencies, and the values of each block there, into the content of a file.
Formatter: TypeAlias = Callable[[Array, ByBlock], bytes]
MAX_BYTES = 32 * 2**30  # of one array, which is read into memory whole
LARGEST = 1e100  # of any number in a file, so that its square is still finite
MOST_NAMES_SHOWN = 8  # so that they fit on a line or two
POINT_NAMES = {"frequency": "imaginary frequencies", "time": "imaginary times", "legendre": "Legendre orders"}


def check_memory(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{name} holds more than {MAX_BYTES >> 30} GiB; split it into smaller functions")


@dataclass(frozen=True)
class Stated:
    """What the flags, or the file's own header, say about a file. None leaves it to the numbers."""

    domain: Domain | None = None
    beta: float | None = None
    statistic: str | None = None
    columns: tuple[str, ...] | None = None
    matrix: str | None = None  # "rows" or "columns", if the functions of a table are entries in that order
    time_unit: str | None = None  # "tau" or "tau/beta"
    symmetric: bool = False
    is_green: bool = False  # It is named G, Σ or Δ, so a positive sign does not make it a susceptibility.
    domain_is_flag: bool = False  # A flag is believed, whereas a header's "ω" may be a real frequency.


@dataclass(frozen=True, eq=False)
class Source:
    """A function, and all else that its file says about it."""

    blocks: Blocks[Sampled]
    notes: tuple[str, ...] = ()  # These tell the user how the file was read.
    options: dict[str, Any] = field(default_factory=dict)  # of the fit, such as `kind`
    # The solver's own `constant` and `norm` of a self-energy. The data may contradict them.
    moments: dict[str, ByBlock] = field(default_factory=dict)
    formats: dict[str, Formatter] = field(default_factory=dict)  # in which the solver takes a result back

    def __str__(self) -> str:
        items = self.blocks.items
        if not items:
            return "no blocks"
        first = next(iter(items.values()))
        shapes = [f"{name} ({_target(sampled)})" for name, sampled in items.items()]
        content = _target(first) if None in items else ", ".join(shapes[:MOST_NAMES_SHOWN])
        if len(items) > MOST_NAMES_SHOWN:
            content += f" and {len(items) - MOST_NAMES_SHOWN} more"
        if first.product is not None:
            content += f", at each of {len(first.data)} k-points"
        axis = first.axis
        points = f"{'bosonic' if axis.boson else 'fermionic'}, {len(axis.points)} {POINT_NAMES[axis.domain]}"
        points += f", beta = {axis.beta:.6g}" if axis.beta else ""
        return "\n  ".join([f"{points}; {content}", *self.notes])


def _target(sampled: Sampled) -> str:
    return "x".join(map(str, sampled.data.shape[1 if sampled.product is None else 2 :])) or "scalar"

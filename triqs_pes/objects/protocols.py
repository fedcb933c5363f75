"""TRIQS's classes as a type checker sees them, whether or not TRIQS is installed."""

from collections.abc import Iterator
from typing import Any, Protocol


class GfLike(Protocol):
    """A Gf."""

    @property
    def mesh(self) -> Any: ...

    @property
    def data(self) -> Any: ...


class BlocksLike(Protocol):
    """A BlockGf or a Block2Gf."""

    @property
    def name(self) -> Any: ...

    def __iter__(self) -> Iterator[Any]: ...

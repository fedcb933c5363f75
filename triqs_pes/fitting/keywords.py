"""The options as type checkers, editors and help() see them. The docstring of `fit` describes each."""

import inspect
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields
from typing import Any, Literal, TypeAlias, TypedDict, TypeVar, get_args, get_type_hints

from numpy.typing import ArrayLike

from ..inputs.options import CHOICE_TYPES, Channel, Kind, Options, Solver, Spectrum, parse_options
from ..objects.protocols import BlocksLike, GfLike
from ..results.containers import AnyFit

if sys.version_info >= (3, 11):
    from typing import Unpack as Unpack
else:
    from typing_extensions import Unpack as Unpack

Function = TypeVar("Function", bound=Callable[..., Any])

Domain: TypeAlias = Literal["frequency", "time", "tau", "tau/beta", "legendre"]
Statistic: TypeAlias = Literal["fermion", "boson", "Fermion", "Boson"]
Numbers: TypeAlias = ArrayLike | Mapping[Any, ArrayLike | None]  # for all blocks, or by block
Prior: TypeAlias = tuple[ArrayLike, ArrayLike] | GfLike | AnyFit


class ProjectArrayOptions(TypedDict, total=False):
    kind: Kind | None
    error: Numbers | GfLike | BlocksLike | None
    moments: Numbers | None
    norm: Numbers | None
    constant: Numbers | None
    static: Numbers | None
    symmetric: bool | None
    max_frequency: float | None
    samples: bool | None
    diagonal: bool | None
    channel: Channel | None
    solver: Solver | None


class RelaxOptions(ProjectArrayOptions, total=False):
    max_poles: int | None


class ArrayOptions(RelaxOptions, total=False):
    spectrum: Spectrum | None
    prior: Prior | BlocksLike | Mapping[Any, Prior | None] | None
    start: AnyFit | Mapping[Any, AnyFit | None] | None
    project: bool | None


class ProjectOptions(ProjectArrayOptions, total=False):
    degenerate: Collection[Collection[str | tuple[str, str]]] | None


class FitOptions(ArrayOptions, ProjectOptions, total=False):
    """The options of :func:`fit`, for a type checker: ``options: pes.FitOptions = {"kind": "green"}``."""


def parse(given: Mapping[str, Any], taken: type) -> Options:
    """Check the options of a call that takes those of the TypedDict `taken`."""
    return parse_options(given, tuple(FitOptions.__annotations__.keys() - taken.__annotations__.keys()))


def shows_options(function: Function) -> Function:
    """Let help() list each option with its choices and default, in place of `**options: Unpack[...]`."""
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    (taken,) = get_args(get_type_hints(function)[rest.name])
    options = [
        inspect.Parameter(
            field.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=field.default,
            annotation=CHOICE_TYPES.get(field.name, inspect.Parameter.empty),
        )
        for field in fields(Options)
        if field.name in taken.__annotations__
    ]
    function.__signature__ = signature.replace(parameters=named + options)  # type: ignore[attr-defined]
    return function

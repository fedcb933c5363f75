"""The options that every entry point shares."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from ..errors import InputError, suggestion

Kind: TypeAlias = Literal["auto", "green", "self_energy", "hybridization", "susceptibility"]
Spectrum: TypeAlias = Literal["auto", "discrete", "continuous"]
Solver: TypeAlias = Literal["tuned", "cvxpy"]
Channel: TypeAlias = Literal["auto", "particle-hole", "particle-particle", "vertical"]
CHOICE_TYPES = {"kind": Kind, "spectrum": Spectrum, "solver": Solver, "channel": Channel}
CHOICES = {name: get_args(choices) for name, choices in CHOICE_TYPES.items()}
MATRIX_OPTIONS = ("norm", "constant", "static")  # each is a number, a diagonal or a matrix


@dataclass(frozen=True, eq=False)
class Options:
    kind: str = "auto"
    spectrum: str = "auto"
    error: Any = None
    norm: Any = None
    constant: Any = None
    static: Any = None
    symmetric: bool = False
    max_frequency: float | None = None
    samples: bool = False
    diagonal: bool = False
    project: bool = True
    max_poles: int | None = None
    solver: str = "tuned"
    start: Any = None
    prior: Any = None  # the numerics get None or (omega, A), as `with_prior_curve` leaves it
    channel: str = "auto"
    moments: Any = None  # the numerics get them as `constant` and `norm`
    degenerate: Any = None  # the numerics get such blocks as runs

    @property
    def wants_poles(self) -> bool:
        return self.spectrum == "discrete" or self.pole_option is not None

    @property
    def pole_option(self) -> str | None:
        """The name of a given option that makes sense only for a discrete spectrum, if there is one."""
        if self.max_poles is not None:
            return "max_poles"
        return "project=False" if not self.project else "solver='cvxpy'" if self.solver == "cvxpy" else None


def parse_options(given: Mapping[str, Any], unused: tuple[str, ...] = ()) -> Options:
    """Check keyword arguments. None stands for an option's default."""
    known = [field.name for field in fields(Options) if field.name not in unused]
    for name in given:
        if name not in known:
            raise InputError(f"there is no option {name!r} here; {suggestion(name, known)}")
    options = Options(**{name: value for name, value in given.items() if value is not None})
    for name, choices in CHOICES.items():
        check_choice(name, getattr(options, name), choices)
    for name in ("diagonal", "project", "samples", "symmetric"):
        if not isinstance(getattr(options, name), bool | np.bool_):
            raise InputError(f"{name} is {getattr(options, name)!r}; pass True or False")
    if options.max_poles is not None:
        check_count("max_poles", options.max_poles)
    if options.max_frequency is not None:
        check_positive("max_frequency", options.max_frequency)
    if options.spectrum == "continuous" and options.pole_option:
        raise InputError(f"{options.pole_option} fits poles, so it excludes spectrum='continuous'; drop one")
    if options.prior is not None and (options.spectrum == "discrete" or options.pole_option):
        other = options.pole_option or "spectrum='discrete'"
        raise InputError(
            f"prior shapes a continuum, so it excludes {other}; drop one, or pass a fit as start"
        )
    if options.moments is not None and (options.constant is not None or options.norm is not None):
        raise InputError("moments holds the constant and the norm; pass either moments or those two")
    if options.constant is not None and options.kind in ("green", "susceptibility"):
        raise InputError(f"kind={options.kind!r} has no constant; drop constant, or pass kind='self_energy'")
    return options


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise InputError(f"{name} cannot be {value!r}; {suggestion(value, choices)}")


def check_positive(name: str, value: Any) -> None:
    if isinstance(value, bool) or not (isinstance(value, Real) and float(value) > 0):
        raise InputError(f"{name} is {value!r}; pass a positive number")


def check_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; pass a whole number of at least {least}")

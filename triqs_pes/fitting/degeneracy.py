"""Blocks that are fitted as one: those that the user calls degenerate, and those with identical data."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..inputs.options import MATRIX_OPTIONS, Options
from ..inputs.validation import ROUNDING, numeric
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.conventions import SINGLE_PRECISION
from ..sampled import BlockName, Sampled, layout_difference, mean_measured
from .equality import compare_blocks
from .notes import Notes, reason

FORM = "pass lists of block names, such as [['up', 'down']]"


@dataclass(frozen=True, eq=False)
class Group:
    """Blocks that share one fit, with the data and the options of that fit."""

    names: tuple[BlockName, ...]
    sampled: Sampled
    options: Options
    notes: Notes = Notes()


def group_blocks(blocks: Sequence[Group], degenerate: Any) -> list[Group]:
    """Join single blocks into groups, in the order of the first block of each."""
    by_name = {block.names[0]: block for block in blocks}
    stated = _read_degenerate(degenerate, by_name)
    alone = [block for name, block in by_name.items() if not any(name in names for names in stated)]
    place = list(by_name).index
    groups = [_as_runs([by_name[name] for name in names]) for names in stated] + alone
    groups.sort(key=lambda group: place(group.names[0]))
    joined = map(_as_copies, _sets_of_copies(groups, compare_options=True))
    return [replace(group, names=tuple(sorted(group.names, key=place))) for group in joined]


def _read_degenerate(given: Any, known: Collection[BlockName]) -> list[list[BlockName]]:
    """Each set of two or more degenerate blocks, in the blocks' order."""

    def is_name(entry: Any) -> bool:
        return isinstance(entry, str) or any(entry == name for name in known if isinstance(entry, tuple))

    if given is None:
        return []
    if isinstance(given, str | Mapping) or not isinstance(given, Collection):
        raise InputError(f"degenerate is {given!r}; {FORM}")
    if len(given) and None in known:
        raise InputError("degenerate names blocks, but this function has none; pass a BlockGf, or drop it")
    sets, seen = [], set()
    for names in [given] if all(map(is_name, given)) else given:
        if is_name(names) or not isinstance(names, Collection):
            raise InputError(f"degenerate holds {names!r}; {FORM}")
        if isinstance(names, Mapping):
            _check_unrotated(names)
        for name in names:
            if not is_name(name) or name not in known:
                raise InputError(f"degenerate names no block {name!r}; {suggestion(name, map(str, known))}")
            if name in seen:
                raise InputError(f"degenerate names the block {name!r} twice; put it into one list")
            seen.add(name)
        sets.append([name for name in known if name in list(names)])
    return [names for names in sets if len(names) > 1]


def _check_unrotated(frames: Mapping[Any, Any]) -> None:
    """dft_tools' `deg_shells` may give each block a unitary matrix, and say whether to transpose it."""
    for name, frame in frames.items():
        if not isinstance(frame, list | tuple) or len(frame) != 2:
            raise InputError(f"degenerate holds a dict that is not one of dft_tools' deg_shells; {FORM}")
        rotation = np.atleast_2d(numeric("degenerate", frame[0]))
        is_phase = np.abs(rotation - rotation[0, 0] * np.eye(*rotation.shape)).max() < SINGLE_PRECISION
        if not is_phase or (frame[1] and len(rotation) > 1):
            raise InputError(
                f"the block {name!r} is degenerate only after a rotation or a transposition, which "
                "degenerate cannot apply; symmetrize the function first, and leave that list out"
            )


def _sets_of_copies(blocks: Sequence[Group], compare_options: bool) -> list[list[Group]]:
    sets: list[list[Group]] = []
    for block in blocks:
        for copies in sets:
            if _same_data(block.sampled, copies[0].sampled) and (
                not compare_options or _same_statements(block.options, copies[0].options)
            ):
                copies.append(block)
                break
        else:
            sets.append([block])
    return sets


def _same_data(one: Sampled, other: Sampled) -> bool:
    return _same(one.data, other.data) and _same(one.runs, other.runs) and not layout_difference(one, other)


def _same_statements(one: Options, other: Options) -> bool:
    """A start is only a guess, and moments are measured, so neither tells identical data apart."""
    return np.shape(one.moments) == np.shape(other.moments) and all(
        _same(getattr(one, key), getattr(other, key)) for key in ("error", "prior", *MATRIX_OPTIONS)
    )


def _same(one: Any, other: Any) -> bool:
    """Whether two values are one object, or numbers that differ at most by rounding."""
    if one is other:
        return True
    if isinstance(one, tuple | list) and isinstance(other, tuple | list):
        return len(one) == len(other) and all(map(_same, one, other))
    if not all(isinstance(value, np.ndarray | np.number | int | float | complex) for value in (one, other)):
        return False
    one, other = np.asarray(one), np.asarray(other)
    if one.shape != other.shape or not {one.dtype.kind, other.dtype.kind} <= set("iufc"):
        return False
    with np.errstate(invalid="ignore"):  # infinities are refused later, by name
        return bool(np.abs(one - other).max(initial=0) <= ROUNDING * np.abs(one).max(initial=0) < np.inf)


def _as_copies(copies: Sequence[Group]) -> Group:
    if len(copies) == 1:
        return copies[0]
    names = tuple(name for block in copies for name in block.names)
    sampled = replace(copies[0].sampled, measured=mean_measured([block.sampled.measured for block in copies]))
    return Group(names, sampled, _mean_options(copies), copies[0].notes)


def _as_runs(blocks: Sequence[Group]) -> Group:
    """Degenerate blocks are measurements of one function. Copies among them count once."""
    first = blocks[0]
    for block in blocks:
        if difference := layout_difference(block.sampled, first.sampled):
            raise InputError(
                f"the block {block.names[0]!r} has another {difference} than {first.names[0]!r}, "
                "so they cannot be degenerate; part them"
            )
    group = _as_copies(blocks)
    distinct = [copies[0] for copies in _sets_of_copies(blocks, compare_options=False)]
    if len(distinct) == 1:
        return group
    position = 0 if first.sampled.product is None else 1
    data = np.stack([block.sampled.data for block in distinct], axis=position)
    error = _error_of_mean(distinct)
    runs = data if error is None else None
    if first.sampled.runs is not None:  # run by run, so that a drift from run to run still shows
        runs = np.stack([np.asarray(block.sampled.runs) for block in distinct], axis=position + 1)
        runs = runs.reshape(*data.shape[:position], -1, *data.shape[position + 1 :])
    sampled = replace(group.sampled, data=data.mean(axis=position), runs=runs)
    options = replace(group.options, error=error)
    use = "averaged" if runs is None else "taken as runs"
    notes = reason(f"degenerate: {len(distinct)} blocks are {use}")
    by_name = {block.names[0]: block.sampled for block in distinct}
    return Group(group.names, sampled, options, notes + compare_blocks(by_name, options))


def _mean_options(blocks: Sequence[Group]) -> Options:
    """The mean of the moments that the blocks have, and the first prior and start that any of them has."""
    joint: dict[str, Any] = {}
    for key in ("prior", "start"):
        stated = (getattr(block.options, key) for block in blocks)
        joint[key] = next((value for value in stated if value is not None), None)
    for key in ("moments", *MATRIX_OPTIONS):
        given = [
            numeric(key, value) for block in blocks if (value := getattr(block.options, key)) is not None
        ]
        if len({value.shape for value in given}) > 1:
            raise InputError(f"{key} has different shapes for degenerate blocks; give all of them one form")
        if given:
            joint[key] = given[0] + np.mean([value - given[0] for value in given], axis=0)
    return replace(blocks[0].options, **joint)


def _error_of_mean(blocks: Sequence[Group]) -> Array | None:
    """The error of the mean of independent blocks, in the form in which theirs are given."""
    errors = [numeric("error", block.options.error) for block in blocks if block.options.error is not None]
    if not errors:
        return None
    if len(errors) < len(blocks) or len({error.shape for error in errors}) > 1:
        raise InputError("error has different forms for degenerate blocks; give all of them one form")
    stack, count = np.array(errors), len(errors)
    if blocks[0].sampled.is_covariance(errors[0]):
        return stack.sum(axis=0) / count**2
    if np.any(stack.real < 0) or np.any(stack.imag < 0):
        raise InputError("error holds negative values; pass standard deviations, or none at all")
    real, imaginary = (np.linalg.norm(part, axis=0) / count for part in (stack.real, stack.imag))
    return np.asarray(real + 1j * imaginary if imaginary.any() else real)

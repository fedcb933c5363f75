"""The fit of one block or one member of a batch, as a unit of work that any process can do."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs.options import MATRIX_OPTIONS, Options
from ..inputs.validation import check_shape, numeric
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis
from ..results.access import parts_of, with_notes
from ..results.containers import FitBatch
from ..results.fit import Fit
from ..sampled import Measured, Sampled
from ..version import __version__
from .driver import Step
from .moments import fit_with_measured
from .notes import Notes
from .steps import fit_function


@dataclass(frozen=True, eq=False)
class Task:
    axis: Axis
    data: Array
    options: Options
    step: Step
    measured: Measured | None
    notes: Notes

    def run(self) -> Fit | Exception:
        def fit_with(options: Options) -> Fit:
            return fit_function(self.axis, self.data, options, self.step)

        try:
            if self.measured is None:
                fit = fit_with(self.options)
            else:
                fit = fit_with_measured(fit_with, self.options, self.measured)
        except Exception as failure:
            return failure  # like a result, so that no worker or rank is left waiting
        return with_notes(fit, self.notes.reasons, self.notes.doubts)

    def fingerprint(self) -> str:
        """A hash of all that decides the result, by which a saved result is found again."""
        digest = hashlib.sha256(f"{__version__} {self.step.__qualname__}".encode())
        for piece in _as_bytes((self.axis, self.data, self.options, self.measured, self.notes)):
            digest.update(piece)
        return digest.hexdigest()


def _as_bytes(value: Any) -> Iterator[bytes]:
    if isinstance(value, Fit):
        value = [(part.poles, part.masses) for part in parts_of(value)]
    elif is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, list | tuple):
        yield f"list of {len(value)}".encode()
        for entry in value:
            yield from _as_bytes(entry)
    elif (array := np.asarray(value)).dtype == object:
        yield repr(value).encode()
    else:
        yield f"{array.shape}".encode() + array.tobytes()


def tasks_of(sampled: Sampled, options: Options, step: Step, notes: Notes) -> list[Task]:
    """One task for a block, or one for each of its members. The options are already those of this block."""
    if options.samples and sampled.runs is None:
        raise InputError("samples=True is for arrays; pass several Green's functions as a list, without it")
    options = replace(options, samples=sampled.runs is not None)
    if sampled.measured is not None and options.kind == "auto":
        options = replace(options, kind="self_energy")
    data = sampled.data if sampled.runs is None else sampled.runs
    if sampled.product is None:
        check_shape(sampled.axis, sampled.data.shape, options.diagonal)
        return [Task(sampled.axis, data, options, step, sampled.measured, notes)]
    check_shape(sampled.axis, sampled.data.shape[1:], options.diagonal)
    members = _options_by_member(options, sampled.data.shape)
    return [
        Task(sampled.axis, member, its, step, None, notes) for member, its in zip(data, members, strict=True)
    ]


def _options_by_member(options: Options, shape: tuple[int, ...]) -> list[Options]:
    """Each member's share of the options that have an axis of members. `shape` is (members, points, ...)."""
    count, size = shape[0], (shape[2:3] or (1,))[0]
    matrix_shapes = {(count,), (count, size), (count, size, size)} - {(size,), (size, size)}
    if len(shape[2:]) == 4:
        matrix_shapes = {(count,), (count, *shape[2:])}
    batched_shapes = {"error": {shape, shape[:2]}} | dict.fromkeys(MATRIX_OPTIONS, matrix_shapes)
    batched: dict[str, Any] = {
        key: numeric(key, value)
        for key, shapes in batched_shapes.items()
        if (value := getattr(options, key)) is not None and numeric(key, value).shape in shapes
    }
    if options.moments is not None:
        moments = numeric("moments", options.moments)
        if moments.ndim == len(shape) and len(moments) == count and moments.shape[2:] == shape[2:]:
            batched["moments"] = moments
    for key in ("start", "prior"):
        if isinstance(earlier := getattr(options, key), FitBatch):
            if len(earlier) != count:
                raise InputError(
                    f"{key} has {len(earlier)} members and the data have {count}; "
                    "pass a fit of the same batch"
                )
            batched[key] = earlier
    if isinstance(options.prior, tuple | list) and len(options.prior) == 2:
        omega, spectra = (numeric("prior", half) for half in options.prior)
        if spectra.shape[:2] == (count, omega.size):
            batched["prior"] = [(omega, spectrum) for spectrum in spectra]
    return [replace(options, **{key: value[i] for key, value in batched.items()}) for i in range(count)]

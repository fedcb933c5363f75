"""Fit every block of a function, and every member of a batch, as independent tasks."""

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import FitWarning, InputError, suggestion
from ..files.journal import Journal
from ..inputs.options import MATRIX_OPTIONS, Options, check_count, parse_options
from ..inputs.validation import check_shape, make_axis, numeric
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis
from ..objects.reading import is_green_function, read_function
from ..parallel.mpi import ALONE, Ranks, note_unshared, together
from ..parallel.running import run_tasks
from ..results.containers import AnyFit, BlockFit, FitBatch
from ..results.fit import Fit
from ..sampled import BlockName, Blocks, Product, Sampled, label, naming
from ..version import __version__
from .blocks import MOST_DESCRIBED
from .driver import Step
from .solving.spectra import resume
from .steps import fit_function


@dataclass(frozen=True, eq=False)
class _Task:
    axis: Axis
    data: Array
    options: Options
    step: Step

    def fingerprint(self) -> str:
        """A hash of all that decides the result, by which a saved result is found again."""
        digest = hashlib.sha256(
            repr(
                (__version__, self.axis.domain, self.axis.boson, self.axis.beta, self.step.__qualname__)
            ).encode()
        )
        for value in (self.axis.points, self.data, *(getattr(self.options, f.name) for f in fields(Options))):
            array = np.asarray(value.poles if isinstance(value, Fit) else value)
            digest.update(
                repr(value).encode() if array.dtype == object else f"{array.shape}".encode() + array.tobytes()
            )
        return digest.hexdigest()


def _run(task: _Task) -> Fit | Exception:
    try:
        return fit_function(task.axis, task.data, task.options, task.step)
    except Exception as failure:  # it is returned like a result, so that no worker or rank is left waiting
        return failure


def fit_many(
    iw: ArrayLike,
    data: ArrayLike,
    *,
    statistic: str | None = None,
    domain: str = "frequency",
    beta: float | None = None,
    workers: int = 1,
    comm: Any = None,
    **options: Any,
) -> FitBatch:
    """:func:`fit_array` for each entry along the first axis of ``data``.

    With ``samples=True`` the runs come second: ``(members, runs, points, ...)``. ``error``, ``start``,
    ``norm``, ``constant`` and ``static`` may have the axis of members too. If one of the last three has
    the shape ``(d,)`` or ``(d, d)``, it holds for all members. A member that fails is named in a warning
    and is None in the result. For ``workers`` and ``comm``, see :doc:`clusters`.
    """
    with together(comm) as ranks:
        stack, parsed = numeric("data", data), parse_options(options)
        axes = ("members", "runs", "points") if parsed.samples else ("members", "points")
        if stack.ndim < len(axes) or 0 in stack.shape[: len(axes) - 1]:
            raise InputError(
                f"the data have the shape {stack.shape}; pass ({', '.join(axes)}, ...), or use fit_array"
            )
        sampled = Sampled(make_axis(iw, statistic, domain, beta), stack, Product((), (len(stack),), 0))
        if parsed.samples:
            sampled = replace(sampled, data=stack.mean(axis=1), runs=stack)
        batch = fit_blocks(Blocks({None: sampled}), parsed, workers, ranks=ranks)
    assert isinstance(batch, FitBatch)
    return batch


def fit_blocks(
    blocks: Blocks[Sampled],
    options: Options,
    workers: int = 1,
    step: Step = resume,
    journal: Journal | None = None,
    ranks: Ranks = ALONE,
) -> AnyFit:
    check_count("workers", workers)
    if not blocks.items:
        raise InputError("the function has no blocks; pass one that has")
    options = replace(options, error=errors_by_block(options.error, blocks))
    groups = {}
    for name, sampled in blocks.items.items():
        with naming(name):
            groups[name] = _tasks(name, sampled, options, step)
    tasks = [task for group in groups.values() for task in group]
    if ranks is ALONE:
        note_unshared(len(tasks))
    else:
        _check_same_call(tasks, ranks)

    def recall(task: _Task) -> Fit | Exception | None:
        stored = journal.load(task.fingerprint()) if journal else None
        return Fit.__factory_from_dict__("", stored) if stored else None

    def remember(task: _Task, result: Fit | Exception) -> None:
        if journal and isinstance(result, Fit):
            journal.save(task.fingerprint(), result.__reduce_to_dict__())

    results = run_tasks(_run, tasks, workers, ranks, recall, remember)
    fits: dict[BlockName, Fit | FitBatch] = {}
    for name, group in groups.items():
        mine, results = results[: len(group)], results[len(group) :]
        fits[name], doubts = _collect(name, mine, blocks.items[name].product)
        for doubt in doubts:
            warnings.warn(label(name) + doubt, FitWarning, stacklevel=3)
    return fits[None] if None in fits else BlockFit(Blocks(fits, blocks.name))


def _check_same_call(tasks: list[_Task], ranks: Ranks) -> None:
    digest = hashlib.sha256("".join(task.fingerprint() for task in tasks).encode()).hexdigest()
    for rank, other in enumerate(digests := ranks.gather(digest)):
        if other != digests[0]:
            raise InputError(
                f"rank {rank} has other data or options than rank 0, so they cannot share the work; "
                "broadcast the input, or let each rank work alone"
            )


def errors_by_block(error: Any, blocks: Blocks[Sampled]) -> Any:
    if not (is_green_function(error) or isinstance(error, Blocks)):
        return error
    errors = (error if isinstance(error, Blocks) else read_function(error)).items
    for name, sampled in blocks.items.items():
        other = errors.get(name, errors.get(None))
        if other is not None and not np.array_equal(other.axis.points, sampled.axis.points):
            raise InputError(f"{label(name)}error is on another mesh than the data; pass it on the same")
    return errors[None].data if None in errors else {name: sampled.data for name, sampled in errors.items()}


def for_block(option: str, value: Any, name: BlockName) -> Any:
    """An option's value for one block: the same for all, or from a mapping by block name."""
    if not isinstance(value, Mapping):
        return value
    if name not in value:
        raise InputError(f"{option} has no such block; {suggestion(name, map(str, value))}")
    return value[name]


def _tasks(name: BlockName, sampled: Sampled, options: Options, step: Step) -> list[_Task]:
    if options.samples and sampled.runs is None:
        raise InputError("samples=True is for arrays; pass several Green's functions as a list, without it")
    own = {key: for_block(key, getattr(options, key), name) for key in ("error", "start", *MATRIX_OPTIONS)}
    if own["error"] is None:
        own["error"] = sampled.error
    options = replace(options, samples=sampled.runs is not None, **own)
    data = sampled.data if sampled.runs is None else sampled.runs
    if sampled.product is None:
        check_shape(sampled.axis, sampled.data.shape, options.diagonal)
        return [_Task(sampled.axis, data, options, step)]
    check_shape(sampled.axis, sampled.data.shape[1:], options.diagonal)
    members = _options_by_member(options, sampled.data.shape)
    return [_Task(sampled.axis, member, its, step) for member, its in zip(data, members, strict=True)]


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
    if isinstance(options.start, FitBatch):
        if len(options.start) != count:
            raise InputError(
                f"start has {len(options.start)} members and the data have {count}; "
                "pass a fit of the same batch"
            )
        batched["start"] = options.start
    return [replace(options, **{key: value[i] for key, value in batched.items()}) for i in range(count)]


def _collect(
    name: BlockName, results: list[Fit | Exception], product: Product | None
) -> tuple[Fit | FitBatch, list[str]]:
    first = results[0]
    if all(isinstance(result, Exception) for result in results):
        assert isinstance(first, Exception)
        if isinstance(first, InputError):
            cause = f"every member failed: {first}" if len(results) > 1 else first
            raise InputError(f"{label(name)}{cause}") from None
        raise first
    if product is None:
        assert isinstance(first, Fit)
        return first, list(first.warnings)
    word = "k-point" if product.meshes else "member"
    members = [r if isinstance(r, Fit) else str(r) if isinstance(r, InputError) else repr(r) for r in results]
    failed = [f"{word} {i} failed: {m}" for i, m in enumerate(members) if isinstance(m, str)]
    doubtful = [(i, m) for i, m in enumerate(members) if isinstance(m, Fit) and m.warnings]
    doubts = [f"{word} {i}: {'; '.join(fit.warnings)}" for i, fit in doubtful[:MOST_DESCRIBED]]
    if rest := [i for i, _ in doubtful[MOST_DESCRIBED:]]:
        doubts.append(f"{word}s {rest} have warnings too; see each fit's `warnings`")
    return FitBatch(members, product if product.meshes else None), failed + doubts

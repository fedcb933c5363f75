"""Fit every block of a function, and every member of a batch, as independent tasks."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import FitWarning, InputError, suggestion
from ..files.journal import Journal
from ..inputs.options import MATRIX_OPTIONS, Options, check_count
from ..inputs.priors import read_prior
from ..inputs.validation import make_axis, numeric
from ..objects.reading import blocks_of, is_green_function, read_function
from ..parallel.mpi import ALONE, Ranks, note_unshared, together
from ..parallel.running import run_tasks
from ..results.containers import AnyFit, BlockFit, FitBatch
from ..results.fit import Fit
from ..sampled import BlockName, Blocks, Product, Sampled, joint_label, label, naming
from .blocks import MOST_DESCRIBED
from .degeneracy import Group, group_blocks
from .driver import Step
from .keywords import ArrayOptions, Domain, Statistic, Unpack, parse, shows_options
from .solving.spectra import resume
from .tasks import Task, tasks_of

BY_BLOCK = ("error", "start", "prior", "moments", *MATRIX_OPTIONS)  # options that may differ between blocks


@shows_options
def fit_many(
    iw: ArrayLike,
    data: ArrayLike,
    *,
    statistic: Statistic | None = None,
    domain: Domain = "frequency",
    beta: float | None = None,
    workers: int = 1,
    comm: Any = None,
    **options: Unpack[ArrayOptions],
) -> FitBatch:
    """:func:`fit_array` for each member of a batch, such as the k-points of G(k, iω).

    Parameters
    ----------
    iw, statistic, domain, beta
        As for :func:`fit_array`.
    data
        ``(members, n, ...)``, or ``(members, runs, n, ...)`` with ``samples=True``.
    workers, comm
        As for :func:`fit`.
    **options
        Those of :func:`fit_array`. ``error``, ``moments``, ``norm``, ``constant``, ``static`` and the A of
        ``prior`` may have a first axis of members too, and ``start`` and ``prior`` may be a
        :class:`FitBatch`. A ``norm``, ``constant`` or ``static`` of the shape ``(d,)`` or ``(d, d)`` holds
        for all members.

    Returns
    -------
    FitBatch
        A member that fails is named in a warning, and is None in the result.

    Examples
    --------
    >>> iw = 1j * np.pi / 20 * (2 * np.arange(100) + 1)
    >>> batch = pes.fit_many(iw, 1 / (iw - np.array([[-1.0], [0.5]])), kind="green")
    >>> print(*(fit.poles.round(3) for fit in batch))
    [-1.] [0.5]
    """
    with together(comm) as ranks:
        stack, parsed = numeric("data", data), parse(options, ArrayOptions)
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
    if is_green_function(options.prior) and None not in (priors := blocks_of(options.prior).items):
        options = replace(options, prior=priors)
    singles = [_single_block(name, sampled, options) for name, sampled in blocks.items.items()]
    shares = {}
    for group in group_blocks(singles, options.degenerate):
        with naming(group.names[0]):
            shares[group] = tasks_of(group.sampled, group.options, step, group.notes)
    tasks = [task for share in shares.values() for task in share]
    if ranks is ALONE:
        note_unshared(len(tasks))
    else:
        _check_same_call(tasks, ranks)

    def recall(task: Task) -> Fit | Exception | None:
        stored = journal.load(task.fingerprint()) if journal else None
        return Fit.__factory_from_dict__("", stored) if stored else None

    def remember(task: Task, result: Fit | Exception) -> None:
        if journal and isinstance(result, Fit):
            journal.save(task.fingerprint(), result.__reduce_to_dict__())

    results = run_tasks(Task.run, tasks, workers, ranks, recall, remember)
    fits: dict[BlockName, Fit | FitBatch] = {}
    for group, share in shares.items():
        mine, results = results[: len(share)], results[len(share) :]
        fit, doubts = _collect(joint_label(group.names), mine, group.sampled.product)
        fits |= dict.fromkeys(group.names, fit)
        for doubt in doubts:
            warnings.warn(joint_label(group.names) + doubt, FitWarning, stacklevel=3)
    if None in fits:
        return fits[None]
    return BlockFit(Blocks({name: fits[name] for name in blocks.items}, blocks.name))


def _check_same_call(tasks: list[Task], ranks: Ranks) -> None:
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
        if other is not None and (other.axis.domain, other.axis.boson) != (
            sampled.axis.domain,
            sampled.axis.boson,
        ):
            raise InputError(
                f"{label(name)}error is on another kind of mesh than the data; pass it on the same"
            )
    return errors[None].data if None in errors else {name: sampled.data for name, sampled in errors.items()}


def for_block(option: str, value: Any, name: BlockName) -> Any:
    """An option's value for one block: the same for all, or from a mapping by block name."""
    if not isinstance(value, Mapping):
        return value
    if name is None and None not in value:
        raise InputError(
            f"{option} is given by block, but the function has no blocks; pass that of one block"
        )
    if name not in value:
        raise InputError(f"{option} has no such block; {suggestion(name, map(str, value))}")
    return value[name]


def _single_block(name: BlockName, sampled: Sampled, options: Options) -> Group:
    with naming(name):
        own = {key: for_block(key, getattr(options, key), name) for key in BY_BLOCK}
        if is_green_function(own["prior"]):
            own["prior"] = read_prior(own["prior"], sampled.axis.boson)
    if own["error"] is None:
        own["error"] = sampled.error
    return Group((name,), sampled, replace(options, degenerate=None, **own))


def _collect(
    prefix: str, results: list[Fit | Exception], product: Product | None
) -> tuple[Fit | FitBatch, list[str]]:
    first = results[0]
    if all(isinstance(result, Exception) for result in results):
        assert isinstance(first, Exception)
        if isinstance(first, InputError):
            cause = f"every member failed: {first}" if len(results) > 1 else first
            raise InputError(f"{prefix}{cause}") from None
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

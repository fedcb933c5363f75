"""From one block's projection to its spectrum, which is levels or a continuum."""

from dataclasses import replace

import numpy as np

from ...inputs.options import Options
from ...numerics.problem.compression import System
from ...numerics.problem.pole_sum import PoleSum
from ...numerics.relaxation import selection
from ...numerics.relaxation.sharpness import Sharpness, sharpness
from ..notes import Notes
from ..stages import Projected, Solved
from ..warm_start import Start
from .continuum import fit_models, model, move_models, refit_noise, spread
from .poles import estimate, relax_block, relax_entries, relax_poles
from .verdict import as_asked, by_evidence, by_widths, may_share_levels


def solve(projected: Projected, options: Options, start: Start) -> Solved:
    """Estimate and relax the poles. Unless they are levels beyond doubt, let bands compete with them."""
    if (moved := move_models(projected, start, options)) is not None:
        return moved
    problem, poles = projected.problem, estimate(projected, options)
    if options.wants_poles:
        return replace(relax_poles(problem, np.concatenate(poles), options), notes=as_asked(options))
    entries = relax_entries(projected, poles, options)
    verdict = by_widths(projected, entries, options)
    if not any(one.terms.amplitudes[~problem.axis.is_static(one.terms.poles)].any() for one in entries):
        return replace(relax_poles(problem, np.empty(0), options), notes=verdict.notes)
    if verdict.is_discrete:
        return _levels(projected, relax_block(projected, poles, entries, options), verdict.notes)

    modelled = refit_noise(projected, model(projected, entries, options))
    systems, mixtures = fit_models(modelled)
    verdict = by_evidence(verdict, mixtures)
    if verdict.is_discrete or may_share_levels(projected, entries, options):
        whole = relax_block(projected, poles, entries, options)
        for last in (by_widths(projected, [whole], options), verdict):
            if last.is_discrete:
                return _levels(projected, whole, last.notes)
    solved = spread(modelled, systems, mixtures, options)
    return replace(solved, notes=verdict.notes + solved.notes)


def resume(projected: Projected, options: Options, start: list[PoleSum]) -> Solved | None:
    """Move the levels of an earlier fit, whose parts in this basis are `start`, if the data need no more."""
    if len(start) != 1 or start[0].is_continuous:
        return None
    if options.solver != "tuned" or options.spectrum == "continuous":
        return None
    system = System(projected.problem)
    relaxed = selection.resume(system, start[0])
    if relaxed is None or len(np.unique(relaxed.terms.poles)) > (options.max_poles or np.inf):
        return None
    levels = sharpness(system, relaxed)
    if options.wants_poles:
        return _levels(projected, levels, as_asked(options))
    verdict = by_widths(projected, [levels], options)
    return _levels(projected, levels, verdict.notes) if verdict.is_discrete else None


def _levels(projected: Projected, levels: Sharpness, notes: Notes) -> Solved:
    found = levels.relaxed.pole_sum(projected.problem.axis.boson)
    return Solved(projected.problem, replace(found, converged=found.converged and not notes.doubts), notes)

"""Interpret one block: its kind, and with that its constant, sum rule, slope, damping and symmetry.

The readings that the user's statements allow compete by their evidence. All others compete too, so
that a statement which the data contradict gets a warning.
"""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...inputs.options import Options
from ...numerics.linalg.hermitian import Array
from ...numerics.noise.weighting import VISIBLE, noisy_rows
from ...numerics.problem.axes import Axis
from ...numerics.problem.problem import Problem
from ...numerics.problem.terms import Terms
from ...numerics.readings.competition import Competition, Reading, ScoredReading
from ..notes import Notes, doubt, reason
from ..stages import Context, Interpreted, Weighed

NEARLY = 0.01  # a constant or a weight that is off by a smaller share shows a solver's bias, not another kind
ROUNDED_WEIGHT = 1e-4  # what a code that integrates on the real axis may lose of a weight of 1
VAGUE = 0.2  # the most by which the projection of a noisy Green's function misses its weight
CONTRADICTED = 10.0  # lead in log evidence of another reading, at which a statement gets a warning
PRICE_OF_SYMMETRY = 6.0  # the lead in log evidence that an even spectrum needs
PLAIN_ASYMMETRY = 15.0  # Two points that disagree by so many standard deviations each show the contrary.
DYSON_GROWTH = 20.0  # the errors of a Green's function stay level or fall; a self-energy's grow as ω²
LIQUID_DIP = 0.7  # -Im at the lowest frequency over its maximum; a metal's hybridisation falls from the start
GAPLESS_SHARE = 0.05  # of the slope at ω = 0, which comes from well below that maximum if there is no gap
DYSON_NOISE = "the errors grow with the frequency, as Dyson's equation makes them"
CUTOFF_MARGIN = 3.0  # times the extent of the best reading, since a faint wing may reach further


def interpret(weighed: Weighed, options: Options, norm: Array | None, context: Context) -> Interpreted:
    """Choose the reading and name the kind. A constant that the user stated has already been subtracted."""
    problem, axis = weighed.problem, weighed.problem.axis
    if options.kind == "susceptibility" and not axis.boson:
        raise InputError(
            "a susceptibility is bosonic, but these data are fermionic; check statistic and kind"
        )
    norm = None if norm is None else weighed.sign * norm
    hint = "a constant was given" if options.constant is not None else context.hint or _growing_noise(weighed)
    competition = weighed.competition
    if options.kind == "auto" and (hint is not None or _rule_is_a_guess(weighed)):
        competition = competition.without_sum_rules()
    unconstrained = competition.ranking[0]
    overlapping = unconstrained.reading.norm is None and context.overlaps()

    if options.kind != "auto":
        kind, notes = options.kind, Notes()
    elif overlapping and hint is None:
        kind, notes = (
            "green",
            reason("kind: green, because the weight is the inverse of an overlap of orbitals"),
        )
    else:
        kind, why = _name(competition, weighed, hint, norm is not None)
        notes = reason(f"kind: {kind}, because {why}")
    if norm is None and options.kind == "green" and not overlapping:
        norm = np.eye(problem.size)
    best = _best_allowed(competition, kind, options, norm)
    # The evidence admits negative masses far out, so it overlooks that the data hold too much weight.
    doubts = Notes()
    excess = (
        0 if norm is None else (unconstrained.weights - competition.along(norm)) / unconstrained.weight_errors
    )
    if best.cost > unconstrained.cost + CONTRADICTED or np.max(excess) > 2 * VISIBLE:
        doubts = _contradictions(competition, best.reading, weighed, options)

    even, of_symmetry = _symmetry(competition, unconstrained, options)
    chosen = _read_as(problem, best, even or options.symmetric)
    notes = weighed.notes + notes + doubts + of_symmetry
    as_shown, odds = _read_as(problem, unconstrained, even), context.precedent.odds_of_levels
    return Interpreted(weighed, chosen, as_shown, bool(doubts.doubts), kind, notes, odds)


def by_precedent(
    weighed: Weighed, options: Options, norm: Array | None, context: Context
) -> Interpreted | None:
    """The reading of the orbitals before, if no statement speaks against it. The data have yet to agree."""
    reach, problem = context.precedent.reach_of_green, weighed.problem
    if reach is None or norm is not None or options.symmetric or weighed.errors.correlated:
        return None
    if not _is_lopsided(problem):
        return None
    problem = replace(problem, free=(), norm=np.eye(1), cutoff=min(CUTOFF_MARGIN * reach, problem.cutoff))
    notes = weighed.notes
    if options.kind == "auto":
        notes += reason("kind: green, because the orbitals before are, and the data agree")
    return Interpreted(weighed, problem, problem, False, "green", notes, context.precedent.odds_of_levels)


def _best_allowed(competition: Competition, kind: str, options: Options, norm: Array | None) -> ScoredReading:
    """Among the readings that agree with the kind, and with the constant and the norm that were stated."""
    readings = [scored.reading for scored in competition.ranking]
    if kind in ("green", "susceptibility"):
        rules = [r for r in readings if r.norm is not None and r.norm.any() == (kind == "green")]
        readings, shown = [*rules, Reading(())], competition.ranking[0]
        least = min(competition.judge(reading).cost for reading in readings)
        if options.kind == "auto" and shown.reading.free and least > shown.cost + CONTRADICTED:
            readings = [Reading(("constant",))]  # a slight one, from a solver's bias
    elif options.constant is not None:
        readings = [Reading(r.free[1:]) for r in readings if r.free] or [Reading(())]
    else:
        readings = [r for r in readings if r.free] or [Reading(())]
    if norm is not None:
        readings = [Reading(free, norm) for free in dict.fromkeys(r.free for r in readings)]
    return min(map(competition.judge, readings), key=lambda scored: scored.cost)


def _read_as(problem: Problem, scored: ScoredReading, even: bool) -> Problem:
    axis, norm = problem.axis.with_mirror("even") if even else problem.axis, scored.reading.norm
    if even and axis.boson:  # the residues of an even response cancel anyway
        norm = None
    free, extent = scored.reading.free, scored.extent
    if scored.has_far_poles:
        free, extent = (
            tuple(term for term in free if term != "slope"),
            max(extent, CUTOFF_MARGIN * axis.highest),
        )
    cutoff = min(CUTOFF_MARGIN * extent, problem.cutoff)
    return replace(problem, axis=axis, free=free, norm=norm, cutoff=cutoff)


def _rule_is_a_guess(weighed: Weighed) -> bool:
    """Whether a weight of 1 wins only because noisy data hardly tell the weight, and they suggest another."""
    competition, axis, best = weighed.competition, weighed.problem.axis, weighed.competition.ranking[0]
    if best.reading.norm is None or not _is_vague(best) or axis.boson or best.extent >= axis.highest:
        return False
    return abs(competition.mass - 1) > VAGUE or _is_liquid(weighed)


def _is_vague(scored: ScoredReading) -> bool:
    """Whether the data are so noisy that even the total weight is known only roughly."""
    return bool((VISIBLE * scored.weight_errors > VAGUE * np.abs(scored.weights)).any())


def _growing_noise(weighed: Weighed) -> str | None:
    errors, axis = weighed.errors, weighed.problem.axis
    if axis.domain != "frequency" or axis.boson or errors.smoothed_from is not None:
        return None
    sigma = errors.problem.row_sigma[::2] * np.sqrt(errors.counts)
    grows = sigma[-1] > DYSON_GROWTH * sigma.min() and sigma[-1] > 3 * np.interp(
        axis.highest / 3, axis.points, sigma
    )
    return DYSON_NOISE if grows else None


def _has_liquid_dip(axis: Axis, projection: Terms) -> bool:
    """Whether the spectrum falls towards ω = 0, and yet has no gap."""
    if axis.domain != "frequency":
        return False
    near = np.abs(projection.poles) < axis.highest  # a far pole stands in for a slope
    poles, masses = projection.poles[near], projection.amplitudes[near]
    damping = (axis.points[:, None] / (axis.points[:, None] ** 2 + poles**2)) @ masses
    slopes = masses / (poles**2 + axis.lowest**2)
    inside = np.abs(poles) < axis.points[damping.argmax()] / 3
    return bool(damping[0] < LIQUID_DIP * damping.max() and slopes @ inside > GAPLESS_SHARE * slopes.sum())


def _is_liquid(weighed: Weighed) -> bool:
    return all(_has_liquid_dip(weighed.problem.axis, terms) for terms in weighed.errors.projections)


def _far_weight(weighed: Weighed) -> float:
    """That which the projections have near the highest frequency, where the data stop showing it."""
    highest, projections = weighed.problem.axis.highest, weighed.errors.projections
    ratios = [np.abs(terms.poles) / highest for terms in projections]
    near = [
        terms.amplitudes @ ((1 / np.e < r) & (r < np.e)) for terms, r in zip(projections, ratios, strict=True)
    ]
    return float(np.mean(near))


def _has_constant(scored: ScoredReading, least: float) -> bool:
    constants, errors = scored.term("constant")
    return bool((np.abs(constants) > np.maximum(VISIBLE * errors, least)).any())


def _slight_constant(competition: Competition, boson: bool) -> float:
    """A constant below this is nothing beside the function's values at the energies of its spectrum."""
    return NEARLY * float(competition.masses.max()) / (1 if boson else competition.ranking[0].extent)


def _differs(scored: ScoredReading, weights: Array, typical: float) -> bool:
    tolerance = np.maximum(VISIBLE * scored.weight_errors, NEARLY * typical)
    return bool((np.abs(scored.weights - weights) > tolerance).any())


def _name(competition: Competition, weighed: Weighed, hint: str | None, has_norm: bool) -> tuple[str, str]:
    """The kind, and why."""
    best, boson, sign = competition.ranking[0], weighed.problem.axis.boson, weighed.sign
    if hint is not None:
        return "self_energy", hint
    has_weight = best.reading.norm is not None and best.reading.norm.any()
    weight = f", and a total weight of {sign * best.weights.mean():.4g} ± {best.weight_errors.mean():.1g}"
    weight = weight if has_weight or not boson else ""  # a response's weights at ±ω cancel
    if _has_constant(best, _slight_constant(competition, boson)):
        constant = sign * best.term("constant")[0].mean()
        return "self_energy", f"the data have a constant of {constant:.4g}{weight}"
    why = f"the data have no constant to speak of{weight}"
    if boson or best.reading.norm is not None:
        return "green" if has_weight else "susceptibility", why
    is_near_one = np.abs(best.weights - 1).max() < NEARLY
    # Tails that reach beyond the data can hold what is missing of a weight of 1.
    leeway = VISIBLE * (best.weight_errors + _far_weight(weighed)) + ROUNDED_WEIGHT
    may_be_one = (np.abs(best.weights - 1) < leeway).all()
    if has_norm or (is_near_one and may_be_one and not _is_vague(best)):
        return "green", why
    if _is_liquid(weighed):
        return "self_energy", f"the data have a Fermi liquid's dip at ω = 0{weight}"
    return "green" if is_near_one and best.reading.free in ((), ("constant",)) else "hybridization", why


def _contradictions(competition: Competition, stated: Reading, weighed: Weighed, options: Options) -> Notes:
    shown, sign, boson = competition.ranking[0], weighed.sign, weighed.problem.axis.boson
    if "constant" not in stated.free and _has_constant(shown, _slight_constant(competition, boson)):
        constant = sign * max(shown.term("constant")[0], key=abs)
        if options.constant is not None:
            return doubt(
                f"the data contradict the constant: they tend to it {'plus' if constant > 0 else 'minus'} "
                f"{abs(constant):.3g}; check it and its double counting, or leave it out"
            )
        return doubt(
            f"the data tend to the constant {constant:.4g}, which kind={options.kind!r} does not have; "
            "is this a self-energy? Pass kind='self_energy'"
        )
    if stated.norm is None:
        return Notes()
    expected = competition.along(stated.norm)
    if not _differs(shown, expected, np.abs(expected).max() or competition.masses.max() * shown.extent):
        return Notes()
    worst = np.abs(shown.weights - expected).argmax()
    return doubt(
        f"the data contradict the sum rule: they show a total weight of "
        f"{sign * shown.weights[worst]:.3g}, not {sign * expected[worst]:.4g}. It was imposed all "
        "the same; unless the rest lies in a level far beyond the data, pass the right norm or kind"
    )


def _is_lopsided(entry: Problem) -> bool:
    """Whether the data rule out an even spectrum at a glance, which saves its fit."""
    if entry.axis.domain != "frequency":
        return False
    odd = slice(
        int(entry.axis.boson), None, 2
    )  # A fermion's real part is then constant, a boson's Im part 0.
    values, margins = entry.values[odd], PLAIN_ASYMMETRY * entry.sigma[odd]
    return bool((values - margins).max() > (values + margins).min())


def _symmetry(competition: Competition, scored: ScoredReading, options: Options) -> tuple[bool, Notes]:
    """Whether the data show an even spectrum."""
    axis = competition.priors[0].problem.axis
    if axis.beta == np.inf and axis.domain == "time":
        return False, Notes()
    if axis.domain == "time" and axis.points[-1] < axis.beta / 2 + (axis.points[-1] - axis.points[-2]):
        if options.symmetric:  # such times cannot test it
            return True, Notes()
        return False, reason(
            "symmetry: the times cover only the first half of 0 to β, which says little of ω < 0; "
            "if the other half mirrors it, pass symmetric=True"
        )
    if not options.symmetric and _is_lopsided(competition.priors[0].problem):
        return False, Notes()
    deviations, log_evidence = competition.asymmetry(scored)
    if options.symmetric:
        if deviations < 2 * VISIBLE or log_evidence > -CONTRADICTED:
            return True, Notes()
        return False, doubt("the data contradict symmetric=True, which was imposed all the same; check it")
    # Most responses are even, and so are all data that were symmetrised.
    price = PRICE_OF_SYMMETRY * (not axis.boson and noisy_rows(competition.priors[0].problem).all())
    if price and _is_vague(scored):
        return False, Notes()  # such data agree with a lopsided spectrum just as well
    has_odd_rule = axis.boson and (options.kind == "green" or np.any(options.norm))
    if deviations > VISIBLE or log_evidence < price or has_odd_rule or options.pole_option:
        return False, Notes()
    return True, reason("symmetry: the spectrum is even, as the data are within their errors")

"""From `kind`, stated or found, to a constant and a sum rule."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..inputs.options import Options
from ..numerics.linalg.hermitian import Array
from ..numerics.noise.weighting import with_estimated_errors
from ..numerics.problem.axes import Axis
from ..numerics.problem.problem import Problem
from ..numerics.problem.terms import Terms
from ..numerics.projection.constraint_tests import CUTOFF_MARGIN, ConstraintTests
from .notes import Notes, doubt, reason
from .stages import Constrained, WithNoise

CORE_REACH = 30.0  # how far a level may lie beyond the highest frequency and still be presumed
FAIR_SHARE = 0.1  # of a Green's function's weight, within the sampled range beside such a level
DYSON_GROWTH = 20.0  # the errors of a Green's function stay level or fall; a self-energy's grow as ω²
SLIGHT_CONSTANT, PLAIN_CONSTANT = 1e-3, 0.1  # of the dynamic part: one that the data prove, and any other
LIQUID_DIP = 0.7  # -Im at the lowest frequency over its maximum; a metal's hybridisation falls from the start
GAP_EDGE, GAPLESS_SHARE = 1 / 3, 0.05  # of that maximum's frequency, and of the slope at ω = 0 from within it
NEAR_REACH = 5.0  # times the highest frequency: where a stated sum rule may put weight without comment
NEARLY = 0.01  # a sum rule that misses by less is off by the solver's bias, not by its kind


def constrain(noisy: WithNoise, options: Options, norm: Array | None, was_self_energy: bool) -> Constrained:
    """`was_self_energy` tells of the start. A known constant is gone from the data."""
    kind, known_constant = options.kind, options.constant is not None
    norm = None if norm is None else noisy.sign * norm
    notes = reason("sign: χ(0) > 0, which the result keeps") if noisy.sign < 0 else Notes()
    if kind == "auto":
        why = _why_self_energy(noisy, known_constant, was_self_energy)
        if why is None:
            chosen = _choose_kind(noisy, norm)
            return replace(chosen, notes=notes + chosen.notes)
        kind, notes = "self_energy", notes + reason(f"kind: self_energy, {why}")
    constrained, agrees = _impose_kind(noisy, kind, norm, known_constant)
    constrained = replace(constrained, notes=notes + constrained.notes)
    if agrees or noisy.errors.known:
        return constrained
    # Errors that ignore the contradiction would turn it into a comb of spikes.
    weighted = with_estimated_errors(constrained.problem, noisy.errors.counts)
    tests = ConstraintTests(replace(weighted.problem, norm=None), weighted.support)
    return replace(constrained, problem=weighted.problem, tests=tests)


def unconstrained(noisy: WithNoise, constrained: Constrained) -> Constrained:
    """The same kind with a free constant and no sum rule, and with the errors that `noisy` has."""
    return replace(constrained, problem=noisy.problem, tests=noisy.tests, notes=Notes())


def is_green(noisy: WithNoise, options: Options, norm: Array | None) -> bool:
    """Whether the function is said to be a Green's function, or obeys the sum rule of one."""
    if options.kind != "auto" or options.constant is not None:
        return options.kind == "green"
    rule = np.eye(noisy.problem.size) if norm is None else noisy.sign * norm
    allowed = noisy.tests.allows(False, rule, noisy.problem.axis.highest) or _has_core_level(noisy, rule)
    return bool(allowed) and not _has_dyson_noise(noisy)


def _has_core_level(noisy: WithNoise, rule: Array) -> bool:
    """Whether a level beyond the highest frequency explains a constant, and completes the sum rule.

    In a large unit such a level could pass for any Hartree term, and would then hold nearly all the weight.
    """
    axis = noisy.problem.axis
    if not noisy.tests.allows(False, rule, CORE_REACH * axis.highest):
        return False
    constants, weights, size = _tail(noisy.problem, noisy.tests)
    core_alone = size < PLAIN_CONSTANT * np.abs(constants).max()
    return bool(axis.boson or weights.max() > FAIR_SHARE or core_alone)


def _why_self_energy(noisy: WithNoise, known_constant: bool, was_self_energy: bool) -> str | None:
    """The reasons that no data can contradict."""
    if known_constant:
        return "because a constant was given"
    if was_self_energy:
        return "like the start"
    return (
        "because the errors grow with the frequency, as Dyson's equation makes them"
        if _has_dyson_noise(noisy)
        else None
    )


def _has_dyson_noise(noisy: WithNoise) -> bool:
    problem, axis, errors = noisy.problem, noisy.problem.axis, noisy.errors
    if axis.domain != "frequency" or axis.boson or errors.smoothed_from is not None:
        return False
    sigma = problem.row_sigma[::2] * np.sqrt(errors.counts)
    return bool(sigma[-1] > DYSON_GROWTH * sigma.min() and sigma[-1] > sigma[0])


def _tail(problem: Problem, tests: ConstraintTests) -> tuple[Array, Array, float]:
    """Each entry's constant and weight within the sampled range, and the size of its dynamic part."""
    free = replace(problem, has_constant=problem.axis.domain == "frequency", norm=None)
    limited = tests.least_cutoff(free)[1]  # far poles could stand in for a constant
    constants, weights, sizes = [], [], []
    for vector, terms in zip(tests.vectors, limited, strict=True):
        within = np.abs(terms.poles) <= problem.axis.highest
        poles, masses = terms.poles[within], terms.amplitudes[within]
        constants.append(free.along(vector).residual(poles, masses[:, None, None])[1].real.item())
        weights.append(problem.axis.residue_factor(poles) @ masses)
        sizes.append(np.abs(masses @ problem.axis.kernel(poles)).max(initial=0))
    return np.array(constants), np.array(weights), max(sizes)


def _hides_weight(problem: Problem, tests: ConstraintTests, constrained: list[Terms]) -> bool:
    """Whether a sum rule holds only by weight far out, which the noise hides and the data do not need."""
    far = problem.axis.highest / CUTOFF_MARGIN

    def far_weight(projections: list[Terms]) -> float:
        return max(float(terms.amplitudes[np.abs(terms.poles) > far].sum()) for terms in projections)

    if problem.axis.boson or far_weight(constrained) < NEARLY:
        return False
    cutoff, free = tests.least_cutoff(replace(problem, has_constant=False, norm=None))
    return far_weight(free) == 0 and not tests.allows(False, np.eye(problem.size), cutoff)


def _has_liquid_dip(axis: Axis, projection: Terms) -> bool:
    """Whether the spectrum falls towards ω = 0, and yet has no gap."""
    poles, masses = projection.poles, projection.amplitudes
    damping = (axis.points[:, None] / (axis.points[:, None] ** 2 + poles**2)) @ masses
    slopes = masses / (poles**2 + axis.lowest**2)
    inside = np.abs(poles) < GAP_EDGE * axis.points[damping.argmax()]
    return bool(damping[0] < LIQUID_DIP * damping.max() and slopes @ inside > GAPLESS_SHARE * slopes.sum())


def _choose_kind(noisy: WithNoise, norm: Array | None) -> Constrained:
    problem, axis, tests = noisy.problem, noisy.problem.axis, noisy.tests
    identity = np.eye(problem.size)
    rules = [("green", identity)]
    if axis.boson:
        rules.insert(0, ("susceptibility", np.zeros_like(identity)))
    plain = "susceptibility" if axis.boson else "hybridization"

    def accept(kind: str, has_constant: bool, rule: Array | None, why: str) -> Constrained:
        constrained = replace(problem, has_constant=has_constant, norm=rule)
        return Constrained(constrained, tests, noisy.sign, kind, reason(f"kind: {kind}, because {why}"))

    if norm is not None:
        constant = problem.has_constant and not tests.allows(False, None, tests.reach)
        if problem.has_constant and not constant and not tests.allows(False, norm, tests.reach):
            constants, _, size = _tail(problem, tests)  # for which the free fit's far poles may stand in
            constant = np.abs(constants).max() > PLAIN_CONSTANT * size
        kind = "self_energy" if constant else rules[0][0]
        why = reason(f"kind: {kind}, because the data have {'a' if constant else 'no'} constant")
        imposed = _impose_kind(noisy, kind, norm)[0]
        return replace(imposed, notes=why + imposed.notes)
    for kind, rule in rules:
        found = tests.allows(False, rule, axis.highest) or tests.allows(False, rule, tests.reach)
        if found and not _hides_weight(problem, tests, found):
            return accept(
                kind, False, rule, f"the data have no constant and a total weight of {rule[0, 0]:g}"
            )
    needs_constant = problem.has_constant and not tests.allows(False, None, tests.reach)
    if needs_constant and _has_core_level(noisy, rules[0][1]):
        return accept(
            rules[0][0], False, rules[0][1], "the sum rule holds, with a level beyond the highest frequency"
        )
    constants, weights, size = _tail(problem, tests)
    weight = f"a total weight of {noisy.sign * weights.mean():.4g}"
    if np.abs(constants).max() > size * (
        SLIGHT_CONSTANT if needs_constant and not axis.boson else PLAIN_CONSTANT
    ):
        return accept(
            "self_energy",
            True,
            None,
            f"the data have a constant of {noisy.sign * constants.mean():.4g} and {weight}",
        )
    if not axis.boson and np.abs(weights - 1).max() < NEARLY:
        return accept(
            "green", needs_constant, None, f"the data have {weight}; the sum rule is close, but not imposed"
        )
    if problem.has_constant and not axis.boson and all(_has_liquid_dip(axis, terms) for terms in tests.free):
        return accept("self_energy", True, None, f"the data have a Fermi liquid's dip at ω = 0, and {weight}")
    # A constant that happens to vanish stays free, or adding one would change the spectrum.
    keep_constant = needs_constant or (problem.has_constant and not axis.boson)
    return accept(plain, keep_constant, None, f"the data have no constant to speak of, and {weight}")


def _impose_kind(
    noisy: WithNoise, kind: str, norm: Array | None, known_constant: bool = False
) -> tuple[Constrained, bool]:
    """Take the user's word, and say whether the data agree with it."""
    problem, axis, tests = noisy.problem, noisy.problem.axis, noisy.tests
    has_constant = problem.has_constant and kind in ("self_energy", "hybridization") and not known_constant
    if kind == "susceptibility" and not axis.boson:
        raise InputError(
            "a susceptibility is bosonic, but these data are fermionic; check statistic and kind"
        )
    zero = np.zeros((problem.size,) * 2)
    if norm is None and kind == "green":
        norm = np.eye(problem.size)
    elif norm is None and kind == "susceptibility" and tests.allows(False, zero, axis.highest):
        norm = zero
    constrained = Constrained(
        replace(problem, has_constant=has_constant, norm=norm), tests, noisy.sign, kind, Notes()
    )
    if norm is None and has_constant == problem.has_constant:
        return constrained, True
    # Weight far out can stand in for any constant or norm, and a self-energy has no core level.
    near = min(tests.least_cutoff(problem)[0], axis.highest) if kind == "self_energy" else axis.highest
    if tests.allows(has_constant, norm, near):
        return constrained, True
    possible = bool(tests.allows(has_constant, norm, problem.cutoff))
    core_level = kind != "self_energy" and possible and tests.allows(has_constant, norm, NEAR_REACH * near)
    if core_level or (possible and tests.reach > axis.highest):
        return constrained, True
    constants, weights, size = _tail(problem, tests)
    expected = (
        weights if norm is None else np.einsum("vi,ij,vj->v", tests.vectors.conj(), norm, tests.vectors).real
    )
    worst = np.abs(weights - expected).argmax()
    wrong_weight = abs(weights - expected)[worst] > NEARLY * max(np.abs(expected).max(), size * axis.lowest)
    weight = f"a total weight of {noisy.sign * weights[worst]:.4g}, not {noisy.sign * expected[worst]:.4g}"
    notes = Notes()
    wrong_constant = not has_constant and np.abs(constants).max() > NEARLY * size
    constant = noisy.sign * max(constants, key=abs)
    if known_constant and wrong_constant:
        notes = doubt(
            f"the data contradict the constant: they tend to it {'plus' if constant > 0 else 'minus'} "
            f"{abs(constant):.3g}; check it and its double counting, or leave it out"
        )
    elif wrong_constant and not possible:
        notes = doubt(
            f"the data tend to the constant {constant:.4g}, which "
            f"kind={kind!r} does not have; is this a self-energy? Pass kind='self_energy'"
        )
    elif wrong_weight and possible:
        notes = doubt(
            f"the data show {weight}; the rest was put so far out that the data cannot locate it. "
            "If there is no such level, pass the right norm or kind"
        )
    elif wrong_weight:
        notes = doubt(f"the data contradict the sum rule: they have {weight}; pass the right norm or kind")
    return replace(constrained, notes=notes), possible

"""From `kind`, stated or found, to a constant and a sum rule."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.problem import Problem
from ..numerics.projection.survey import Survey
from .settled import Settled

CORE_REACH = 30.0  # how far a level may lie beyond the highest frequency and still be presumed
NEARLY = 0.01  # a sum rule that misses by less is off by the solver's bias, not by its kind


def _tail(problem: Problem, survey: Survey) -> tuple[Array, Array, float]:
    """Each probe's constant and total weight with no constraint, and the size of its dynamic part."""
    free = replace(problem, has_constant=problem.axis.domain == "frequency", norm=None)
    limited = survey.least_cutoff(free)[1]  # far poles could stand in for a constant
    constants, weights, sizes = [], [], []
    for vector, atoms in zip(survey.vectors, limited, strict=True):
        constants.append(free.along(vector).residual(atoms.poles, atoms.masses[:, None, None])[1].real.item())
        weights.append(problem.axis.residue_factor(atoms.poles) @ atoms.masses)
        sizes.append(np.abs(atoms.masses @ problem.axis.kernel(atoms.poles)).max(initial=0))
    return np.array(constants), np.array(weights), max(sizes)


def choose_kind(settled: Settled, survey: Survey, norm: Array | None) -> None:
    problem, axis = settled.problem, settled.problem.axis
    identity = np.eye(problem.size)
    rules = [("susceptibility", 0 * identity)] * axis.boson + [("green", identity)]
    plain = "susceptibility" if axis.boson else "hybridization"

    def accept(kind: str, has_constant: bool, rule: Array | None, why: str) -> None:
        settled.kind, settled.problem = kind, replace(problem, has_constant=has_constant, norm=rule)
        settled.reasons.append(f"kind: {kind}, because {why}")

    if norm is not None:
        constant = problem.has_constant and not survey.allows(False, None, survey.reach)
        settled.kind = "self_energy" if constant else rules[0][0]
        settled.reasons.append(
            f"kind: {settled.kind}, because the data have {'a' if constant else 'no'} constant"
        )
        impose_kind(settled, survey, norm)
        return None
    for kind, rule in rules:
        if survey.allows(False, rule, axis.highest) or survey.allows(False, rule, survey.reach):
            return accept(
                kind, False, rule, f"the data have no constant and a total weight of {rule[0, 0]:g}"
            )
    needs_constant = problem.has_constant and not survey.allows(False, None, survey.reach)
    if needs_constant and survey.allows(False, rules[0][1], CORE_REACH * axis.highest):
        return accept(
            rules[0][0], False, rules[0][1], "the sum rule holds, with a level beyond the highest frequency"
        )
    constants, weights, size = _tail(problem, survey)
    weight = f"a total weight of {settled.sign * weights.mean():.4g}"
    if np.abs(constants).max() > NEARLY * size * (0.1 if needs_constant else 10):
        return accept(
            "self_energy",
            True,
            None,
            f"the data have a constant of {settled.sign * constants.mean():.4g} and {weight}",
        )
    if not axis.boson and np.abs(weights - 1).max() < NEARLY:
        return accept(
            "green", needs_constant, None, f"the data have {weight}; the sum rule is close, but not imposed"
        )
    # A constant that happens to vanish stays free, or adding one would change the spectrum.
    keep_constant = needs_constant or (problem.has_constant and not axis.boson)
    return accept(plain, keep_constant, None, f"the data have no constant to speak of, and {weight}")


def impose_kind(settled: Settled, survey: Survey, norm: Array | None) -> bool:
    """Take the user's word, and return whether the data agree with it."""
    problem, axis, kind = settled.problem, settled.problem.axis, settled.kind
    has_constant = problem.has_constant and kind in ("self_energy", "hybridization")
    if kind == "susceptibility" and not axis.boson:
        raise InputError(
            "a susceptibility is bosonic, but these data are fermionic; check statistic and kind"
        )
    zero = np.zeros((problem.size,) * 2)
    if norm is None and kind == "green":
        norm = np.eye(problem.size)
    elif norm is None and kind == "susceptibility" and survey.allows(False, zero, axis.highest):
        norm = zero
    settled.problem = replace(problem, has_constant=has_constant, norm=norm)
    if (norm is None and has_constant == problem.has_constant) or survey.allows(
        has_constant, norm, axis.highest
    ):
        return True
    possible = bool(survey.allows(has_constant, norm, problem.cutoff))
    if possible and (survey.reach > axis.highest or survey.allows(has_constant, norm, 5 * axis.highest)):
        return True
    constants, weights, size = _tail(problem, survey)
    expected = (
        weights
        if norm is None
        else np.einsum("vi,ij,vj->v", survey.vectors.conj(), norm, survey.vectors).real
    )
    worst = np.abs(weights - expected).argmax()
    wrong_weight = abs(weights - expected)[worst] > NEARLY * max(np.abs(expected).max(), size * axis.lowest)
    weight = (
        f"a total weight of {settled.sign * weights[worst]:.4g}, not {settled.sign * expected[worst]:.4g}"
    )
    if not possible and not has_constant and np.abs(constants).max() > NEARLY * size:
        settled.doubts.append(
            f"the data tend to the constant {settled.sign * max(constants, key=abs):.4g}, which "
            f"kind={kind!r} does not have; is this a self-energy? Pass kind='self_energy'"
        )
    elif wrong_weight and possible:
        settled.doubts.append(
            f"the data show {weight}; the rest was put beyond the highest frequency, where a core level "
            "cannot be located. If there is none, pass the right norm or kind"
        )
    elif wrong_weight:
        settled.doubts.append(
            f"the data contradict the sum rule: they have {weight}; pass the right norm or kind"
        )
    return possible

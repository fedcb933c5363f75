"""Settle one block's sign, errors, constant, sum rule and cutoff. Only this code looks at `kind`."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import InputError
from ..numerics.hermitian import Array, traces
from ..numerics.noise import Profile
from ..numerics.nonnegative import Atoms
from ..numerics.problem import Problem
from ..numerics.samples import Reduced
from ..numerics.survey import Survey
from ..numerics.weighting import Weighted, with_estimated_errors, with_given_errors
from .warm_start import Start

CORE_REACH = 30.0  # how far a level may lie beyond the highest frequency and still be presumed
NEARLY = 0.01  # a sum rule that misses by less is off by the solver's bias, not by its kind
RESCALE_ERRORS_ABOVE, WARN_OF_ERRORS_ABOVE = 1.4, 2.5


@dataclass
class Settled:
    """A complete problem, the projections of its probes, and how it came about."""

    problem: Problem
    vectors: Array
    atoms: list[Atoms]
    sign: float
    kind: str
    reasons: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def settle(reduced: Reduced, kind: str, norm: Array | None, start: Start) -> Settled:
    sign, weighted, survey = _orient(reduced, start.errors)
    free = weighted.problem
    settled = Settled(free, survey.vectors, survey.free, sign, kind)
    if reduced.has_errors:
        survey = _check_errors(settled, survey)
    else:
        _describe_noise(settled, weighted, reduced.counts)
    if sign < 0:
        settled.reasons.append("sign: χ(0) > 0, which the result keeps")
    if kind == "auto" and start.is_self_energy and norm is None:  # which no data can contradict
        settled.kind = "self_energy"
        settled.reasons.append("kind: self_energy, like the start")
    elif kind == "auto":
        _choose_kind(settled, survey, None if norm is None else sign * norm)
    elif not _impose_kind(settled, survey, None if norm is None else sign * norm) and not reduced.has_errors:
        # Errors that ignore the contradiction would turn it into a comb of spikes.
        weighted = with_estimated_errors(settled.problem, reduced.counts)
        settled.problem = weighted.problem
        survey = Survey(replace(weighted.problem, norm=None), weighted.hints)
    cutoff, settled.atoms = survey.least_cutoff(settled.problem, start.cutoff)
    settled.problem = replace(settled.problem, cutoff=cutoff)
    _symmetrise(settled)
    return settled


def _orient(reduced: Reduced, guess: Array | None) -> tuple[float, Weighted, Survey]:
    """The sign that makes the data causal, and their errors under no other constraint."""
    problem = replace(reduced.problem, has_constant=reduced.problem.axis.domain == "frequency")

    def attempt(sign: float) -> tuple[float, float, Weighted, Survey]:
        signed = replace(problem, values=sign * problem.values)
        weighted = (
            with_given_errors(signed)
            if reduced.has_errors
            else with_estimated_errors(signed, reduced.counts, guess)
        )
        survey = Survey(weighted.problem, weighted.hints)
        scale = np.log(weighted.problem.row_sigma).mean() + np.log(max(survey.reduced_chi2, 1)) / 2
        return scale, sign, weighted, survey

    best = attempt(1.0)
    if _looks_negative(problem):
        flipped = attempt(-1.0)
        if flipped[0] < best[0] - 0.02 - 3 / len(problem.values):
            if not problem.axis.boson:
                raise InputError(
                    "the function has the wrong sign for a fermion, whose Im G(iω) at ω > 0 and G(τ) "
                    "are negative; flip its sign, or pass statistic='boson' if it is one"
                )
            best = flipped
    return best[1:]


def _looks_negative(problem: Problem) -> bool:
    rows, axis = traces(problem.matrices), problem.axis
    if axis.domain != "frequency":
        return bool((rows[0] if axis.domain == "legendre" else rows.mean()) > 0)
    if axis.boson:
        return bool(rows[0] > np.median(rows[::2]))
    return bool(rows[1:20:2].sum() > 0)


def _check_errors(settled: Settled, survey: Survey) -> Survey:
    """Keep the user's errors, but scale them up where no causal function can live up to them."""
    problem, axis = settled.problem, settled.problem.axis
    if survey.reduced_chi2 <= RESCALE_ERRORS_ABOVE**2:
        settled.reasons.append("errors: as given")
        return survey
    factors = np.full(len(axis.points), np.sqrt(survey.reduced_chi2))
    if problem.decorrelate is None:
        squares = np.mean(
            [atoms.residual.reshape(len(factors), -1) ** 2 for atoms in survey.free], axis=(0, 2)
        )
        profile = Profile(axis).fit(squares + 0.1, np.ones(len(factors)), len(factors))
        factors = np.maximum(profile, min(np.median(profile), factors[0]))
    factors = np.maximum(factors, 1)
    settled.reasons.append(f"errors: as given, times {factors.min():.2g} to {factors.max():.2g}")
    if factors.min() > WARN_OF_ERRORS_ABOVE:
        settled.doubts.append(
            f"the error bars are too small: no causal function comes closer than {factors.min():.2g} times "
            "their size, so they were scaled up; check them, or leave them out"
        )
    settled.problem = replace(problem, sigma=problem.sigma * axis.per_row(factors)[:, None])
    return Survey(settled.problem, np.concatenate([atoms.poles for atoms in survey.free]))


def _describe_noise(settled: Settled, weighted: Weighted, counts: Array) -> None:
    axis = weighted.problem.axis
    sigma = weighted.problem.row_sigma[:: axis.rows_per_point] * np.sqrt(counts * axis.rows_per_point)
    last = (weighted.smoothed_from or len(sigma)) - 1
    notes = [f"estimated, {sigma[0]:.1e} at the first point and {sigma[last]:.1e} at {axis.points[last]:.3g}"]
    if weighted.exact:
        notes = ["none can be seen, so the data count as exact"]
    if weighted.smoothed_from is not None:
        notes.append("beyond that the data are smooth, and count for less")
    if weighted.drift:
        notes.append("neighbours correlate, so this allows for a slow drift")
    settled.reasons.append("errors: " + "; ".join(notes))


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


def _choose_kind(settled: Settled, survey: Survey, norm: Array | None) -> None:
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
        _impose_kind(settled, survey, norm)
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


def _impose_kind(settled: Settled, survey: Survey, norm: Array | None) -> bool:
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


def _symmetrise(settled: Settled) -> None:
    """A bosonic function that is real within its noise has an odd spectrum: keep it exactly so."""
    problem = settled.problem
    odd_rule = problem.norm is None or not problem.norm.any()
    if not (problem.axis.boson and problem.axis.domain == "frequency" and problem.size == 1 and odd_rule):
        return
    values, atoms = problem.values.copy(), settled.atoms[0]
    imaginary = np.zeros(len(values))
    imaginary[1::2] = (atoms.masses @ problem.axis.kernel(atoms.poles))[1::2]
    if (problem.whiten(imaginary) ** 2).sum() < 25:
        values[1::2] = 0
        settled.problem = replace(problem, values=values)

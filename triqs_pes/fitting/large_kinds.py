"""The kind, constant and sum rule of a large block, from two integrals that are linear in its data."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..inputs.options import Options
from ..numerics.linalg.hermitian import Array, dagger
from ..numerics.noise.ensemble import Learned
from ..numerics.relaxation.factored import Equations
from .kinds import NEARLY
from .notes import Notes, doubt, reason

SIGNIFICANT = 4.0  # noise edges; noise on the diagonal alone reaches 3
NEGLIGIBLE_CONSTANT = 1e-3  # of the lowest frequency's value; a smaller one is a solver's bias


@dataclass(frozen=True)
class Constraints:
    kind: str
    equations: Equations  # with or without a constant
    norm: Array | None  # in their basis
    notes: Notes


class TotalWeight:
    """What the residues add up to, as far as the data tell."""

    def __init__(self, learned: Learned, equations: Equations) -> None:
        self._learned, self._integral = learned, equations.total_weight()
        self.value = learned.noise.mixing @ self._integral.value @ dagger(learned.noise.mixing)
        self.least, self.most = np.linalg.eigvalsh(self.value)[[0, -1]]

    def allows(self, rule: Array) -> bool:
        return self._integral.distance(self._learned.unmixed(rule)) <= SIGNIFICANT

    def nearly_allows(self, rule: Array) -> bool:
        difference = np.linalg.norm(self.value - rule, 2)
        return self.allows(rule) or bool(difference < NEARLY * np.linalg.norm(rule, 2))

    @property
    def may_be_an_overlap(self) -> bool:
        """That of normalised orbitals is definite with eigenvalues on both sides of 1, as is its inverse."""
        definite = np.linalg.eigvalsh(self._integral.value)[0] > self._integral.noise
        return bool(definite and self.least < 1 + NEARLY and self.most > 1 - NEARLY)

    def __str__(self) -> str:
        return f"a total weight with eigenvalues from {self.least:.4g} to {self.most:.4g}"


def constrain(learned: Learned, options: Options, norm: Array | None) -> Constraints:
    """A known constant is gone from the data."""
    kind, boson = options.kind, learned.ensemble.axis.boson
    if kind == "susceptibility" and not boson:
        raise InputError(
            "a susceptibility is bosonic, but these data are fermionic; check statistic and kind"
        )
    equations, constant_matters, notes = _settle_constant(learned, options)
    weight = TotalWeight(learned, equations)
    if kind == "auto":
        kind, why = _choose_kind(weight, boson, norm, constant_matters, options.constant is not None)
        notes += reason(f"kind: {kind}, because {why}")

    identity, without_constant = np.eye(len(weight.value)), not equations.ensemble.has_constant
    if norm is None and options.kind == "green":
        if weight.nearly_allows(identity) or boson or not weight.may_be_an_overlap:
            norm = identity
        else:
            notes += reason(f"no sum rule: the data have {weight}, as in a non-orthogonal basis")
    elif norm is None and kind in ("green", "susceptibility") and without_constant:
        rule = identity if kind == "green" else np.zeros_like(identity)
        norm = rule if weight.allows(rule) else None
    if norm is not None and not weight.nearly_allows(norm):
        notes += doubt(
            f"the data contradict the sum rule, which was not imposed: they have {weight}; pass the right "
            "kind or norm, which in a non-orthogonal basis is the inverse of the overlap"
        )
        norm = None
    return Constraints(kind, equations, None if norm is None else learned.unmixed(norm), notes)


def _settle_constant(learned: Learned, options: Options) -> tuple[Equations, bool, Notes]:
    """The equations, and whether their constant is large enough to matter."""
    ensemble = learned.ensemble
    equations = Equations(ensemble)
    if not ensemble.has_constant:
        return equations, False, Notes()
    constant, known = equations.constant(), options.constant is not None
    if constant.distance(np.zeros_like(constant.value)) <= SIGNIFICANT:
        if known or options.kind not in ("self_energy", "hybridization"):
            equations = Equations(replace(ensemble, has_constant=False))
        return equations, False, Notes()
    dynamic = np.linalg.norm(ensemble.rows[:2] - [constant.value, np.zeros_like(constant.value)])
    matters, notes = bool(np.linalg.norm(constant.value) > NEGLIGIBLE_CONSTANT * dynamic), Notes()
    if matters and known:
        size = np.linalg.norm(learned.noise.mixing @ constant.value @ dagger(learned.noise.mixing), 2)
        notes = doubt(
            f"the data contradict the constant: their own differs by up to {size:.3g}, and was kept; "
            "check it and its double counting, or leave it out"
        )
    elif matters and options.kind in ("green", "susceptibility"):
        notes = doubt(
            f"the data tend to a constant, which kind={options.kind!r} does not have; it was kept. Is this "
            "a self-energy? Pass kind='self_energy'"
        )
    return equations, matters, notes


def _choose_kind(
    weight: TotalWeight, boson: bool, norm: Array | None, constant_matters: bool, known_constant: bool
) -> tuple[str, str]:
    """The kind, and why."""
    if known_constant:
        return "self_energy", "a constant was given"
    if constant_matters:
        return "self_energy", f"the data have a constant and {weight}"
    if norm is not None:
        return "susceptibility" if boson else "green", "the data have no constant"
    identity = np.eye(len(weight.value))
    if boson and weight.allows(np.zeros_like(identity)):
        return "susceptibility", "the data have no constant and a total weight of 0"
    if weight.nearly_allows(identity):
        return "green", "the data have no constant and a total weight of 1"
    why = f"the data have no constant and {weight}"
    if boson:
        return "susceptibility", why
    if weight.may_be_an_overlap:
        return "green", f"{why}, as in a non-orthogonal basis"
    return "hybridization", why

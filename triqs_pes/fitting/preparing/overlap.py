"""Recognise a Green's function in orbitals that are not orthogonal, whose weight is their inverse overlap."""

import numpy as np

from ...inputs.options import Options
from ...numerics.linalg.hermitian import dagger
from ...numerics.noise.ensemble import learn
from ...numerics.noise.weighting import VISIBLE
from ...numerics.problem.samples import Samples
from ...numerics.relaxation.factored import Equations
from .kinds import NEARLY


def has_overlap(samples: Samples, options: Options) -> bool:
    """Unless the kind is stated, the overlap must be that of normalised orbitals, with a diagonal of ones."""
    if options.kind not in ("auto", "green") or options.norm is not None or options.constant is not None:
        return False
    if samples.size == 1 or options.diagonal or samples.axis.boson or not samples.data.any():
        return False
    learned = learn(samples, ("constant",) if samples.axis.domain == "frequency" else ())
    mixed, error = Equations(learned.ensemble).total_weight()
    weight = learned.noise.mixing @ mixed @ dagger(learned.noise.mixing)
    values, vectors = np.linalg.eigh(weight)
    beside = np.abs(weight - np.diag(weight.diagonal())).max()
    if beside < NEARLY or min(np.linalg.eigvalsh(mixed)[0], beside) < VISIBLE * error:
        return False
    if options.kind == "green":
        return bool(values[0] < 1 < values[-1])
    return bool(np.abs(np.abs(vectors) ** 2 @ (1 / values) - 1).max() < NEARLY)

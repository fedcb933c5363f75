"""What the solution of a model gives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

NEAR_ZERO = 1e-14j  # A response is evaluated this far above the axis, since it may have a pole at ω = 0.


@dataclass(frozen=True)
class Model:
    name: str
    function: Callable  # G, unless `kind` says otherwise
    sigma: Callable | None = None  # without its constant
    weight: float | np.ndarray = 1.0  # of the self-energy or the hybridisation
    level: float = 0.0  # what G adds to z - Σ
    kind: str = "green"
    is_metal: bool = False
    is_discrete: bool = False
    static: float = 0.0

    @property
    def is_boson(self):
        return self.kind == "susceptibility"


def at_zero(chi):
    return chi(np.array([NEAR_ZERO])).real.item()


def response(name, chi, static=0.0, is_discrete=False):
    """The model of a response, which is scaled to χ(0) = -1 without its static part."""
    size = -at_zero(chi)
    return Model(
        name,
        lambda z: chi(z + NEAR_ZERO) / size,
        kind="susceptibility",
        is_discrete=is_discrete,
        static=static / size,
    )

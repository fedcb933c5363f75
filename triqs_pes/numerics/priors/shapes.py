"""The priors that a piece of a model can have.

Their lengths and amplitudes were chosen on solved models of metals, insulators and responses, where the
optima are flat.
"""

from typing import TypeAlias

from .dressed import Dressing
from .edged import Edges
from .expected import Tabulated
from .lorentzians import Lifetime
from .peaks import Narrow
from .winged import Wings, compact_wings, exponential_wings, gaussian_wings, lorentzian_wings

Shape: TypeAlias = Wings | Edges | Dressing | Narrow | Tabulated | Lifetime

# A stored fit names a shape by its place here, so new ones go to the end.
SHAPES: dict[str, Shape] = {
    "peak": Narrow(),
    "static part": Narrow(is_static=True),
    "expected": Tabulated(length=1.0, order=1.5, amplitude=0.3),
    "Lorentzian": Lifetime(width_spread=0.4),
    "Mott pole": Lifetime(width_spread=2.0),
    "smooth": Wings(exponential_wings, length=2.0),
    "broad": Wings(compact_wings, length=1.0, knee=1.0, order=2.5),
    "hump": Wings(gaussian_wings, length=0.7, knee=2.0, order=4.0),
    "wide dip": Wings(exponential_wings, length=1.1, knee=1.0, order=1.7, dip=1.0),
    "cold dip": Wings(compact_wings, length=1.0, knee=0.7, order=2.5, dip=0.8, floor=0.05),
    "narrow dip": Wings(exponential_wings, length=1.5, knee=0.25, dip=0.4),
    "central peak": Wings(lorentzian_wings, length=2.0, knee=1.0, order=2.5, amplitude=0.1, fades=True),
    "sharp edges": Edges(
        exponent=0.6, exponent_spread=1.0, amplitude=0.9, decay=1.4, fine=0.35, evenness=0.7
    ),
    "soft edges": Edges(exponent=3.0, exponent_spread=0.6, amplitude=0.5, decay=2.0, fine=0.2),
    "bell": Edges(exponent=8.0, exponent_spread=0.6, amplitude=0.4, decay=2.0, fine=0.2),
    "Hubbard band": Edges(exponent=1.2, exponent_spread=0.5, amplitude=0.4, decay=2.0, fine=0.2),
    "soft Hubbard band": Edges(exponent=3.0, exponent_spread=0.5, amplitude=0.4, decay=2.0, fine=0.2),
    "dressed level": Dressing(Wings(exponential_wings, length=2.0, knee=0.25), hopping=0.0),
    "liquid's band": Dressing(Wings(exponential_wings, length=1.0, knee=0.5, dip=0.7), hopping=0.5),
    "liquid's level": Dressing(Wings(exponential_wings, length=2.0, knee=0.25, dip=0.5), hopping=0.0),
}

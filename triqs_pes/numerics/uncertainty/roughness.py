"""The prior of the structure that is too fine for the data to see.

The data cannot measure it, but they show how likely a spectrum is to have any. The mean roughness is a
product of one factor for each such sign. Their sizes give the best interval scores on solved models.
"""

import numpy as np

from ..continuum.mixture import Mixture
from ..priors.rivals import LEVELS

LEAST, MOST = 0.017, 12.0  # without any sign; and where a draw has become a few spikes
POWER_OF_AMPLITUDE = 2.3  # A spectrum with much structure that the data do see has more that they do not.
# Logarithms of the factors, for a share of 1:
PER_DOMINANCE = 7.0  # The more of the weight one pole describes, the less the data show of its shape.
PER_LEVELS = 5.0  # Levels come near to explaining the data.
PER_STATIC = 4.0  # A static part comes from degenerate levels, and so from a finite system.


def mean_roughness(mixture: Mixture) -> float:
    bands = mixture.without_levels()
    exponent = (
        POWER_OF_AMPLITUDE * bands.weights @ np.log([rival.amplitude for rival in bands.rivals])
        + PER_DOMINANCE * mixture.rivals[0].plan.frame.dominance
        + PER_LEVELS * mixture.share(LEVELS)
        + PER_STATIC * mixture.static_share
    )
    return min(LEAST * float(np.exp(exponent)), MOST)

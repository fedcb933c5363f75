"""Two endless supplies of problems with exact answers, and the judgement of a fit to one of them.

A seed draws the physics, the temperature, the unit of energy, the way of measuring, and the noise.
`solved_problem` takes its spectra from many-body models that are solved on the real axis, and
`random_problem` from smooth shapes. `score` fits a problem and judges the result.
"""

from .problem import Problem
from .random_problems import random_problem
from .scoring import Figures, Outcome, figures, score
from .solved_problems import solved_problem

__all__ = ["Figures", "Outcome", "Problem", "figures", "random_problem", "score", "solved_problem"]

"""Causal analytic continuation by the PES method."""

from .errors import FitWarning, InputError
from .fitting.steps import estimate_poles, fit_array, project_array, relax

__version__ = "0.1.0"
__all__ = ["FitWarning", "InputError", "estimate_poles", "fit_array", "project_array", "relax"]

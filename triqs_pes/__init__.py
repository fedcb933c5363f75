"""Causal analytic continuation of Green's functions by the PES method.

Huang, Gull and Lin, Phys. Rev. B 107, 075151 (2023).

Begin with `fit`, for TRIQS's objects and solvers, or with `fit_array`. The examples in the docstrings
assume ``import numpy as np`` and ``import triqs_pes as pes``.
"""

from .errors import FitWarning, InputError
from .fitting.batches import fit_many
from .fitting.keywords import FitOptions
from .fitting.steps import estimate_poles, fit_array, project_array, relax
from .lattice.lattice import Lattice
from .objects.plugging import plug_in as _plug_in
from .results.containers import STORED_CLASSES as _STORED_CLASSES
from .results.containers import BlockFit, FitBatch
from .results.estimates import Estimate
from .results.fit import Fit
from .version import __version__ as __version__
from .workflows.bath import Bath, fit_bath
from .workflows.comparison import Comparison, compare
from .workflows.consistency import LocalSpectra, local_spectra
from .workflows.continuation import continue_gf, fit, project
from .workflows.continuation import set_from_pes as _set_from_pes
from .workflows.plotting import plot
from .workflows.solid_dmft import SolidDmftFit, fit_solid_dmft
from .workflows.storing import load_fit, save_fit

__all__ = [
    "Bath",
    "BlockFit",
    "Comparison",
    "Estimate",
    "Fit",
    "FitBatch",
    "FitOptions",
    "FitWarning",
    "InputError",
    "Lattice",
    "LocalSpectra",
    "SolidDmftFit",
    "compare",
    "continue_gf",
    "estimate_poles",
    "fit",
    "fit_array",
    "fit_bath",
    "fit_many",
    "fit_solid_dmft",
    "load_fit",
    "local_spectra",
    "plot",
    "project",
    "project_array",
    "relax",
    "save_fit",
]

_plug_in(_set_from_pes, _STORED_CLASSES)

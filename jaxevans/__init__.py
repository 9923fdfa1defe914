"""Differentiable Evans functions: the spectral stability of viscous shocks and other travelling waves."""

import gc

from .support.ctrl_c import leave_at_once_if_this_is_the_command

leave_at_once_if_this_is_the_command()

# Importing JAX makes very many objects that all stay, and the collector would search them again and again.
_was_collecting = gc.isenabled()
gc.disable()
try:
    import jax
finally:
    if _was_collecting:
        gc.enable()

jax.config.update("jax_enable_x64", True)

from .support.settings import take_gpu_memory_as_needed

take_gpu_memory_as_needed()

from . import models, plot
from .branches.branches import Branch, continue_branch
from .branches.events import Event
from .equations.system import System
from .errors import (
    ContourError,
    ConvergenceError,
    FrequencyError,
    HypothesisError,
    InputError,
    JaxEvansError,
    ProfileError,
    RankineHugoniotError,
)
from .evans.evans import Evans
from .evans.linear_evans import LinearEvans
from .kinds.front.spreading import Spreading
from .kinds.front.wave import Wave, spreading_speed
from .kinds.shock.lopatinski import Lopatinski, LowFrequency, low_frequency
from .kinds.shock.wave import Shock
from .kinds.train.wave import PeriodicWave
from .kinds.wall.wave import Wall
from .profiles.profile import Profile
from .profiles.solve import solve_profile
from .stability.eigenfunctions import Eigenfunction, eigenfunction
from .stability.report import Report
from .stability.slices import Slice
from .stability.spectra import Spectrum, spectrum
from .stability.verdict import check_stability
from .sweeps.datasets import export_sweep, load_sweep
from .sweeps.sweeps import sweep
from .version import __version__
from .zeros.boundaries import Boundary, stability_boundary
from .zeros.counting import Count, count_zeros
from .zeros.crossing import Crossing, critical_parameter
from .zeros.finding import Zeros, find_zeros
from .zeros.newton import Zero, refine_zero
from .zeros.optimisation import Optimum, most_unstable, nearest_boundary
from .zeros.regions import Circle, Rectangle, Semicircle
from .zeros.tracking import Track, track_zero

__all__ = [
    "Boundary",
    "Branch",
    "Circle",
    "ContourError",
    "ConvergenceError",
    "Count",
    "Crossing",
    "Eigenfunction",
    "Evans",
    "Event",
    "FrequencyError",
    "HypothesisError",
    "InputError",
    "JaxEvansError",
    "LinearEvans",
    "Lopatinski",
    "LowFrequency",
    "Optimum",
    "PeriodicWave",
    "Profile",
    "ProfileError",
    "RankineHugoniotError",
    "Rectangle",
    "Report",
    "Semicircle",
    "Shock",
    "Slice",
    "Spectrum",
    "Spreading",
    "System",
    "Track",
    "Wall",
    "Wave",
    "Zero",
    "Zeros",
    "__version__",
    "check_stability",
    "continue_branch",
    "count_zeros",
    "critical_parameter",
    "eigenfunction",
    "export_sweep",
    "find_zeros",
    "load_sweep",
    "low_frequency",
    "models",
    "most_unstable",
    "nearest_boundary",
    "plot",
    "refine_zero",
    "solve_profile",
    "spectrum",
    "spreading_speed",
    "stability_boundary",
    "sweep",
    "track_zero",
]

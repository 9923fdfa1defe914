import jax

jax.config.update("jax_enable_x64", True)
from . import models
from .evans.evans import Evans
from .shocks.shock import Shock
from .shocks.solve import solve_profile
from .shocks.system import System
from .zeros.counting import count_zeros
from .zeros.finding import find_zeros
from .zeros.newton import refine_zero
from .zeros.regions import Circle, Rectangle, Semicircle
from .errors import *
from .zeros.tracking import track_zero
from .zeros.crossing import critical_parameter
from .zeros.boundaries import stability_boundary
from .zeros.optimisation import most_unstable, nearest_boundary
from .zeros.eigenfunctions import eigenfunction
from .evans.lopatinski import Lopatinski, low_frequency
from .evans.linear_evans import LinearEvans

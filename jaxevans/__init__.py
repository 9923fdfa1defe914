import jax

jax.config.update("jax_enable_x64", True)
from . import models
from .shocks.shock import Shock
from .shocks.system import System
from .shocks.solve import solve_profile
from .evans.evans import Evans

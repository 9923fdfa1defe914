import jax

jax.config.update("jax_enable_x64", True)
from . import models
from .evans.evans import Evans
from .shocks.shock import Shock
from .shocks.solve import solve_profile
from .shocks.system import System

"""Built-in systems. Each function returns a `Shock`, and each file holds equations and end states only."""

from .burgers import burgers
from .designer import designer
from .ideal_gas import ideal_gas
from .isentropic_gas import isentropic_gas
from .lagrangian_gas import lagrangian_gas
from .oblique_mhd import oblique_mhd
from .parallel_mhd import parallel_mhd
from .thermal_mhd import thermal_mhd
from .viscoelastic import viscoelastic

__all__ = [
    "burgers",
    "designer",
    "ideal_gas",
    "isentropic_gas",
    "lagrangian_gas",
    "oblique_mhd",
    "parallel_mhd",
    "thermal_mhd",
    "viscoelastic",
]

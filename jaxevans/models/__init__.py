"""Built-in systems. Each function returns a `Shock`, and each file holds equations and end states only."""

from .burgers import burgers
from .designer import designer
from .ideal_gas import ideal_gas
from .isentropic_gas import isentropic_gas
from .parallel_mhd import parallel_mhd

__all__ = ["burgers", "designer", "ideal_gas", "isentropic_gas", "parallel_mhd"]

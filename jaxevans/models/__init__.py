"""Built-in systems, one to a file. A shock's function returns a `Shock`, and a wave's returns its solved `Profile`."""

from .autocatalysis import autocatalysis
from .burgers import burgers
from .combustion import combustion
from .designer import designer
from .fisher_kpp import fisher_kpp
from .fitzhugh_nagumo import fitzhugh_nagumo
from .gray_scott import gray_scott
from .hydraulic_shock import hydraulic_shock
from .ideal_gas import ideal_gas
from .isentropic_gas import isentropic_gas
from .kdv_burgers import kdv_burgers
from .klausmeier import klausmeier
from .korteweg import korteweg
from .kuramoto_sivashinsky import kuramoto_sivashinsky
from .lagrangian_gas import lagrangian_gas
from .majda_detonation import majda_detonation
from .nagumo import nagumo
from .oblique_mhd import oblique_mhd
from .parallel_mhd import parallel_mhd
from .roll_waves import roll_waves
from .schrodinger import schrodinger
from .swift_hohenberg import swift_hohenberg
from .thermal_mhd import thermal_mhd
from .viscoelastic import viscoelastic
from .znd import znd

__all__ = [
    "autocatalysis",
    "burgers",
    "combustion",
    "designer",
    "fisher_kpp",
    "fitzhugh_nagumo",
    "gray_scott",
    "hydraulic_shock",
    "ideal_gas",
    "isentropic_gas",
    "kdv_burgers",
    "klausmeier",
    "korteweg",
    "kuramoto_sivashinsky",
    "lagrangian_gas",
    "majda_detonation",
    "nagumo",
    "oblique_mhd",
    "parallel_mhd",
    "roll_waves",
    "schrodinger",
    "swift_hohenberg",
    "thermal_mhd",
    "viscoelastic",
    "znd",
]

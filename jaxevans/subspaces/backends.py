"""The two back ends that serve every problem: the compiled extension on the CPU, and its twin in JAX.

placement.py chooses between them. The CUDA kernels serve only tables, and take them where these would.
"""

from collections.abc import Callable
from typing import NamedTuple

from .bases import Basis
from .crossings import Line, Tabulated
from .native import evaluation as native
from .placement import extension_serves
from .problem import End
from .values import Lam, Request, Values, Xi
from .xla import evaluation as xla


class Backend(NamedTuple):
    name: str
    evaluate: Callable[[Line, Tabulated, Lam, Xi, Request], Values]
    basis: Callable[[End, Lam, Xi, int], Basis]
    step_cost: float
    """One Riccati step takes as long as this many crossings of a tabulated segment. Measured on a CPU."""
    build_cost: float
    """Likewise, building the table of one segment."""


NATIVE = Backend("native", native.evaluate, native.basis, step_cost=40, build_cost=12_000)
JAX = Backend("jax", xla.evaluate, xla.basis, step_cost=120, build_cost=1500)


def backend_for_bases(end: End) -> Backend:
    """Bases alone are too little work for an accelerator."""
    return NATIVE if extension_serves(end) else JAX

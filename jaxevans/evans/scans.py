"""A large plain call on a GPU, as one compiled program: from the domain of D, through the CUDA kernels, to the result.

Otherwise NumPy's part of the call would take longer than the kernels. The program is the call as `jit` traces it, so
it marks a failure by NaN. The caller repeats those frequencies in the usual way, which mends them or names the fault.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from ..subspaces import placement
from ..subspaces.backends import NATIVE
from ..subspaces.cuda import evaluation as cuda
from ..subspaces.cuda.arrays import Scan
from ..subspaces.values import PLAIN, Lam, Xi
from .analytic import Analytic
from .packing import Layout, pack, unpack

Compute = Callable[[Analytic, Lam, Xi], Any]
"""From a function and a batch to the results. It is the key of a compiled program."""


def in_one_program(compute: Compute, problem: Analytic, lam: Lam, xi: Xi) -> np.ndarray | None:
    """None unless the batch is large, one table holds it, and the CUDA kernels serve that."""
    platform = placement.cuda_platform()
    solver = problem.solver
    if platform is None or solver is None or solver.tables is None or not placement.is_large(len(lam)):
        return None
    line = solver.line
    if not (placement.cuda_covers(line, PLAIN) and placement.repays_cuda(line, len(lam), False, is_last_offer=False)):
        return None
    xi = problem.solver_xi(xi)
    table = solver.tables.for_whole_batch(lam, xi, NATIVE)
    if table is None:
        return None
    program = partial(_program, compute, *pack(problem))
    return cuda.in_chunks(program, line, table.crossings, lam, xi, 0, platform)


@partial(jax.jit, static_argnums=(0, 2))
def _program(compute: Compute, data: list[Any], layout: Layout, scan: Scan, lam: Lam, xi: Xi) -> Any:
    """The function comes as data, so similar problems share the program."""
    problem = unpack(data, layout)
    problem.solver.line = replace(problem.solver.line, scan=scan)
    return compute(problem, lam, xi)

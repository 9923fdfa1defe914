"""From the ends to x = 0, by Riccati steps or by tables, and the determinant there; with their gradients.

The loops are in src/riccati.hpp, src/tables.hpp and src/pairing.hpp.
"""

from typing import Any

import numpy as np
from jaxtyping import Complex

from ...numerics.nodes import lobatto
from ...support.tracing import AnyArray
from ...support.workers import cores
from ..kernels import Columns, Frames, Mesh, PerFrequency, Sizes, Table
from ..pencil import Matrices
from ..radau import RADAU
from ..survey import NODES
from .extension import kernels, packed, unpacked_gradient


def _job(mesh: Mesh, matrices: Matrices, nominal: Matrices, columns: Columns, growth: PerFrequency) -> tuple[Any, ...]:
    line = (np.asarray(mesh.lengths), lobatto(NODES), float(mesh.rtol), float(mesh.longest_step), float(mesh.roughness))
    return RADAU, line, packed(matrices), packed(nominal), columns, growth


def cross_by_riccati(
    mesh: Mesh, matrices: Matrices, nominal: Matrices, columns: Columns, growth: PerFrequency
) -> Frames:
    return Frames(*kernels().cross_by_riccati(*_job(mesh, matrices, nominal, columns, growth), cores()))


def riccati_gradient(
    mesh: Mesh,
    matrices: Matrices,
    nominal: Matrices,
    columns: Columns,
    growth: PerFrequency,
    other: Columns,
    log_unit: PerFrequency,
    in_terms: bool,
) -> tuple[PerFrequency, Columns, Matrices]:
    """The value of det(W^T other) exp(-log_unit), and its gradients in `columns` and in the fields of `matrices`.

    W holds the solutions that `cross_by_riccati` gives for the same inputs.
    """
    job = _job(mesh, matrices, nominal, columns, growth)
    value, in_columns, gradient = kernels().riccati_gradient(*job, other, log_unit, in_terms, cores())
    return value, in_columns, unpacked_gradient(matrices, gradient)


def cross_by_tables(
    table: Table, variables: Complex[AnyArray, "batch v"], columns: Columns, unit: PerFrequency
) -> tuple[Columns, Sizes]:
    coefficients = table.coefficients[: int(table.segments)]
    exponents = np.array(table.exponents, np.int64)
    return kernels().cross_by_tables(coefficients, exponents, variables, columns, table.split, unit, cores())


def pair(left: Columns, right: Columns, nominal: Matrices, make_orthonormal: bool) -> tuple[PerFrequency, Sizes, Sizes]:
    return kernels().pair(left, right, packed(nominal), make_orthonormal, cores())


def pairing_gradient(own: Columns, other: Columns) -> Columns:
    """The gradient of det(own^T other) in `own`."""
    return kernels().pairing_gradient(own, other, cores())

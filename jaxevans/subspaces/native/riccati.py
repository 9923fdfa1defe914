"""Riccati steps across a half line, and their adjoint. The loops are in src/riccati.hpp."""

from typing import Any

import numpy as np

from ...support.nodes import lobatto
from ...support.workers import cores
from ..kernels import Columns, Frames, Mesh, PerFrequency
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

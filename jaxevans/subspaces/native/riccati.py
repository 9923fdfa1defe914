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
    in_frames: Columns,
    value: PerFrequency,
    in_terms: bool,
) -> tuple[Columns, Matrices]:
    """The gradients in `columns` and in the fields of `matrices`, of a determinant with this value.

    `in_frames` is its gradient in the columns that `cross_by_riccati` returns for the same inputs.
    """
    job = _job(mesh, matrices, nominal, columns, growth)
    in_columns, gradient = kernels().riccati_gradient(*job, in_frames, value, in_terms, cores())
    return in_columns, unpacked_gradient(matrices, gradient)

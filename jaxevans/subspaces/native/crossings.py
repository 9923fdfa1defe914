"""From the ends to x = 0, by Riccati steps or by tables, and the determinant there; with their gradients.

The loops are in native/src/riccati.hpp and native/src/tables.hpp, and native/src/meeting.hpp runs them.
"""

from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex

from ...native.extension import kernels
from ...numerics.nodes import lobatto
from ...support.workers import cores
from ..bases import Basis
from ..crossings import AtJump, ByRiccati, ByTables, Passage
from ..kernels import Columns, Meeting, Mesh, PerFrequency
from ..pencil import Matrices
from ..problem import End, Problem, sizes_on_pieces
from ..radau import LONGEST_STEP_FOR_DERIVATIVES, RADAU
from ..survey import NODES
from .inputs import Frequencies, kept_with, packed, unpacked_gradient


class Wanted(Enum):
    VALUES = auto()
    GRADIENT = auto()
    """In the weights, and in rho."""
    GRADIENT_IN_XI = auto()
    """The same, and from a table also in xi."""
    GRADIENT_IN_TERMS = auto()
    """In the terms too."""


class InFrequencies(NamedTuple):
    """The gradient that a table gives. Those in lam and xi are taken at a fixed rho."""

    lam: PerFrequency
    xi: Complex[np.ndarray, "batch transverse"] | None
    rho: PerFrequency


class Pulled(NamedTuple):
    """The gradients of D exp(-exponent) on one half line."""

    value: PerFrequency
    """Its own. Large parts of the gradients cancel, so they must all come from this one."""
    in_columns: Columns
    in_growth: PerFrequency
    in_line: Matrices | InFrequencies
    """In the fields of the matrices, unless it comes from a table."""


class HalfLine:
    """A passage as the kernels take it, for one batch."""

    compiled: Any
    length: float = 0.0
    """Over which the growth of the basis has yet to be taken from the volume."""

    def pulled(self) -> Pulled:
        """After a meeting, if a gradient was wanted."""
        raise NotImplementedError


class Steps(HalfLine):
    def __init__(
        self, mesh: Mesh, matrices: Matrices, nominal: Matrices, columns: Columns, growth: PerFrequency, wanted: Wanted
    ) -> None:
        self.mesh = mesh
        self.matrices = matrices
        longest = float(mesh.longest_step) if wanted is Wanted.VALUES else LONGEST_STEP_FOR_DERIVATIVES
        pieces = (np.asarray(mesh.lengths), lobatto(NODES), float(mesh.rtol), longest, float(mesh.roughness))
        gradients = (wanted is not Wanted.VALUES, wanted is Wanted.GRADIENT_IN_TERMS)
        self.compiled = kernels().Steps(RADAU, pieces, packed(matrices), packed(nominal), columns, growth, *gradients)

    def pulled(self) -> Pulled:
        in_columns, value, in_fields = self.compiled.gradient()
        in_growth = -self.mesh.lengths.sum() * value
        return Pulled(value, in_columns, in_growth, unpacked_gradient(self.matrices, in_fields))


class _Table(HalfLine):
    def __init__(self, crossing: ByTables, end: End, at: Frequencies, columns: Columns, wanted: Wanted) -> None:
        self.crossing = crossing
        self.end = end
        self.at = at
        self.length = float(crossing.length)
        table = crossing.table
        exponents = kept_with(crossing, at.pencil, lambda: np.array(table.exponents[: int(table.terms)], np.int64))
        fields = (table.coefficients[: int(table.segments)], exponents, table.split)
        fields_and_units = (*fields, crossing.first_scale, crossing.last_scale)
        frequencies = (crossing.variables(at.lam, at.xi), crossing.unit(end, at.rho))
        self.in_xi = wanted is Wanted.GRADIENT_IN_XI
        derivatives = len(crossing.radii) if self.in_xi else int(wanted is not Wanted.VALUES)
        self.compiled = kernels().Table(fields_and_units, *frequencies, columns, derivatives)

    def pulled(self) -> Pulled:
        in_columns, value, (in_variables, in_log_unit) = self.compiled.gradient()
        radii = self.crossing.radii
        in_lam = in_variables[:, 0] / radii[0]
        in_xi = 1j * in_variables[:, 1:] / radii[1:] @ self.crossing.directions.T if self.in_xi else None
        in_rho = (-1 if self.end.adjoint else 1) * in_log_unit / self.at.rho
        return Pulled(value, in_columns, -self.length * value, InFrequencies(in_lam, in_xi, in_rho))


class _Jump(HalfLine):
    def __init__(self, jump: AtJump, end: End, at: Frequencies, columns: Columns, wanted: Wanted) -> None:
        self.rank = end.rank
        self.wanted = wanted
        self.matrices = at.matrices(end, jump.samples)
        self.compiled = kernels().Arrived(jump.widened(self.matrices, columns), wanted is not Wanted.VALUES)

    def pulled(self) -> Pulled:
        in_frames, value, _ = self.compiled.gradient()
        matrices = self.matrices
        in_added = in_frames[:, None, :, self.rank :]
        in_weights = (in_added * matrices.terms[:, 0]).sum((2, 3))[..., None] * np.array([0, 1])
        in_terms = (in_added * matrices.weights[:, :, 1, None, None])[:, None]
        in_terms = in_terms if self.wanted is Wanted.GRADIENT_IN_TERMS else in_terms[:, :0]
        in_line = replace(matrices, terms=in_terms, weights=in_weights, rho=0 * value)
        return Pulled(value, in_frames[..., : self.rank], 0 * value, in_line)


def half_line(crossing: Passage, end: End, at: Frequencies, basis: Basis, wanted: Wanted) -> HalfLine:
    if isinstance(crossing, ByTables):
        return _Table(crossing, end, at, basis.columns, wanted)
    if isinstance(crossing, AtJump):
        return _Jump(crossing, end, at, basis.columns, wanted)
    assert isinstance(crossing, ByRiccati)
    matrices = at.matrices(end, crossing.samples)
    nominal = at.nominal(end, kept_with(crossing, end.pencil, lambda: sizes_on_pieces(matrices.terms)))
    return Steps(crossing.mesh, matrices, nominal, crossing.checked(end, matrices, basis.columns), basis.growth, wanted)


def meet(problem: Problem, at: Frequencies, left: HalfLine, right: HalfLine, may_rescale: bool) -> Meeting:
    sizes = kept_with(problem, at.pencil, lambda: sizes_on_pieces(at.pencil.terms(problem.centre, at.lam)))
    nominal = packed(at.nominal(problem.ends[0], sizes))
    return Meeting(*kernels().meet(left.compiled, right.compiled, nominal, may_rescale, cores()))

"""The ways in which a basis at one end reaches x = 0. Each holds the data of one half line.

A `Line` holds both, and all else that a back end needs, as one pytree whose shapes are shared by many problems.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Complex, Float

from ..numerics.nodes import lobatto, to_legendre
from ..support.pytrees import pytree, static
from ..support.tracing import AnyArray, array_module, frozen
from .cuda.arrays import Scan
from .kernels import Columns, Mesh, PerFrequency, Table
from .pencil import Matrices, Pencil, PointData
from .problem import End, Problem
from .survey import NODES, Survey
from .values import Lam, Xi

LEAST_RHO_FOR_SLOPES = 1e-3
"""Relative to a table's box. Two parts of a table's slope grow like 1 / rho and cancel, so nearer to the origin a
slope takes Riccati steps."""


class Passage:
    """Each back end carries along it the solutions that behave like a basis times exp(growth x) at the end."""

    may_be_rescaled = True
    """Whether the solutions may be made orthonormal at x = 0."""

    def for_derivatives(self) -> "Passage":
        """The same, fit for JAX to differentiate."""
        return self


@pytree
class ByRiccati(Passage):
    samples: PointData
    """At the nodes of every piece of the mesh."""
    mesh: Mesh

    def checked(self, end: End, matrices: Matrices, columns: Columns) -> Columns:
        """The first columns, with NaN where the pieces are too coarse for these matrices."""
        if end.pencil.has_fixed_terms:
            return columns
        is_resolved = self._resolves(frozen(matrices))
        return columns * array_module(is_resolved).where(is_resolved, 1.0, np.nan)[:, None, None]

    def survey(self, end: End, side: int) -> Survey:
        """The pieces that this half line was made from, for a pencil with fixed terms."""
        lengths = self.mesh.lengths
        edges = np.append(np.cumsum(lengths[::-1])[::-1], 0)
        values = self.samples.reshape(len(lengths), NODES, *self.samples.shape[1:])
        return Survey(side, edges, values, end.limit[0], np.full(len(lengths), self.mesh.roughness)).trimmed()

    def _resolves(self, matrices: Matrices) -> Bool[AnyArray, " batch"]:
        """Whether polynomials on the pieces fit terms that the survey has seen only at another frequency."""
        values = matrices.terms.reshape(len(matrices.terms), len(self.mesh.lengths), NODES, -1)
        highest = abs(to_legendre(lobatto(NODES))[-1] @ values)
        sizes = abs(values).max((1, 2))
        sizes = sizes + 1e-4 * sizes.max(1, keepdims=True)  # an entry may hold nothing but rounding error
        errors = self.mesh.lengths @ highest / self.mesh.lengths.sum()
        return (errors <= (self.mesh.rtol + 1e-12) * sizes).all(1)


@pytree
class ByTables(Passage):
    table: Table
    radii: Float[AnyArray, " v"]
    """Of the box of frequencies. The table's variables are relative to them, and its rho to their sum."""
    length: Float[AnyArray, ""]
    first_scale: Float[AnyArray, " N"]
    """The units in which the table takes its solutions."""
    last_scale: Float[AnyArray, " N"]
    directions: Float[AnyArray, "transverse v-1"]
    """The table depends on xi @ directions. It serves only xi in their span."""

    def variables(self, lam: Lam, xi: Xi) -> Complex[AnyArray, "batch v"]:
        variables = [lam, *(1j * xi @ self.directions).T]
        variables = [variable / radius for variable, radius in zip(variables, self.radii)]
        if len(self.table.exponents[0]) > len(variables):  # a complex table has i itself as its last variable
            variables.append(1j + 0 * lam)
        return array_module(variables).stack(variables, 1)

    def unit(self, end: End, rho: PerFrequency) -> PerFrequency:
        """See `Table.split`."""
        relative = rho / self.radii.sum()
        return array_module(end.adjoint, relative).where(end.adjoint, 1 / relative, relative)

    def is_outside(self, lam: Lam, xi: Xi) -> Bool[AnyArray, " batch"]:
        """For a box in all components of xi."""
        bounds = self.radii * (1 + 1e-9)
        return (abs(lam) > bounds[0]) | (abs(xi) > bounds[1:]).any(1)

    def loses_slopes(self, pencil: Pencil, lam: Lam, xi: Xi) -> Bool[AnyArray, " batch"]:
        """Which frequencies lie too near to the origin."""
        if not pencil.split:
            return np.zeros(len(lam), bool)
        return abs(pencil.rho(lam, xi)) < LEAST_RHO_FOR_SLOPES * self.radii.sum()


Tabulated = tuple[ByTables, ...] | None
"""The tables of both halves, or None where the line's own crossings serve."""


@pytree
class AtJump(Passage):
    """A half line on which A is constant, up to a jump at x = 0 that may add columns to the basis."""

    samples: Float[AnyArray, "1 t N added"]
    """The added columns are the weighted sum of these terms."""
    may_be_rescaled = False
    """An added column may lie in the span of the others. That is a zero, which rescaling would hide."""

    def widened(self, matrices: Matrices, columns: Columns) -> Columns:
        """The `matrices` are those of the samples."""
        added = matrices.weighted_sum()[:, 0]
        return array_module(columns, added).concatenate([columns, added], -1)


@pytree
class Tabulation:
    """How tables may take the place of Riccati steps. methods.py chooses between the two."""

    smallest_box: Float[AnyArray, " 1+transverse"]
    declared_box: Float[AnyArray, " 1+transverse"] | None
    """Bounds on |lam| and on each component of xi that the caller has declared."""
    always: bool = static()
    """Whether Riccati steps serve only where no table can be built."""


@pytree
class Line:
    problem: Problem
    crossings: tuple[Passage, ...]
    """Of the left and of the right half line."""
    tabulation: Tabulation | None = None
    scan: Scan | None = None
    """If it is given, the CUDA kernels evaluate the line by this table alone."""

    @property
    def pencil(self) -> Pencil:
        return self.problem.ends[0].pencil

    @property
    def has_sets(self) -> bool:
        """Whether each frequency has terms of its own: see `PointData`."""
        return self.pencil.has_fixed_terms and self.problem.centre.ndim == 5

    def with_samples(self, change: Callable[[PointData], PointData]) -> "Line":
        """With a function applied to the samples at every place."""
        left, right = (replace(end, limit=change(end.limit)) for end in self.problem.ends)
        problem = replace(self.problem, ends=(left, right), centre=change(self.problem.centre))
        crossings = tuple(
            replace(half, samples=change(half.samples)) if isinstance(half, ByRiccati | AtJump) else half
            for half in self.crossings
        )
        return replace(self, problem=problem, crossings=crossings)

    def in_numbers(self, lam: Lam, with_slopes: bool) -> "Line":
        """A line that serves these lam without running any JAX. The limits always have their slopes."""
        pencil = self.pencil
        line = self.with_samples(lambda own: pencil.samples_in_numbers(own, lam, with_slopes or len(own) == 1))
        left, right = (replace(end, pencil=pencil.in_numbers(lam)) for end in line.problem.ends)
        return replace(line, problem=replace(line.problem, ends=(left, right)))

    def for_derivatives(self) -> "Line":
        return replace(self, crossings=tuple(half.for_derivatives() for half in self.crossings))

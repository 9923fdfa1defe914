"""The arrays that the CUDA kernels take and give. In this order they make up `Call` in native/cuda/call.hpp.

A first axis of length 2 is for the left and the right half line. The *variables* are lam and the components of xi.
"""

from typing import Any, NamedTuple

from jaxtyping import Bool, Complex, Float, Inexact, Int32

from ...native.cuda.build import Sizes
from ...support.pytrees import pytree, static
from ...support.tracing import AnyArray
from ..pencil import Pencil


class ProblemArrays(NamedTuple):
    term_exponents: Int32[AnyArray, "t variables"]
    """See `Pencil.exponents`."""
    limits: Complex[AnyArray, "2 t N N"]
    """The terms at both ends, times the sign of each."""
    centre: Float[AnyArray, "t N N"]
    """The largest modulus of each entry on the piece at x = 0."""
    is_adjoint: Bool[AnyArray, " 2"]
    softenings: Float[AnyArray, " 2"]
    first_columns: Complex[AnyArray, "2 N k"]
    """The bases at the base frequency."""
    first_duals: Complex[AnyArray, "2 k N"]


class TableArrays(NamedTuple):
    """The tables of both halves as one, in real powers of xi. Zeros fill the arrays up to a few fixed shapes."""

    coefficients: Inexact[AnyArray, " capacity"]
    """It starts with an array of the shape (segments, N, monomials, N). The monomials go by rising powers of lam."""
    exponents: Int32[AnyArray, "monomials variables"]
    first_monomials: Int32[AnyArray, " powers+1"]
    """Of each power of lam, and last their number."""
    first_segments: Int32[AnyArray, " 3"]
    """Of each half, and last their number."""
    powers: Int32[AnyArray, ""]
    """How many of lam there are."""
    to_variables: Float[AnyArray, "variables variables"]
    """The table's own variables are (lam, xi) times this."""
    rho_unit: Float[AnyArray, ""]
    lengths: Float[AnyArray, " 2"]
    into_table: Complex[AnyArray, "2 N"]
    """The factors of the rows of the solutions, at the far ends."""
    out_of_table: Complex[AnyArray, "2 N"]
    """Likewise at x = 0."""


class FrequencyArrays(NamedTuple):
    is_projected: Bool[AnyArray, " 2"]
    """See `Request.projected`."""
    lam: Complex[AnyArray, " batch"]
    """NaN where nothing is to be computed."""
    xi: Float[AnyArray, "batch transverse"]
    runs: Int32[AnyArray, " batch"]
    """It rises by 1 wherever xi changes."""
    rho: Complex[AnyArray, " batch"]
    phase: Complex[AnyArray, " batch"]
    """See `End.shift`."""
    is_left: Bool[AnyArray, " batch"]
    """Whether the bases must be continued from the right."""
    path_length: Float[AnyArray, " batch"]
    """From how far to the right they would be."""
    path_phase: Complex[AnyArray, " batch"]
    nominal_weights: Float[AnyArray, "batch t 2"]
    nominal_rho: Float[AnyArray, " batch"]


class ResultArrays(NamedTuple):
    status: Int32[AnyArray, "2 batch"]
    """Of the bases, as are the next three. See `Basis`."""
    log_gaps: Complex[AnyArray, "2 batch"]
    growth: Complex[AnyArray, "2 batch"]
    overlap: Complex[AnyArray, "2 batch"]
    log_volumes: Float[AnyArray, "2 batch"]
    """That the crossings have divided out."""
    mantissa: Complex[AnyArray, " batch"]
    pair_log_volume: Float[AnyArray, " batch"]
    size: Float[AnyArray, " batch"]
    slopes: Complex[AnyArray, "2 derivatives batch"]
    """Each half line's part of the derivatives in the first variables, at a fixed rho."""
    rho_slopes: Complex[AnyArray, "2 batch"]


class Room(NamedTuple):
    """What the kernels hand to one another, for one slab of the batch. To JAX these are results that nobody reads."""

    sheets: Any
    """See native/cuda/tables.hpp."""
    projectors: Any
    bases: Any
    frames: Any
    """The solutions at x = 0."""
    record: Any
    """Those at the start of each segment. This and the next two are for derivatives."""
    in_bases: Any
    values: Any


class Counts(NamedTuple):
    batch: int
    slab: int
    terms: int
    sheet_count: int
    derivatives: int


@pytree
class Scan:
    """One problem with one table, as the kernels take it."""

    pencil: Pencil
    rtol: Float[AnyArray, ""]
    problem: ProblemArrays
    table: TableArrays
    sizes: Sizes = static()
    segments: int = static()
    """There is room for this many, and so for the next."""
    powers: int = static()

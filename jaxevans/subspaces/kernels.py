"""The few operations on a batch of frequencies that a back end provides. `matching.py` builds D from them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jaxtyping import Complex, Float, Int

from ..support.pytrees import pytree, static
from ..support.tracing import AnyArray
from .pencil import Matrices
from .problem import End
from .values import Lam, Xi

Columns = Complex[AnyArray, "batch N k"]
DualRows = Complex[AnyArray, "batch k N"]
Square = Complex[AnyArray, "batch N N"]
PerFrequency = Complex[AnyArray, " batch"]
Sizes = Float[AnyArray, " batch"]


class Projectors(NamedTuple):
    """Onto the growing modes at one end."""

    matrices: Square
    status: Int[AnyArray, " batch"]
    log_gaps: PerFrequency


class Frames(NamedTuple):
    """Solutions at x = 0. They are `columns` times a k by k matrix whose determinant is exp(log_volume)."""

    columns: Columns
    log_volume: PerFrequency
    """NaN where the crossing failed."""
    rounding: Sizes
    """An estimate of their relative rounding error."""
    doubt: Sizes
    """An estimate of their relative error where errors are amplified, and 0 elsewhere."""


class Mesh(NamedTuple):
    """The pieces of a half line, from its far end to x = 0, and how finely Riccati steps cross them."""

    lengths: Float[AnyArray, " pieces"]
    """The first ones may be 0, to fill a fixed shape."""
    rtol: Float[AnyArray, ""]
    longest_step: Float[AnyArray, ""]
    """As a fraction of a piece."""
    roughness: Float[AnyArray, ""]
    """The relative error of A between the nodes."""


@pytree
class Table:
    """The propagator of each segment of a half line, as real matrices times monomials of some variables."""

    coefficients: Float[AnyArray, "capacity monomials N N"]
    segments: Int[AnyArray, ""]
    """How many are in use. The others fill a fixed shape."""
    exponents: tuple[tuple[int, ...], ...] = static()
    split: int = static()
    """The propagators act on solutions whose first `split` rows are multiplied by a unit, which is rho or 1 / rho."""


class Kernels(NamedTuple):
    projectors: Callable[[End, Lam, Xi], Projectors]
    """At an end whose rank is neither 0 nor full. Beyond the imaginary axis they are continued from the right."""
    first_basis: Callable[[Square, Float[AnyArray, "N k"]], tuple[Columns, DualRows]]
    """(projector, seed) -> orthonormal columns that span projector @ seed, and their dual."""
    project: Callable[[Matrices, Square, Columns, DualRows], tuple[Columns, DualRows, PerFrequency, PerFrequency]]
    """(limit, projector, columns, dual) -> the new columns and dual, the sum of the rates, and log overlap."""
    cross_by_riccati: Callable[[Mesh, Matrices, Matrices, Columns, PerFrequency], Frames]
    """(mesh, A at its nodes, nominal A on its pieces, columns, growth) -> frames, less that rate of growth."""
    cross_by_tables: Callable[[Table, Complex[AnyArray, "batch v"], Columns, PerFrequency], tuple[Columns, Sizes]]
    """(table, variables, columns, unit) -> the columns at x = 0, and the logarithm of their volume."""
    pair: Callable[[Columns, Columns, Matrices, bool], tuple[PerFrequency, Sizes, Sizes]]
    """(left, right, nominal A, make_orthonormal) -> det(left^T right) as mantissa and log volume, and its size."""
    each_half: Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
    """(function, one input for each half line) -> its two results."""

"""The arrays that the kernels of the extension and of its twin take and give."""

from typing import NamedTuple

from jaxtyping import Complex, Float, Int

from ..support.pytrees import pytree, static
from ..support.tracing import AnyArray

Columns = Complex[AnyArray, "batch N k"]
DualRows = Complex[AnyArray, "batch k N"]
Square = Complex[AnyArray, "batch N N"]
PerFrequency = Complex[AnyArray, " batch"]
Sizes = Float[AnyArray, " batch"]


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
    terms: Int[AnyArray, ""]
    """Likewise, of the monomials. The later ones are negligible, and have been set to 0."""
    exponents: tuple[tuple[int, ...], ...] = static()
    split: int = static()
    """The propagators act on solutions whose first `split` rows are multiplied by a unit, which is rho or 1 / rho."""


class Meeting(NamedTuple):
    """The determinant det(left^T right) of the `Frames` of both half lines is mantissa exp(log_volume)."""

    mantissa: PerFrequency
    log_volume: PerFrequency
    size: Sizes
    """Of the mantissa, were there no cancellation."""
    rounding: Sizes
    doubt: Sizes

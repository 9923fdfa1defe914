"""Diagonal similarity that makes matrix norms independent of the user's units."""

from ..support.linalg import repeat
from ..support.tracing import Numbers

SWEEPS = 10


def balance(magnitudes: Numbers) -> Numbers:
    """Scales d for which the rows and columns of `magnitudes[i, j] d[j] / d[i]` have like sums.

    This is Osborne's iteration, damped so that all rows update at once. It takes NumPy or JAX arrays, in batches.
    """

    def sweep(_: int, scale: Numbers) -> Numbers:
        rows = (magnitudes * scale[..., None, :]).sum(-1) / scale
        columns = (magnitudes * (1 / scale)[..., None]).sum(-2) * scale
        floor = 1e-4 * (rows + columns) + 1e-300  # an empty row or column would drive its scale without end
        return scale * ((rows + floor) / (columns + floor)) ** 0.3

    return repeat(SWEEPS, sweep, 0 * magnitudes[..., 0] + 1)


def rescale(matrix: Numbers, scale: Numbers) -> Numbers:
    """The matrix in the coordinates W / scale."""
    return matrix * (scale[..., None, :] * (1 / scale)[..., :, None])

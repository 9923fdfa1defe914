"""A diagonal change of units that makes matrix norms independent of the user's units.

Osborne's iteration multiplies each unit by (row sum / column sum)^(1/2). Here all units change at once, so the power is
1/4. The sums include the diagonal, so the iteration stops moving an unknown whose coupling is small beside its rate.
"""

import numpy as np
from jaxtyping import Float, Inexact

from ..native.extension import kernels_if_wanted
from ..support.tracing import AnyArray

SWEEPS = 12
MAX_ROUNDS = 20
SETTLED = 16
"""A round of sweeps that changes no ratio of units by this factor is the last."""
FLOOR = 1e-4
"""An empty row or column would drive its unit without end, so each counts as at least this part of the other."""


def balance(sizes: Float[AnyArray, "... N N"]) -> Float[AnyArray, "... N"]:
    """Units d in which the rows and columns of `sizes[i, j] d[j] / d[i]` have like sums. Each back end has a twin."""
    kernels = kernels_if_wanted() if type(sizes) is np.ndarray else None
    if kernels is not None and 0 < sizes.shape[-1] <= kernels.MAX_ORDER:
        return kernels.balance(sizes.reshape(-1, *sizes.shape[-2:])).reshape(sizes.shape[:-1])
    scale = np.ones(sizes.shape[:-1])
    for _ in range(SWEEPS):
        rows = (sizes * scale[..., None, :]).sum(-1) / scale
        columns = (sizes / scale[..., None]).sum(-2) * scale
        floor = FLOOR * (rows + columns) + 1e-300
        scale = scale * ((rows + floor) / (columns + floor)) ** 0.25
    return scale


def largest_rate(sizes: Float[np.ndarray, "N N"]) -> float:
    """The spectral radius, which no change of units alters. If it is 0, the largest entry has to serve."""
    return float(abs(np.linalg.eigvals(sizes)).max() or sizes.max())


def _anchored(sizes: Float[np.ndarray, "N N"]) -> Float[np.ndarray, "N N"]:
    """An unknown that acts on itself by no chain of couplings has no balance: its unit would run off without end.

    So it is given a rate of its own, beside which its couplings soon count as small.
    """
    reaches = sizes > 0
    for _ in range(len(sizes).bit_length()):
        reaches = reaches | reaches @ reaches
    is_adrift = ~reaches.diagonal()
    if not is_adrift.any() or not np.isfinite(sizes).all():
        return sizes
    return sizes + largest_rate(sizes) * np.diag(is_adrift)


def settled_balance(sizes: Float[np.ndarray, "N N"]) -> Float[np.ndarray, " N"]:
    """The same however far apart the units are, as powers of 2 whose logarithms are centred on 0."""
    sizes = _anchored(sizes)
    scale = np.ones(len(sizes))
    for _ in range(MAX_ROUNDS):
        change = balance(rescale(sizes, scale))
        scale *= change
        if change.max() < SETTLED * change.min():
            break
    logs = np.log2(scale)
    return np.exp2(np.round(logs - (logs.max() + logs.min()) / 2))


def rescale(matrix: Inexact[AnyArray, "... N N"], scale: Float[AnyArray, "... N"]) -> Inexact[AnyArray, "... N N"]:
    """The matrix in the coordinates W / scale."""
    return matrix * (scale[..., None, :] * (1 / scale)[..., :, None])

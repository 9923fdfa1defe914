"""Kato's transport along a path.

Kato's basis is R T, where R is any analytic basis with dual L and (log det T)' = -tr(L R'). Only that determinant
enters an Evans function, so the transport is one quadrature. R' comes from the polynomial through R at Gauss's nodes.
"""

import numpy as np

from ..errors import ConvergenceError
from ..numerics.nodes import gauss, interpolation, to_legendre
from ..subspaces.normalisation import basis_at
from ..subspaces.problem import End

NODES = 16
"""On each piece of the path."""
MAX_HALVINGS = 40
"""A piece this much shorter than the path lies on a singularity."""
MAX_PIECES = 20_000
"""A path that needs more, beyond one for each of its points, runs along a branch cut."""
FINEST_TOLERANCE = 1e-11
"""What differentiating the polynomial makes of the rounding error of the bases."""


def _connection(ends: tuple[End, ...], projected: tuple[bool, ...], lam: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """tr(L R') at the Gauss nodes of one piece of the path, summed over both ends, where the piece has length 1."""
    nodes, _ = gauss(NODES)
    derivative = interpolation(nodes, nodes, 1)
    total = np.zeros(NODES, complex)
    for end, is_projected in zip(ends, projected):
        basis = basis_at(end, lam, xi)
        columns = np.asarray(basis.columns)
        total += np.einsum("akn,ab,bnk->a", basis.dual, derivative, columns - columns[0])
        if is_projected:
            total += derivative @ np.log(np.exp(basis.log_overlap - basis.log_overlap[NODES // 2]))
    return total


def kato_factors(
    ends: tuple[End, ...], projected: tuple[bool, ...], path: np.ndarray, xi: np.ndarray, rtol: float
) -> np.ndarray:
    """The factors that turn D at the points of a path into its values in bases that follow Kato's equation."""
    nodes, weights = gauss(NODES)
    integrals = np.zeros(len(path), complex)
    pieces = [(index, path[index - 1], path[index], 0) for index in range(1, len(path))]
    for _ in range(MAX_PIECES + len(path)):
        if not pieces:
            return np.exp(-np.cumsum(integrals))
        index, start, end, depth = pieces.pop()
        samples = _connection(ends, projected, start + (end - start) * nodes, xi)
        if np.abs(to_legendre(nodes)[-3:] @ samples).sum() <= max(rtol, FINEST_TOLERANCE):
            integrals[index] += weights @ samples
        elif depth < MAX_HALVINGS:
            middle = (start + end) / 2
            pieces += [(index, start, middle, depth + 1), (index, middle, end, depth + 1)]
        else:
            break
    raise ConvergenceError("the path runs into a branch point or a branch cut, where Kato's equation fails. Move it.")

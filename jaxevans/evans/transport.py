"""Kato's transport along a path.

Kato's basis is R T, where R is any analytic basis with dual L and (log det T)' = -tr(L R'). Only that determinant
enters an Evans function, so the transport is one quadrature.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from ..errors import ConvergenceError, InputError
from ..linear.tables import SMALL_BATCH
from ..support.nodes import gauss, to_legendre
from ..support.tracing import AnyArray, is_traced
from .bases import Bases
from .determinant import Determinant

MAX_HALVINGS = 40
MAX_PIECES = 20_000


def _connection(bases: Bases, projected: tuple[bool, ...], lam: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """tr(L R'), summed over both ends, at one chunk of frequencies."""

    def parts(lam: Array) -> tuple[list[tuple[AnyArray, AnyArray]], list[AnyArray]]:
        found = bases.at(lam, np.broadcast_to(xi, (len(lam), len(xi))))
        return [(basis.columns, basis.guard) for basis in found], [basis.dual for basis in found]

    _, changes, duals = jax.jvp(parts, (lam,), (np.ones_like(lam),), has_aux=True)
    total = np.zeros(len(lam), complex)
    for dual, (columns, guard), weight in zip(duals, changes, projected):
        total += np.einsum("bkn,bnk->b", dual, columns) + weight * np.asarray(guard)
    return total


def along(function: Determinant, bases: Bases, projected: tuple[bool, ...], path: Any, xi: Any) -> Array:
    core = function._core
    if is_traced(path, xi, core.inputs):
        raise InputError("along() adapts to the path, so it cannot be traced. Call D itself under jit, vmap or grad.")
    lam, waves, shape = core.frequencies(path, xi)
    if len(shape) != 1 or core.wave_numbers(xi).ndim != 1:
        raise InputError("along() takes a one-dimensional array of lam and a single xi.")
    values = np.asarray(function(path, xi))
    nodes, weights = gauss(SMALL_BATCH)
    integrals = np.zeros(len(lam), complex)
    pieces = [(index, lam[index - 1], lam[index], 0) for index in range(1, len(lam))]
    for _ in range(MAX_PIECES + len(lam)):
        if not pieces:
            return jax.device_put(values * np.exp(-np.cumsum(integrals)))
        index, start, end, depth = pieces.pop()
        samples = (end - start) * _connection(bases, projected, start + (end - start) * nodes, waves[0])
        if np.abs(to_legendre(nodes)[-2:] @ samples).sum() <= core.rtol:
            integrals[index] += weights @ samples
        elif depth < MAX_HALVINGS:
            pieces += [(index, start, (start + end) / 2, depth + 1), (index, (start + end) / 2, end, depth + 1)]
        else:
            break
    raise ConvergenceError("the path runs into a branch point or a branch cut, where Kato's equation fails. Move it.")

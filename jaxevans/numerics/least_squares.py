"""Linear least squares for a boundary-value problem, by one QR factorisation for each interval. It is traceable.

The rows of an interval act on its own nodes, of m components each, and on k further *numbers* that all intervals share.
A factorisation eliminates all of its nodes but the last. It leaves m + k rows, the *carry*, which act on that node and
on the numbers. They join the next interval. native/src/least_squares.hpp is the twin of this file.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ..native.extension import kernels_if_wanted
from ..support.tracing import AnyArray, Numbers, array_module, is_traced
from ..support.workers import cores
from .linalg import inverse, qr

MOST_COMPILED_COLUMNS = 256
"""Of an interval. Beyond them, LAPACK's blocked factorisation is the faster one."""


class Rows(NamedTuple):
    """A matrix, or a vector with the same rows. The last k columns of each part belong to the numbers."""

    first: Float[AnyArray, "m+k ..."]
    """On the first node."""
    intervals: Float[AnyArray, "M rows ..."]
    last: Float[AnyArray, "others ..."]
    """On the last node."""

    def norm(self) -> Numbers:
        return sum((part**2).sum() for part in self) ** 0.5


class Factors(NamedTuple):
    to_carry: Float[AnyArray, "M carry carry+rows"]
    to_nodes: Float[AnyArray, "M eliminated carry+rows"]
    """The eliminated nodes, if the interval's last node and the numbers are 0."""
    from_last: Float[AnyArray, "M eliminated carry"]
    """What those take away from them."""
    final: Float[AnyArray, "carry carry+others"]


def factorise(matrix: Rows, m: int) -> Factors:
    """The matrix must have full column rank. Otherwise the factors are not finite."""
    xp = array_module(matrix)
    size = len(matrix.first)
    eliminated = matrix.intervals.shape[-1] - size
    untouched = np.zeros((size, eliminated))

    def eliminate(carry: Numbers, own: tuple[Numbers]) -> tuple[Numbers, Numbers]:
        widened = xp.concatenate([carry[:, :m], untouched, carry[:, m:]], axis=1)
        Q, R = qr(xp.concatenate([widened, *own]))
        return R[eliminated:, eliminated:], xp.concatenate([R, Q])

    carry, both = _scan(eliminate, matrix.first, (matrix.intervals,))
    R, Q = xp.split(both, [eliminated + size], 1)
    inverses = inverse(R[:, :eliminated, :eliminated])
    last_Q, last_R = qr(xp.vstack([carry, matrix.last]))
    return Factors(
        to_carry=Q.mT[:, eliminated:],
        to_nodes=inverses @ Q.mT[:, :eliminated],
        from_last=inverses @ R[:, :eliminated, eliminated:],
        final=inverse(last_R) @ last_Q.T,
    )


def solve(factors: Factors, wanted: Rows, m: int) -> tuple[Float[AnyArray, "M nodes m"], Float[AnyArray, " k"]]:
    """The nodes and the numbers that come nearest to the `wanted` values."""
    xp = array_module(factors, wanted)

    def forwards(carry: Numbers, own: tuple[Numbers, ...]) -> tuple[Numbers, Numbers]:
        to_carry, to_nodes, rows = own
        both = xp.concatenate([carry, rows])
        return to_carry @ both, to_nodes @ both

    def backwards(last: Numbers, own: tuple[Numbers, ...]) -> tuple[Numbers, Numbers]:
        from_last, partial_nodes = own
        nodes = partial_nodes - from_last @ last
        return xp.concatenate([nodes[:m], last[m:]]), xp.concatenate([nodes, last[:m]])

    carry, partial_nodes = _scan(forwards, wanted.first, (factors.to_carry, factors.to_nodes, wanted.intervals))
    last = factors.final @ xp.concatenate([carry, wanted.last])
    _, nodes = _scan(backwards, last, (factors.from_last[::-1], partial_nodes[::-1]))
    return nodes[::-1].reshape(len(nodes), -1, m), last[m:]


class Solver:
    """The factors of a plain matrix, by the extension where that is faster. They cannot be traced."""

    def __init__(self, matrix: Rows, m: int) -> None:
        self.m = m
        kernels = kernels_if_wanted() if matrix.intervals.shape[-1] <= MOST_COMPILED_COLUMNS else None
        self._factors = factorise(matrix, m) if kernels is None else kernels.factorise(matrix, m, cores())

    @property
    def is_regular(self) -> bool:
        factors = self._factors
        return bool(np.isfinite(factors.final).all()) if isinstance(factors, Factors) else factors.is_regular()

    def __call__(self, wanted: Rows) -> tuple[Float[np.ndarray, "M nodes m"], Float[np.ndarray, " k"]]:
        """The same as `solve`."""
        if isinstance(self._factors, Factors):
            return solve(self._factors, wanted, self.m)
        nodes, numbers = self._factors.solve(wanted)
        return nodes.reshape(len(nodes), -1, self.m), numbers


def _scan(step: Callable[..., Any], state: Numbers, arrays: tuple[Numbers, ...]) -> tuple[Numbers, Numbers]:
    if is_traced(state, arrays):
        return jax.lax.scan(step, state, arrays)
    results = []
    for own in zip(*arrays):
        state, result = step(state, own)
        results.append(result)
    return state, np.array(results)

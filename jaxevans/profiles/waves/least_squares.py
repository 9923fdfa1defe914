"""Linear least squares for a boundary-value problem, by one QR factorisation for each interval.

The rows of an interval act on its own nodes and on the free parameter. A factorisation eliminates all of its nodes but
the last, and leaves a few rows, the *carry*, which act on that node and the parameter. They join the next interval.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ...support.tracing import AnyArray, Numbers, array_module, is_traced


class Rows(NamedTuple):
    """A matrix, or a vector with the same rows. The last column of each part belongs to the free parameter."""

    first: Float[AnyArray, "carry ..."]
    """On the first node."""
    intervals: Float[AnyArray, "M rows ..."]
    last: Float[AnyArray, "carry ..."]

    def norm(self) -> float:
        return float(np.sqrt(sum((part**2).sum() for part in self)))


class Factors(NamedTuple):
    to_carry: Float[AnyArray, "M carry carry+rows"]
    to_nodes: Float[AnyArray, "M eliminated carry+rows"]
    """The eliminated nodes, if the interval's last node and the parameter are 0."""
    from_last: Float[AnyArray, "M eliminated carry"]
    """What those two take away from them."""
    final: Float[AnyArray, "carry 2*carry"]


def factorise(matrix: Rows) -> Factors:
    """The matrix must have full column rank."""
    size = len(matrix.first)
    M, rows, columns = matrix.intervals.shape
    eliminated = columns - size
    Q = np.empty((M, size + rows, columns))
    R = np.empty((M, columns, columns))
    carry = matrix.first
    stacked = np.zeros((size + rows, columns))
    for index in range(M):
        stacked[:size, : size - 1] = carry[:, :-1]
        stacked[:size, -1] = carry[:, -1]
        stacked[size:] = matrix.intervals[index]
        Q[index], R[index] = np.linalg.qr(stacked)
        carry = R[index, eliminated:, eliminated:]
    inverses = np.linalg.inv(R[:, :eliminated, :eliminated])
    last_Q, last_R = np.linalg.qr(np.vstack([carry, matrix.last]))
    return Factors(
        to_carry=Q.mT[:, eliminated:],
        to_nodes=inverses @ Q.mT[:, :eliminated],
        from_last=inverses @ R[:, :eliminated, eliminated:],
        final=np.linalg.solve(last_R, last_Q.T),
    )


def solve(factors: Factors, wanted: Rows) -> tuple[Float[AnyArray, "M nodes m"], Numbers]:
    """The nodes and the parameter that come nearest to the `wanted` values. Traceable."""
    xp = array_module(factors, wanted)
    m = len(wanted.first) - 1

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
    return nodes[::-1].reshape(len(nodes), -1, m), last[m]


def _scan(step: Callable[..., Any], state: Numbers, arrays: tuple[Numbers, ...]) -> tuple[Numbers, Numbers]:
    if is_traced(state, arrays):
        return jax.lax.scan(step, state, arrays)
    results = []
    for own in zip(*arrays):
        state, result = step(state, own)
        results.append(result)
    return state, np.array(results)

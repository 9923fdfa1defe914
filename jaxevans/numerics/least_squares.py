"""Linear least squares for a boundary-value problem, by one QR factorisation for each interval. It is traceable.

The rows of an interval act on its own nodes, of m components each, and on k further *numbers* that all intervals share.
A factorisation eliminates all of its nodes but the last. It leaves m + k rows, the *carry*, which act on that node and
on the numbers. They join the next interval. native/src/least_squares.hpp is the twin of this file.

The rows on the last node may also hold *sums* over the nodes of all intervals, as a mean or a periodic condition does.
Their running totals then travel with the last node of each interval, as further components.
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


Sums = Float[AnyArray, "M others nodes*m"] | None


def _weight_of_totals(intervals: int) -> float:
    """Least squares spreads the defect of a sum evenly over the rows that stand for it. This makes up for that."""
    return float(np.sqrt(intervals + 2))


def _with_totals(matrix: Rows, m: int, sums: Sums) -> tuple[Rows, int]:
    """The same problem without sums, and the number of components at the ends of its intervals."""
    if sums is None:
        return matrix, m
    xp = array_module(matrix, sums)
    M, count, columns = sums.shape
    weight = _weight_of_totals(M)
    ones = np.eye(count)

    def widened(rows: Numbers, totals: Numbers, place: int) -> Numbers:
        return xp.concatenate([rows[..., :place], totals + xp.zeros((*rows.shape[:-1], count)), rows[..., place:]], -1)

    def on_intervals(rows: Numbers, before: Numbers, after: Numbers) -> Numbers:
        return widened(widened(rows, after, columns), before, m)

    adding = xp.pad(-sums, ((0, 0), (0, 0), (0, len(matrix.first) - m)))
    first = xp.vstack([widened(matrix.first, 0, m), weight * np.eye(count, len(matrix.first) + count, m)])
    intervals = xp.concatenate([on_intervals(matrix.intervals, 0, 0), weight * on_intervals(adding, -ones, ones)], 1)
    return Rows(first, intervals, weight * widened(matrix.last, ones, m)), m + count


def _wanted_with_totals(wanted: Rows, count: int) -> Rows:
    if not count:
        return wanted
    xp = array_module(wanted)
    last = _weight_of_totals(len(wanted.intervals)) * wanted.last
    return Rows(xp.pad(wanted.first, (0, count)), xp.pad(wanted.intervals, ((0, 0), (0, count))), last)


def _without_totals(flat: Float[AnyArray, "M columns"], m: int, count: int) -> Float[AnyArray, "M nodes m"]:
    if count:
        flat = array_module(flat).concatenate([flat[:, :m], flat[:, m + count : -count]], 1)
    return flat.reshape(len(flat), -1, m)


def factorise(matrix: Rows, m: int, sums: Sums = None) -> Factors:
    """The matrix must have full column rank. Otherwise the factors are not finite."""
    matrix, m = _with_totals(matrix, m, sums)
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
    count = len(factors.final) - len(wanted.first)
    wanted = _wanted_with_totals(wanted, count)
    width = m + count

    def forwards(carry: Numbers, own: tuple[Numbers, ...]) -> tuple[Numbers, Numbers]:
        to_carry, to_nodes, rows = own
        both = xp.concatenate([carry, rows])
        return to_carry @ both, to_nodes @ both

    def backwards(last: Numbers, own: tuple[Numbers, ...]) -> tuple[Numbers, Numbers]:
        from_last, partial_nodes = own
        nodes = partial_nodes - from_last @ last
        return xp.concatenate([nodes[:width], last[width:]]), xp.concatenate([nodes, last[:width]])

    carry, partial_nodes = _scan(forwards, wanted.first, (factors.to_carry, factors.to_nodes, wanted.intervals))
    last = factors.final @ xp.concatenate([carry, wanted.last])
    _, nodes = _scan(backwards, last, (factors.from_last[::-1], partial_nodes[::-1]))
    return _without_totals(nodes[::-1], m, count), last[width:]


class Factorisation:
    """The factors of a plain matrix, by the extension where that is faster. They cannot be traced."""

    def __init__(self, matrix: Rows, m: int, sums: Sums = None) -> None:
        matrix, width = _with_totals(matrix, m, sums)
        self.m = m
        self._count = width - m
        kernels = kernels_if_wanted() if matrix.intervals.shape[-1] <= MOST_COMPILED_COLUMNS else None
        self._factors = factorise(matrix, width) if kernels is None else kernels.factorise(matrix, width, cores())

    @property
    def is_regular(self) -> bool:
        factors = self._factors
        return bool(np.isfinite(factors.final).all()) if isinstance(factors, Factors) else factors.is_regular()

    def __call__(self, wanted: Rows) -> tuple[Float[np.ndarray, "M nodes m"], Float[np.ndarray, " k"]]:
        """The same as `solve`."""
        if isinstance(self._factors, Factors):
            return solve(self._factors, wanted, self.m)
        nodes, numbers = self._factors.solve(_wanted_with_totals(wanted, self._count))
        return _without_totals(nodes, self.m, self._count), numbers


def _scan(step: Callable[..., Any], state: Numbers, arrays: tuple[Numbers, ...]) -> tuple[Numbers, Numbers]:
    if is_traced(state, arrays):
        return jax.lax.scan(step, state, arrays)
    results = []
    for own in zip(*arrays):
        state, result = step(state, own)
        results.append(result)
    return state, np.array(results)

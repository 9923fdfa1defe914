"""What is asked of a determinant at a batch of frequencies, and what comes back."""

from enum import IntEnum
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from ..support.tracing import AnyArray, Tree, array_module

Lam = Complex[AnyArray, " batch"]
Xi = Float[AnyArray, "batch transverse"]

SLAB = 65_536
"""Frequencies in flight at once. Of a larger batch, only the inputs and the results take memory."""


class Status(IntEnum):
    """What became of one frequency. Of several failures, the largest is reported."""

    OK = 0
    NOT_FINITE = 1
    LOST_IN_ROUNDING = 2
    BRANCH_POINT = 3
    NO_SPLITTING = 4
    OUT_OF_RANGE = 5


class Request(NamedTuple):
    """What the caller needs besides the values, and in which bases. bases.py defines the words."""

    slope: bool = False
    """Whether the derivative in lam is wanted."""
    on_contour: bool = False
    """Whether `log_overlap` and `log_gaps` must be fit to follow along a contour."""
    local: bool = False
    """Whether derivatives are taken in Kato's bases, which suit Newton's method since they have no poles."""
    hops: int = 1
    projected: tuple[bool, ...] | None = None
    """Which ends take the plain projection as their basis. None leaves that to the function."""
    sensitive: bool = True
    """With the slope, whether `size` must hold the response to an error in A. Only Riccati steps give that."""

    @property
    def may_tabulate(self) -> bool:
        return not (self.local or (self.slope and self.sensitive))


PLAIN = Request()


class Values(NamedTuple):
    """D = mantissa exp(exponent), in two parts so that it cannot overflow."""

    mantissa: Complex[AnyArray, " batch"]
    exponent: Complex[AnyArray, " batch"]
    size: Float[AnyArray, " batch"]
    """The error of the mantissa is about rtol times this. It is the mantissa's size without cancellation.

    If the slope is asked for, it also holds the change of the mantissa under a relative change of A everywhere. That
    is much larger where the cancellation happens far from x = 0, as for an eigenfunction that lives there.
    """
    log_overlap: Complex[AnyArray, " batch"]
    """It winds around any pole of the bases."""
    log_gaps: Complex[AnyArray, "batch 2"]
    """For each end, a logarithm that jumps across a branch cut."""
    status: Int[AnyArray, " batch"]
    slope: Complex[AnyArray, " batch"]
    """dD/dlam = slope exp(exponent), if it was asked for."""
    doubt: Float[AnyArray, " batch"]
    """The relative error, where the problem amplifies errors: see radau.py. `size` already allows for it."""

    def take(self, index: Any) -> "Values":
        return Values(*(part[index] for part in self))

    def replaced(self, where: Bool[np.ndarray, " batch"], others: "Values") -> "Values":
        """These values, with the `others` at some places."""
        return gather([(np.flatnonzero(~where), self.take(~where)), (np.flatnonzero(where), others)])

    def without_drift(self, drift: Any, lam: Lam) -> "Values":
        """Those of D exp(-drift lam), which has the same zeros."""
        return self._replace(exponent=self.exponent - drift * lam, slope=self.slope - drift * self.mantissa)

    def flagged(self, where: Bool[AnyArray, "..."], status: Status) -> "Values":
        xp = array_module(self.status, where)
        return self._replace(status=xp.maximum(self.status, xp.where(where, int(status), 0)))


class WithSlopes(NamedTuple):
    """Values that hold their slope in lam, and their slopes in xi."""

    values: Values
    in_xi: Complex[AnyArray, "batch transverse"]
    """dD/dxi = in_xi exp(exponent). It has no columns unless it was asked for."""


def plain_values(mantissa: AnyArray, slope: AnyArray, size: AnyArray, status: AnyArray) -> Values:
    """Of a function that has no bases, and needs no exponent."""
    zeros = np.zeros(len(mantissa), complex)
    return Values(mantissa, zeros, size, zeros, np.zeros((len(zeros), 2), complex), status, slope, zeros.real)


def failed(count: int, status: Status) -> Values:
    missing = np.full(count, np.nan, complex)
    return plain_values(missing, missing, missing.real, np.full(count, int(status)))


def join(parts: list[Tree]) -> Tree:
    """`Values`, or any other pytree with one entry for each frequency, of batches that follow one another."""
    if len(parts) == 1:
        return parts[0]
    return jax.tree.map(lambda *column: array_module(*column).concatenate(column), *parts)


def gather(groups: list[tuple[np.ndarray, Tree]]) -> Tree:
    """The same of groups of frequencies, each with its places in the batch, back in the order of the batch."""
    order = np.argsort(np.concatenate([places for places, _ in groups]))
    return jax.tree.map(lambda column: column[order], join([part for _, part in groups]))

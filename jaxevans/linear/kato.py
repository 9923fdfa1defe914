"""Analytic bases of the modes that decay at one end of the line.

A hop takes a basis R and its dual L from one frequency to the next by L <- L P and R <- P R (L P R)^-1. Hops along
waypoints that are analytic in lam give a basis that is exactly analytic, and that tends to Kato's as the hops shorten.
It never loses rank, so it adds no zero to an Evans function, and it stays bounded at a branch point. It has a pole
where some det(L P R) vanishes. The product of these determinants is the *guard*: if it does not wind around a contour,
there is no pole inside. If it does, `defects` says more.
"""

from abc import abstractmethod
from enum import IntEnum
from functools import reduce
from operator import add
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Int

from ..tracing import AnyArray, Numbers, eagerly, is_abstract, is_traced, namespace, numbers
from .splitting import Matrix, differentiable, follow, growing_projector

AXIS_OFFSET = 1e-8
"""Neutral modes are told apart this far to the right, relative to the frequency, and then followed back."""
PATH_NODES = 12
"""Even, so that no node of a path mirrored in the imaginary axis lies on the axis."""
COMPILED_FROM = 64
"""Fewer frequencies than this are split in NumPy."""


class Status(IntEnum):
    """What became of one frequency. Of several failures, the largest is reported."""

    OK = 0
    NOT_FINITE = 1
    BRANCH_POINT = 2
    NO_SPLITTING = 3
    OUT_OF_RANGE = 4


class End(eqx.Module):
    """The limit of a system at one end, oriented so that the `rank` wanted modes grow."""

    rank: eqx.AbstractVar[int]
    order: eqx.AbstractVar[int]
    """The size N of the matrix."""

    @abstractmethod
    def matrix(self, lam: Array, xi: Array) -> Matrix:
        """The limit matrix."""

    def conditioned(self, lam: Array, xi: Array, anchor: Array) -> Matrix:
        """A matrix with the same invariant subspaces, which is easier to split.

        It is analytic in lam, and where lam equals `anchor` its eigenvalues have the signs of Re mu.
        """
        return self.matrix(lam, xi)

    @abstractmethod
    def waypoint(self, lam: Numbers, xi: Numbers, fraction: float) -> tuple[Numbers, Numbers]:
        """A path, analytic in lam, from the base frequency (fraction 0) to these frequencies (fraction 1)."""

    @abstractmethod
    def size(self, lam: Numbers, xi: Numbers) -> Numbers:
        """What counts as a large change of this frequency."""

    def depth(self, lam: Numbers) -> Numbers:
        """How far lam lies beyond the line where the signs of Re mu stop naming the modes."""
        return 0 * lam.real


class Basis(NamedTuple):
    columns: Complex[AnyArray, "batch N k"]
    dual: Complex[AnyArray, "batch k N"]
    growth: Complex[AnyArray, " batch"]
    """The sum of the modes' rates."""
    guard: Complex[AnyArray, " batch"]
    """Logarithm of the guard."""
    seam: Complex[AnyArray, " batch"]
    """Continuous along a contour unless the contour crosses a branch cut."""
    status: Int[AnyArray, " batch"]


Projectors = tuple[Numbers, Numbers, Numbers]
"""Projectors onto the wanted modes, their statuses and their seams."""


@jax.jit
def _conditioned(end: End, lam: Array, xi: Array, anchor: Array) -> Array:
    return jax.vmap(end.conditioned)(lam, xi, anchor)


@jax.jit
def _split(end: End, lam: Array, xi: Array) -> tuple[Array, Array, Array]:
    return growing_projector(_conditioned(end, lam, xi, lam), end.rank)


def _settled(projector: Numbers) -> Projectors:
    return projector, np.zeros(len(projector), int), np.zeros(len(projector), complex)


def _shifts(end: End, lam: Numbers, xi: Numbers) -> Numbers:
    return np.linspace(1, 0, PATH_NODES)[:, None] * (2 * end.depth(lam) + AXIS_OFFSET * end.size(lam, xi))


def _from_right(path: Numbers, rank: int) -> Projectors:
    xp = namespace(path)
    start, splits, _ = growing_projector(path[0], rank)
    projector, safe, seam = follow(path, start, rank)
    return projector, xp.where(splits, xp.where(safe, 0, int(Status.BRANCH_POINT)), int(Status.NO_SPLITTING)), seam


@jax.jit
def _traced_projectors(end: End, lam: Array, xi: Array) -> Projectors:
    projector, _, accurate = _split(end, lam, xi)
    done = accurate & (end.depth(lam) == 0)

    def mended() -> Projectors:
        points = lam + _shifts(end, lam, xi)
        path = jax.vmap(lambda here: _conditioned(end, here, xi, points[0]))(points)
        other, status, seam = _from_right(path, end.rank)
        return jnp.where(done[:, None, None], projector, other), jnp.where(done, 0, status), jnp.where(done, 0, seam)

    return lax.cond(done.all(), lambda: _settled(projector), mended)


def projectors(end: End, lam: Numbers, xi: Numbers) -> Projectors:
    """They carry no derivative."""
    if end.rank in (0, end.order):
        return _settled(np.zeros((len(lam), end.order, end.order), complex))
    if is_abstract(end, lam, xi):
        return _traced_projectors(*lax.stop_gradient((end, lam, xi)))
    end, lam, xi = jax.tree.map(numbers, (end, lam, xi))
    with eagerly(), np.errstate(all="ignore"):
        if len(lam) < COMPILED_FROM:
            # Small batches are often padding around one frequency.
            _, first, copies = np.unique(np.column_stack([lam, xi]), True, True, axis=0)
            found = growing_projector(np.asarray(_conditioned(end, lam, xi, lam))[first], end.rank)
            projector, _, accurate = (part[copies.ravel()] for part in found)
        else:
            projector, _, accurate = _split(end, lam, xi)
        rest = np.flatnonzero(~np.asarray(accurate) | (end.depth(lam) > 0))
        if not len(rest):
            return _settled(projector)
        points, result = lam + _shifts(end, lam, xi), _settled(np.array(projector))
        _, first, copies = np.unique(np.column_stack([lam, xi])[rest], True, True, axis=0)
        path = np.stack([np.asarray(_conditioned(end, here, xi, points[0]))[rest[first]] for here in points])
        for part, mended in zip(result, _from_right(path, end.rank)):
            part[rest] = mended[copies.ravel()]
        return result


@jax.jit
def _with_derivative(end: End, lam: Array, xi: Array, projector: Matrix) -> Matrix:
    if end.rank in (0, len(projector)):
        return jnp.eye(len(projector), dtype=complex) * (end.rank > 0)
    return differentiable(end.conditioned(lam, xi, lam + 2 * end.depth(lam)), projector, end.rank)


@jax.jit
def hop(end: End, lam: Array, xi: Array, projector: Array, columns: Array, dual: Array) -> tuple[Array, ...]:
    """The new columns and dual, the sum of the rates, and the logarithm of this hop's guard."""

    def one(lam: Array, xi: Array, projector: Matrix, columns: Array, dual: Array) -> tuple[Array, ...]:
        projector = _with_derivative(end, lam, xi, projector)
        dual = dual @ projector
        overlap = dual @ columns
        guard = jnp.log(jnp.linalg.det(overlap))
        return projector @ columns @ jnp.linalg.inv(overlap), dual, (end.matrix(lam, xi) * projector.T).sum(), guard

    return jax.vmap(one)(lam, xi, projector, columns, dual)


def base_basis(end: End, lam: Numbers, xi: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """Orthonormal columns at the first of these frequencies, their dual, and the status."""
    projector, status, _ = projectors(end, lam, xi)
    projector = projector[0]
    if is_traced(end) or end.rank in (0, end.order):
        projector = _with_derivative(end, lam[0], xi[0], projector)
    xp = namespace(projector)
    # Any fixed matrix in general position serves: it decides only the sign of the basis.
    columns, triangle = xp.linalg.qr(
        xp.asarray(projector) @ np.random.default_rng(0).normal(size=(end.order, end.rank))
    )
    with np.errstate(all="ignore"):
        columns = columns * xp.diag(triangle) / abs(xp.diag(triangle))
    return columns, columns.conj().T @ xp.asarray(projector), status[0]


def basis(
    end: End, base: tuple[Numbers, Numbers], lam: Complex[Array, " batch"], xi: Float[AnyArray, "batch e"], hops: int
) -> Basis:
    """Carry the base's columns and dual to each frequency."""
    columns, dual = (namespace(part).broadcast_to(part, (len(lam), *part.shape)) for part in base)
    guards: list[Numbers] = []
    seams: list[Numbers] = []
    statuses: list[Numbers] = []
    for index in range(1, hops + 1):
        # Subspaces turn fastest near the base, so the first hops are the shortest.
        here = end.waypoint(lam, xi, (index / hops) ** 3) if index < hops else (lam, xi)
        projector, status, seam = projectors(end, *here)
        columns, dual, growth, guard = hop(end, *here, projector, columns, dual)
        guards.append(guard)
        seams.append(seam)
        statuses.append(status)
    return Basis(
        columns, dual, growth, reduce(add, guards), reduce(add, seams), reduce(namespace(statuses).maximum, statuses)
    )

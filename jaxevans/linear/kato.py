"""Analytic bases of the modes that decay at one end of the line.

A hop takes a basis R and its dual L from one frequency to the next by L <- L P and R <- P R (L P R)^-1. Hops along
waypoints that are analytic in lam give a basis that is exactly analytic, and that tends to Kato's as the hops shorten.
It never loses rank, so it adds no zero to an Evans function, and it stays bounded at a branch point. It has a pole
where some det(L P R) vanishes. The product of these determinants is the *guard*: if it does not wind around a contour,
there is no pole inside.
"""

from abc import abstractmethod
from enum import IntEnum
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Int

from ..tracing import Numbers, is_abstract, namespace, numbers
from .splitting import Matrix, differentiable, follow, growing_projector

AXIS_OFFSET = 1e-8
"""Neutral modes are told apart this far to the right, relative to the frequency, and then followed back."""
PATH_NODES = 12
"""Even, so that no node of a path mirrored in the imaginary axis lies on the axis."""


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
    def size(self, lam: Array, xi: Array) -> Array:
        """What counts as a large change of this frequency."""

    def depth(self, lam: Numbers) -> Numbers:
        """How far lam lies beyond the line where the signs of Re mu stop naming the modes."""
        return 0 * lam.real


class Basis(NamedTuple):
    columns: Complex[Array, "batch N k"]
    dual: Complex[Array, "batch k N"]
    growth: Complex[Array, " batch"]
    """The sum of the modes' rates."""
    guard: Complex[Array, " batch"]
    """Logarithm of the guard."""
    seam: Complex[Array, " batch"]
    """Continuous along a contour unless the contour crosses a branch cut."""
    status: Int[Array, " batch"]


@jax.jit
def _split(end: End, lam: Array, xi: Array) -> tuple[Array, Array, Array]:
    matrices = lax.stop_gradient(jax.vmap(end.conditioned)(lam, xi, lam))
    return jax.vmap(lambda matrix: growing_projector(matrix, end.rank))(matrices)


@jax.jit
def _split_from_right(end: End, lam: Array, xi: Array) -> tuple[Array, Array, Array]:
    def one(lam: Array, xi: Array) -> tuple[Array, Array, Array]:
        shifts = jnp.linspace(1, 0, PATH_NODES) * (2 * end.depth(lam) + AXIS_OFFSET * end.size(lam, xi))
        path = lax.stop_gradient(jax.vmap(lambda shift: end.conditioned(lam + shift, xi, lam + shifts[0]))(shifts))
        start, splits, _ = growing_projector(path[0], end.rank)
        projector, safe, seam = follow(path, start, end.rank)
        return projector, jnp.where(splits, jnp.where(safe, 0, Status.BRANCH_POINT), Status.NO_SPLITTING), seam

    return jax.vmap(one)(lam, xi)


def _settled(projector: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    return projector, np.zeros(len(projector), int), np.zeros(len(projector), complex)


def _mended(end: End, lam: Numbers, xi: Numbers, projector: Numbers, done: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    other, status, seam = _split_from_right(end, lam, xi)
    xp = namespace(other)
    return xp.where(done[:, None, None], projector, other), xp.where(done, 0, status), xp.where(done, 0, seam)


@jax.jit
def _traced_projectors(end: End, lam: Array, xi: Array) -> tuple[Array, Array, Array]:
    projector, _, accurate = _split(end, lam, xi)
    done = accurate & (end.depth(lam) == 0)
    return lax.cond(done.all(), lambda: _settled(projector), lambda: _mended(end, lam, xi, projector, done))


def projectors(end: End, lam: Numbers, xi: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """Projectors onto the wanted modes, their statuses and their seams. They carry no derivative."""
    if end.rank in (0, end.order):
        return _settled(np.zeros((len(lam), end.order, end.order), complex))
    if is_abstract(end, lam, xi):
        return _traced_projectors(*lax.stop_gradient((end, lam, xi)))
    end, lam, xi = jax.tree.map(numbers, (end, lam, xi))
    projector, _, accurate = _split(end, lam, xi)
    if is_abstract(accurate):
        return _traced_projectors(end, lam, xi)
    # The second method is compiled only once some frequency needs it.
    done = np.asarray(accurate) & (end.depth(lam) == 0)
    return _settled(projector) if done.all() else _mended(end, lam, xi, projector, done)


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
        guard = jnp.log(jnp.linalg.det(lax.stop_gradient(overlap)))
        return projector @ columns @ jnp.linalg.inv(overlap), dual, (end.matrix(lam, xi) * projector.T).sum(), guard

    return jax.vmap(one)(lam, xi, projector, columns, dual)


@jax.jit
def _orthonormal(end: End, lam: Array, xi: Array, projector: Array) -> tuple[Array, Array]:
    projector = _with_derivative(end, lam[0], xi[0], projector[0])
    # Any fixed matrix in general position serves: it decides only the sign of the basis.
    seed = np.random.default_rng(0).normal(size=(len(projector), end.rank))
    columns, triangle = jnp.linalg.qr(projector @ seed)
    columns = columns * jnp.diag(triangle) / jnp.abs(jnp.diag(triangle))
    return columns, columns.conj().T @ projector


def base_basis(end: End, lam: Numbers, xi: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """Orthonormal columns at the first of these frequencies, their dual, and the status."""
    projector, status, _ = projectors(end, lam, xi)
    return *_orthonormal(end, lam, xi, projector), status[0]


def basis(
    end: End, base: tuple[Numbers, Numbers], lam: Complex[Array, " batch"], xi: Float[Array, "batch e"], hops: int
) -> Basis:
    """Carry the base's columns and dual to each frequency."""
    columns, dual = (namespace(part).broadcast_to(part, (len(lam), *part.shape)) for part in base)
    guards, seams, statuses = [], [], []
    for index in range(1, hops + 1):
        # Subspaces turn fastest near the base, so the first hops are the shortest.
        here = end.waypoint(lam, xi, (index / hops) ** 3) if index < hops else (lam, xi)
        projector, status, seam = projectors(end, *here)
        columns, dual, growth, guard = hop(end, *here, projector, columns, dual)
        guards, seams, statuses = [*guards, guard], [*seams, seam], [*statuses, status]
    xp = namespace(guards, statuses)
    return Basis(columns, dual, growth, xp.stack(guards).sum(0), xp.stack(seams).sum(0), xp.stack(statuses).max(0))

"""Analytic bases of the modes that decay at one end of the line.

A hop takes a basis R and its dual L from one frequency to the next by L <- L P and R <- P R (L P R)^-1. Hops along
waypoints that are analytic in lam give a basis that is exactly analytic, and that tends to Kato's as the hops shorten.
It never loses rank, so it adds no zero to an Evans function, and it stays bounded at a branch point. It has a pole
where some det(L P R) vanishes. The product of these determinants is the *guard*: if it does not wind around a contour,
there is no pole inside. If it does, `defects` says more.
"""

from abc import abstractmethod
from enum import IntEnum
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int

from ..support.linalg import determinant, inverse
from ..support.tracing import AnyArray, Numbers, eagerly, is_abstract, is_traced, namespace, numbers, numpy_or_jit
from . import unpivoted
from .splitting import differentiable, follow, growing_projector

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

    adjoint: Bool[AnyArray, ""]
    rank: int = eqx.field(static=True)
    order: int = eqx.field(static=True)
    """The size N of the matrix."""

    def oriented(self, matrix: Numbers) -> Numbers:
        return namespace(self, matrix).where(self.adjoint, matrix.mT, matrix)

    @abstractmethod
    def matrix(self, lam: Numbers, xi: Numbers) -> Complex[AnyArray, "batch N N"]:
        """The limit matrix."""

    def conditioned(self, lam: Numbers, xi: Numbers, anchor: Numbers) -> Numbers:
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

    def anchored(self, lam: Numbers, xi: Numbers) -> Numbers:
        """The conditioned matrix of which the projector at lam is a spectral projector."""
        return self.conditioned(lam, xi, lam + 2 * self.depth(lam))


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
def _split_quickly(end: End, lam: Array, xi: Array) -> tuple[Array, Array, Array]:
    return growing_projector(end.conditioned(lam, xi, lam), end.rank, unpivoted.sign, unpivoted.TOLERANCE)


def _settled(projector: Numbers) -> Projectors:
    return projector, np.zeros(len(projector), int), np.zeros(len(projector), complex)


def _from_right(end: End, lam: Numbers, xi: Numbers) -> Projectors:
    """Split further to the right, and follow the projectors back."""
    xp, count = namespace(end, lam, xi), len(lam)
    points = lam + np.linspace(1, 0, PATH_NODES)[:, None] * (2 * end.depth(lam) + AXIS_OFFSET * end.size(lam, xi))
    path = end.conditioned(points.ravel(), xp.tile(xi, (PATH_NODES, 1)), xp.tile(points[0], PATH_NODES))
    start, splits, _ = growing_projector(path[:count], end.rank)
    projector, safe, seam = follow(path.reshape(PATH_NODES, *start.shape), start, end.rank)
    return projector, xp.where(splits, xp.where(safe, 0, int(Status.BRANCH_POINT)), int(Status.NO_SPLITTING)), seam


@jax.jit
def _traced_projectors(end: End, lam: Array, xi: Array) -> Projectors:
    projector, _, accurate = growing_projector(end.conditioned(lam, xi, lam), end.rank)
    done = accurate & (end.depth(lam) == 0)

    def mended() -> Projectors:
        other, status, seam = _from_right(end, lam, xi)
        return jnp.where(done[:, None, None], projector, other), jnp.where(done, 0, status), jnp.where(done, 0, seam)

    return lax.cond(done.all(), lambda: _settled(projector), mended)


def _host_projectors(end: End, lam: np.ndarray, xi: np.ndarray) -> Projectors:
    # Small batches are often padded with copies.
    _, first, copies = np.unique(np.column_stack([lam, xi]), True, True, axis=0)
    lam, xi = lam[first], xi[first]
    projector, _, accurate = growing_projector(end.conditioned(lam, xi, lam), end.rank)
    (projector, status, seam), rest = _settled(projector), ~accurate | (end.depth(lam) > 0)
    if rest.any():
        projector[rest], status[rest], seam[rest] = _from_right(end, lam[rest], xi[rest])
    return projector[copies.ravel()], status[copies.ravel()], seam[copies.ravel()]


def projectors(end: End, lam: Numbers, xi: Numbers) -> Projectors:
    """They carry no derivative."""
    if end.rank in (0, end.order):
        return _settled(np.tile(np.eye(end.order, dtype=complex) * (end.rank > 0), (len(lam), 1, 1)))
    if is_abstract(end, lam, xi):
        return _traced_projectors(*lax.stop_gradient((end, lam, xi)))
    end, lam, xi = jax.tree.map(numbers, (end, lam, xi))
    with eagerly(), np.errstate(all="ignore"):
        if len(lam) < COMPILED_FROM:
            return _host_projectors(end, lam, xi)
        projector, _, accurate = map(np.array, _split_quickly(end, lam, xi))
        (projector, status, seam), rest = _settled(projector), ~accurate | (end.depth(lam) > 0)
        if rest.any():
            projector[rest], status[rest], seam[rest] = _host_projectors(end, lam[rest], xi[rest])
        return projector, status, seam


def _with_derivative(end: End, lam: Numbers, xi: Numbers, projector: Numbers) -> Numbers:
    if end.rank in (0, end.order) or not is_traced(end, lam, xi):
        return projector
    return differentiable(end.anchored(lam, xi), projector, end.rank)


@numpy_or_jit
def _hop(end: End, lam: Numbers, xi: Numbers, projector: Numbers, columns: Numbers, dual: Numbers) -> tuple:
    """The new columns and dual, the sum of the rates, and the logarithm of this hop's guard."""
    xp, projector = namespace(projector), _with_derivative(end, lam, xi, projector)
    dual = dual @ projector
    overlap, growth = dual @ columns, (end.matrix(lam, xi) * projector.mT).sum((1, 2))
    return projector @ columns @ inverse(overlap), dual, growth, xp.log(determinant(overlap))


class Origin(NamedTuple):
    """The base frequency as a batch of one, and the projector there. It carries no derivative."""

    lam: np.ndarray
    xi: np.ndarray
    projector: Numbers


@numpy_or_jit
def _first_basis(end: End, origin: Origin) -> tuple[Numbers, Numbers]:
    """Orthonormal columns at the base frequency, and their dual."""
    xp, projector = namespace(origin), _with_derivative(end, *origin)[0]
    # Any fixed matrix in general position serves: it decides only the sign of the basis.
    columns, triangle = xp.linalg.qr(projector @ np.random.default_rng(0).normal(size=(end.order, end.rank)))
    columns = columns * xp.diag(triangle) / abs(xp.diag(triangle))
    return columns, columns.conj().T @ projector


def basis(
    end: End, origin: Origin, lam: Complex[AnyArray, " batch"], xi: Float[AnyArray, "batch e"], hops: int
) -> Basis:
    """Carry the basis from the origin to each frequency."""
    columns, dual = (namespace(part).broadcast_to(part, (len(lam), *part.shape)) for part in _first_basis(end, origin))
    guard = seam = status = 0
    for index in range(1, hops + 1):
        # Subspaces turn fastest near the base, so the first hops are the shortest.
        here = end.waypoint(lam, xi, (index / hops) ** 3) if index < hops else (lam, xi)
        projector, own_status, own_seam = projectors(end, *here)
        columns, dual, growth, own_guard = _hop(end, *here, projector, columns, dual, large=len(lam) >= COMPILED_FROM)
        guard, seam = guard + own_guard if index > 1 else own_guard, seam + own_seam
        status = namespace(status, own_status).maximum(status, own_status)
    return Basis(columns, dual, growth, guard, seam, status)  # type: ignore[arg-type]

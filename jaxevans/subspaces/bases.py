"""Analytic bases of the modes that decay at one end of the line.

Let P be the projector onto those modes. A *hop* takes a basis R and its dual L from one frequency to the next:

    L <- L P,        R <- P R (L P R)^-1.

Hops from a base frequency, along waypoints that are analytic in lam, give a basis that is exactly analytic, and that
tends to Kato's as the hops shorten. It never loses rank, so it adds no zero to an Evans function, and it stays bounded
at a branch point. It has a pole where some det(L P R) vanishes. The product of these determinants is the *overlap*: if
it does not wind around a contour, there is no pole inside. If it does, `normalisation.py` finds a way out.

On and left of the imaginary axis the signs of the rates may not tell the modes apart. There P is found further to the
right and continued back along a *path*. The *gaps* are the differences between the rates of the two groups of modes.
The logarithm of their product changes by pi i more along paths that pass on one side of a branch point than the other.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ..support.tracing import AnyArray, array_module
from .kernels import Columns, DualRows, Kernels, PerFrequency, Projectors, Square
from .pencil import Matrices
from .problem import End
from .values import Lam, Status, Xi

AXIS_OFFSET = 1e-8
"""Neutral modes are told apart this far to the right, relative to the frequency."""
PATH_NODES = 12
"""Even, so that no node of a path mirrored in the imaginary axis lies on the axis."""


class Basis(NamedTuple):
    columns: Columns
    dual: DualRows
    growth: PerFrequency
    """The sum of the modes' rates."""
    log_overlap: PerFrequency
    log_gaps: PerFrequency
    status: Int[AnyArray, " batch"]


class LastHop(NamedTuple):
    """What the derivative of a basis needs: the final projector, and the basis that it was applied to."""

    projector: Square
    columns: Columns
    dual: DualRows


def path_from_right(end: End, lam: Lam, xi: Xi) -> tuple[Matrices, PerFrequency]:
    """The limit matrices at the first node of every path, then at the second, and so on; and their shifts."""
    xp = array_module(end, lam, xi)
    start = end.anchor(lam) + AXIS_OFFSET * end.pencil.size(lam, xi)
    nodes = lam + np.linspace(1, 0, PATH_NODES)[:, None] * (start - lam).real
    matrices = end.matrices(end.repeated(PATH_NODES).limit, nodes.ravel(), xp.tile(xi, (PATH_NODES, 1)))
    return matrices, xp.tile(end.shift(start, xi), PATH_NODES)


def path_status(has_rank: Bool[AnyArray, " batch"], is_safe: Bool[AnyArray, " batch"]) -> Int[AnyArray, " batch"]:
    xp = array_module(has_rank, is_safe)
    return xp.where(has_rank, xp.where(is_safe, int(Status.OK), int(Status.BRANCH_POINT)), int(Status.NO_SPLITTING))


def _projectors(kernels: Kernels, end: End, lam: Lam, xi: Xi) -> Projectors:
    if 0 < end.rank < end.order:
        return kernels.projectors(end, lam, xi)
    everything_or_nothing = np.eye(end.order, dtype=complex) * (end.rank > 0)
    matrices = np.tile(everything_or_nothing, (len(lam), 1, 1))
    return Projectors(matrices, np.zeros(len(lam), int), np.zeros(len(lam), complex))


@cache
def seed(order: int, rank: int) -> np.ndarray:
    """Any fixed matrix in general position serves: it decides only the sign of the basis."""
    return np.random.default_rng(0).normal(size=(order, rank))


def base_frequency(end: End, count: int, transverse: int) -> tuple[Lam, Xi]:
    """The frequency at which all hops start, this many times."""
    return end.pencil.waypoint(np.zeros(count, complex), np.zeros((count, transverse)), 0.0)


def analytic_basis(kernels: Kernels, end: End, lam: Lam, xi: Xi, hops: int) -> tuple[Basis, LastHop]:
    """Carry the basis from the base frequency to each of these. Where that fails, its growth is NaN."""
    xp = array_module(end, lam, xi)
    count = len(lam)
    # Subspaces turn fastest near the base, so the first hops are the shortest.
    stops = [end.pencil.waypoint(lam, xi, (index / hops) ** 3) for index in range(1, hops)] + [(lam, xi)]
    base = base_frequency(end, end.sets, xi.shape[1])
    every_lam, every_xi = (xp.concatenate(parts) for parts in zip(*stops, base))
    found = _projectors(kernels, end.repeated(hops + 1), every_lam, every_xi)

    columns, dual = kernels.first_basis(found.matrices[-end.sets :], seed(end.order, end.rank))
    log_overlap = xp.zeros(count, complex)
    for index, stop in enumerate(stops):
        hop = LastHop(found.matrices[index * count : (index + 1) * count], columns, dual)
        columns, dual, growth, own_log_overlap = kernels.project(end.matrices(end.limit, *stop), *hop)
        log_overlap += own_log_overlap

    status = xp.maximum(found.status[: -end.sets].reshape(hops, count).max(0), found.status[-end.sets :])
    log_gaps = found.log_gaps[: -end.sets].reshape(hops, count).sum(0)
    growth = growth * xp.where(status == int(Status.OK), 1.0, np.nan)
    return Basis(columns, dual, growth, log_overlap, log_gaps, status), hop

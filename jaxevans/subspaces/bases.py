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
from .kernels import Columns, DualRows, PerFrequency
from .pencil import Matrices, Pencil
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


def start_of_path(pencil: Pencil, lam: Lam, xi: Xi) -> Lam:
    return pencil.anchor(lam) + AXIS_OFFSET * pencil.size(lam, xi)


def path_from_right(end: End, lam: Lam, xi: Xi) -> tuple[Matrices, PerFrequency]:
    """The limit matrices at the first node of every path, then at the second, and so on; and their shifts."""
    xp = array_module(end, lam, xi)
    start = start_of_path(end.pencil, lam, xi)
    nodes = lam + np.linspace(1, 0, PATH_NODES)[:, None] * (start - lam).real
    matrices = end.matrices(end.repeated(PATH_NODES).limit, nodes.ravel(), xp.tile(xi, (PATH_NODES, 1)))
    return matrices, xp.tile(end.shift(start, xi), PATH_NODES)


def path_status(has_rank: Bool[AnyArray, " batch"], is_safe: Bool[AnyArray, " batch"]) -> Int[AnyArray, " batch"]:
    xp = array_module(has_rank, is_safe)
    return xp.where(has_rank, xp.where(is_safe, int(Status.OK), int(Status.BRANCH_POINT)), int(Status.NO_SPLITTING))


@cache
def seed(order: int, rank: int) -> np.ndarray:
    """Any fixed matrix in general position serves: it decides only the sign of the basis."""
    return np.random.default_rng(0).normal(size=(order, rank))


def base_frequency(end: End, count: int, transverse: int) -> tuple[Lam, Xi]:
    """The frequency at which all hops start, this many times."""
    return end.pencil.waypoint(np.zeros(count, complex), np.zeros((count, transverse)), 0.0)


def stops(end: End, lam: Lam, xi: Xi, hops: int) -> list[tuple[Lam, Xi]]:
    """Where the hops end. Subspaces turn fastest near the base, so the first hops are the shortest."""
    return [end.pencil.waypoint(lam, xi, (index / hops) ** 3) for index in range(1, hops)] + [(lam, xi)]

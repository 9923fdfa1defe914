"""The choice of bases that add no zero and no pole to the determinant. bases.py defines the words.

The overlap of a hop is a b / c. Where a vanishes, the basis R has a pole. Where b vanishes, R times its overlap loses
rank: that product is the *plain projection* of the previous basis. Neither *defect* occurs for a symmetrisable system.
For others, usually one of the two normalisations is free of them, and this module tells which.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import ContourError
from .backends import backend_for_bases
from .balancing import balance
from .bases import Basis
from .problem import End, Problem
from .values import Request

HOPS = (1, 4, 16)
"""More are taken only for a contour inside which fewer leave a defect."""
MAX_ROUNDS = 20
MAX_POINTS = 5000
LARGEST_STEP = 0.6
LARGEST_LOSS = 0.1
"""How far a hop there and back may stray from the identity. The error of the discrete transport is of higher order."""
NEAR_AXIS = 1e-4
"""The inner radius of the wedge that is searched, relative to the slowest speed."""
WEDGE = 1.35
"""Its half angle, which stops short of the glancing points on the axis."""


class Defects(NamedTuple):
    poles: int
    """Of the basis."""
    losses_of_rank: int
    """Of the plain projection."""


def basis_at(end: End, lam: np.ndarray, xi: np.ndarray, hops: int = 1) -> Basis:
    """For plain numbers. A single xi serves every lam."""
    return backend_for_bases(end).basis(end, lam, np.broadcast_to(xi, (len(lam), xi.shape[-1])), hops)


def count_defects(basis_on: Callable[[np.ndarray], Basis], polygon: np.ndarray) -> Defects | None:
    """The defects inside a closed polygon. None if in doubt."""
    basis = basis_on(polygon)
    for _ in range(MAX_ROUNDS):
        if basis.status.any() or len(polygon) > MAX_POINTS:
            return None
        with np.errstate(all="ignore"):
            ahead = np.linalg.det(basis.dual @ np.roll(basis.columns, -1, 0))
            back = np.linalg.det(np.roll(basis.dual, -1, 0) @ basis.columns)
            loss = np.log(ahead * back)
            transport = np.log(ahead) - loss / 2
            turns = np.log(np.exp(np.roll(basis.log_overlap, -1) - basis.log_overlap))
        is_resolved = (np.maximum(abs(turns), abs(transport)) < LARGEST_STEP) & (abs(loss) < LARGEST_LOSS)
        if is_resolved.all():
            # Kato's basis closes up, so the transport of R around the polygon counts the poles of R.
            winding = -transport.sum() / (2j * np.pi)
            poles = round(winding.real)
            both = round(turns.imag.sum() / (2 * np.pi))
            return Defects(poles, both - poles) if abs(winding - poles) < 0.1 and 0 <= poles <= both else None
        coarse = np.flatnonzero(~is_resolved)
        sides = (np.roll(polygon, -1) - polygon)[coarse, None]
        inner = (polygon[coarse, None] + sides * [0.25, 0.5, 0.75]).ravel()
        places = (coarse + 1).repeat(3)
        polygon = np.insert(polygon, places, inner)
        basis = Basis(*(np.insert(old, places, new, 0) for old, new in zip(basis, basis_on(inner))))
    return None


def _defects(end: End, polygon: np.ndarray, xi: np.ndarray, hops: int) -> Defects | None:
    return count_defects(lambda lam: basis_at(end, lam, xi, hops), polygon)


def without_defects(
    ends: tuple[End, ...], polygon: np.ndarray, xi: np.ndarray, request: Request, winding: int
) -> Request | None:
    """None if the request's bases have no defect inside the polygon, and otherwise a request whose bases have none.

    The overlap of the request's bases has this winding number, which counts the defects at both ends.
    """
    assert request.projected is not None
    for hops in HOPS[HOPS.index(request.hops) :]:
        found: list[Defects | None] = [Defects(0, 0), Defects(0, 0)]
        # An end that takes the plain projection has been seen to have defects before.
        first, second = (1, 0) if request.projected[1] else (0, 1)
        found[first] = _defects(ends[first], polygon, xi, hops)
        if hops != request.hops or sum(found[first] or ()) != winding:
            found[second] = _defects(ends[second], polygon, xi, hops)
        curable = [defects for defects in found if defects and 0 in defects]
        if len(curable) == len(ends):
            projected = tuple(
                not defects.losses_of_rank if was_projected else bool(defects.poles)
                for defects, was_projected in zip(curable, request.projected)
            )
            other = request._replace(hops=hops, projected=projected)
            return None if other == request else other
    raise ContourError(
        "no basis at the ends of the line could be shown to be analytic and of full rank in this region, so a "
        "count would be unsafe. Use a smaller region, or keep it further from the essential spectrum."
    )


def needs_projection(end: End, transverse: int, speeds: np.ndarray, size: float) -> bool:
    """Whether an end needs the plain projection, judged over all angles of a low frequency with |xi| = size."""
    # The edge keeps an angle from the axis, so that it need not resolve the glancing points.
    radii = np.geomspace(10 * speeds.max(), NEAR_AXIS * speeds.min(), 22)
    upper = radii * np.exp(1j * WEDGE)
    arc = radii[0] * np.exp(0.5j * WEDGE * np.arange(-1, 2))
    polygon = size * np.concatenate([upper, radii[-1:], upper[::-1].conj(), arc])
    found = [_defects(end, polygon, size * direction, 1) or Defects(0, 0) for direction in np.eye(transverse)]
    return any(defects.poles for defects in found) and not any(defects.losses_of_rank for defects in found)


def volume_ratio(ends: tuple[End, ...], lam: np.ndarray, nearby: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """The volume of the bases at `nearby`, relative to those that Kato's equation brings from lam."""
    ratio = np.ones(len(lam), complex)
    for end in ends:
        both = basis_at(end, np.concatenate([lam, nearby]), np.concatenate([xi, xi]))
        ratio *= np.linalg.det(both.dual[: len(lam)] @ both.columns[len(lam) :])
    return ratio


def log_volumes(problem: Problem, lam: np.ndarray, xi: np.ndarray, request: Request) -> np.ndarray:
    """The logarithm of the product of the volumes of both bases, in units that balance A at each frequency."""
    assert request.projected is not None
    left = problem.ends[0]
    nominal = left.nominal(left.matrices(problem.centre, lam, xi), lam, xi)
    scale = balance(abs(nominal.dense()[:, 0]))[..., None]
    total = np.zeros(len(lam))
    for end, units, is_projected in zip(problem.ends, (scale, 1 / scale), request.projected):
        basis = basis_at(end, lam, xi, request.hops)
        triangles = np.linalg.qr(basis.columns / units).R
        total += np.log(abs(triangles.diagonal(0, 1, 2))).sum(1) + is_projected * basis.log_overlap.real
    return total

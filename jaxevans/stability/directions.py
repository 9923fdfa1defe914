"""All wave numbers: the choice of rays. Since D(conj lam, -xi) = conj D(lam, xi), half of the directions suffice.

Where a wave has an inviscid limit, its Evans function must agree with that at low frequency, in each direction.
"""

from collections.abc import Callable

import numpy as np

from ..subspaces.values import Status
from ..support.progress import report
from ..zeros.contours import LARGEST_CHANGE, Contour
from .findings import InviscidStability, InviscidStatus, Record, UnresolvedDirections
from .outlines import coarse_intervals, distance
from .rays import Ray
from .slices import ZeroCounter

DIRECTIONS = 8
"""In three dimensions, to begin with."""
MAX_DIRECTIONS = 96
"""If D changes too quickly for this many, the verdict says so."""
SLICES_PER_RAY = 20
"""About so many, for an estimate of the time."""
OTHER_ANGLES = (0.7, 1.9, 2.6)
"""They belong to no lattice, so only a D that ignores the direction is the same at all of them."""
ISOTROPY = 1e-3
"""Values of D in different directions that agree to this share are taken to be the same."""


def unit_vectors(angles: np.ndarray, transverse: int) -> np.ndarray:
    return np.column_stack([np.cos(angles), np.sin(angles)])[:, :transverse]


class InviscidLimit:
    """Of one verdict. This one has the same status in every direction.

    Attributes:
        status: over the directions examined so far.
    """

    def __init__(self, status: InviscidStatus) -> None:
        self.status = status

    def examine(self, direction: np.ndarray) -> InviscidStability:
        """The stability in one direction."""
        return self.status.stability


class Directions:
    """The rays of one verdict.

    Attributes:
        rays: by their angle.
        doubts: what is left unresolved between them.
    """

    def __init__(self, counter: ZeroCounter, inviscid: InviscidLimit, new_ray: Callable[[np.ndarray], Ray]) -> None:
        self.counter = counter
        self.inviscid = inviscid
        self.rays: dict[float, Ray] = {}
        self.doubts: list[Record] = []
        self._new_ray = new_ray
        self._distances: dict[tuple[float, float], float] = {}

    def scan(self) -> None:
        self.counter.expect(SLICES_PER_RAY)
        self._add(np.zeros(1))
        if self.counter.coarse.transverse == 1 or self._is_isotropic():
            return
        self.counter.expect(2 * DIRECTIONS * SLICES_PER_RAY)
        self._add(np.arange(1, DIRECTIONS) * np.pi / DIRECTIONS)
        self._add_inviscid_instability()
        # Once a ray is unstable the verdict is settled, and one that failed cannot be compared.
        while all(piece.count == 0 for ray in self.rays.values() for piece in ray.slices):
            angles = np.array(sorted(self.rays))
            lengths = np.diff(angles, append=np.pi)
            distances = np.array([self._distance(*pair) for pair in zip(angles, np.roll(angles, -1))])
            coarse = coarse_intervals(lengths, distances, LARGEST_CHANGE)
            if not len(coarse):
                return
            if len(angles) + len(coarse) > MAX_DIRECTIONS:
                self.doubts.append(UnresolvedDirections(MAX_DIRECTIONS))
                return
            self._add((angles + lengths / 2)[coarse])

    def _add(self, angles: np.ndarray) -> None:
        for angle, direction in zip(angles, unit_vectors(angles, self.counter.coarse.transverse)):
            report(f"direction {len(self.rays) + 1} of xi")
            ray = self._new_ray(direction)
            self.rays[float(angle)] = ray
            ray.scan(is_inviscid_unstable=self.inviscid.examine(direction) is InviscidStability.UNSTABLE)

    def _add_inviscid_instability(self) -> None:
        """The inviscid determinant is cheap, so it is looked at in more directions than D."""
        angles = np.arange(4 * DIRECTIONS) * np.pi / (4 * DIRECTIONS)
        for angle, direction in zip(angles, unit_vectors(angles, 2)):
            if self.inviscid.status.stability is InviscidStability.UNSTABLE:
                return
            if self.inviscid.examine(direction) is InviscidStability.UNSTABLE:
                self._add(np.array([angle]))

    def _distance(self, first: float, second: float) -> float:
        if (first, second) not in self._distances:
            other = self.rays[second].surface()
            other = other.mirrored() if second < first else other
            self._distances[first, second] = distance(self.rays[first].surface(), other)
        return self._distances[first, second]

    def _is_isotropic(self) -> bool:
        """Whether D is the same in other directions, on every slice, at its notches and at points in between."""
        ray = self.rays[0.0]
        others = unit_vectors(np.array(OTHER_ANGLES), 2)
        if any(abs(self._new_ray(direction).highest / ray.highest - 1) > 1e-9 for direction in others):
            return False
        lam = []
        sizes = []
        for piece in ray.slices:
            if piece.contour is None:
                return False
            chosen = _telling_points(piece.contour)
            lam.append(chosen)
            sizes.append(np.full(len(chosen), piece.size))
        results = [
            self.counter.fine.evaluate(np.concatenate(lam), np.outer(np.concatenate(sizes), direction))
            for direction in (ray.direction, *others)
        ]
        if any((values.status != Status.OK).any() for values in results):
            return False
        first, *rest = results
        ratios = [values.mantissa / first.mantissa * np.exp(values.exponent - first.exponent) for values in rest]
        return bool((abs(np.array(ratios) - 1) < ISOTROPY).all())


def _telling_points(contour: Contour) -> np.ndarray:
    """The notches of |D|, and a few points in between."""
    logs = contour.logs.real
    is_notch = (logs < np.roll(logs, 1)) & (logs < np.roll(logs, -1))
    is_sampled = np.arange(len(logs)) % 32 == 5
    return contour.points[is_notch | is_sampled]

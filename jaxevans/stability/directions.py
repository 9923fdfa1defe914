"""All wave numbers: the choice of rays. Since D(conj lam, -xi) = conj D(lam, xi), half of the directions suffice.

The Lopatinski determinant gives the inviscid stability of each. The Evans function must agree with it at low frequency.
"""

from collections.abc import Callable

import numpy as np

from ..equations.laws import Frame
from ..equations.planar import Planar
from ..errors import JaxEvansError, NearZeroError
from ..kinds.shock.lopatinski import Inviscid
from ..subspaces.values import Status
from ..support.progress import report
from ..zeros.contours import LARGEST_CHANGE
from ..zeros.counting import certain
from ..zeros.regions import Notched, Rectangle, Region, Semicircle
from .outlines import coarse_intervals, distance
from .rays import Ray
from .slices import ZeroCounter

OFF_AXIS = 1e-5
"""An inviscid zero this near the axis, relative to the slowest speed, counts as neutral."""
FAR = 1e3
"""The radius of the count, relative to the fastest speed."""
RANKS = ("uniform", "weak or uniform", "weak", "unresolved", "unstable")
"""Over several directions, the last of these that occurs is the answer."""


class InviscidLimit:
    """The Lopatinski determinant of one verdict.

    Attributes:
        status: "uniform", "weak", "unstable", or why there is no answer; over the directions examined so far.
    """

    def __init__(self, shock: Planar, frame: Frame) -> None:
        self.core: Inviscid | None = None
        self.status = f"not defined for {f'a {shock.kind}' if shock.equations.is_wave else f'an {shock.kind} shock'}"
        if shock.kind != "lax":
            return
        try:
            core = Inviscid(shock.equations.moved(frame=frame))
            values = core.checked(np.ones(1, complex), np.zeros((1, core.transverse)))
        except JaxEvansError as error:
            self.status = f"unresolved: {error}"
            return
        self.core = core
        self.status = "uniform" if abs(values.mantissa[0]) > 10 * core.rtol * values.size[0] else "weak"

    def examine(self, direction: np.ndarray) -> str:
        """The status in one direction."""
        if self.core is None:
            return self.status
        report("inviscid stability")
        try:
            status = _status(self.core, direction)
        except JaxEvansError as error:
            status = f"unresolved: {error}"
        self.status = max(self.status, status, key=lambda text: RANKS.index(text.split(":")[0]))
        return status


def _status(core: Inviscid, direction: np.ndarray) -> str:
    far = FAR * core.fastest
    jobs: list[tuple[Region, np.ndarray]] = [(Semicircle(far), direction)]
    try:
        _, (contour,) = certain(core, jobs)
    except JaxEvansError as error:
        on_the_axis = "weak" if isinstance(error, NearZeroError) else "weak or uniform"
    else:
        if contour.winding:
            return "unstable"
        if core.vanishes_at_a_crossing(direction):
            return "weak"
        ((region, _),) = jobs
        notches = region.notches if isinstance(region, Notched) else ()
        beside_glancing = [_status_in_notch(core, direction, *notch) for notch in notches]
        return max(["uniform", *beside_glancing], key=RANKS.index)
    _, (off_axis,) = certain(core, [(Rectangle(OFF_AXIS * core.scale - 1j * far, far + 1j * far), direction)])
    return "unstable" if off_axis.winding else on_the_axis


def _status_in_notch(core: Inviscid, direction: np.ndarray, center: complex, radius: float) -> str:
    """The count has stepped around a glancing point, as it must for a strong gas shock. A zero so near is neutral."""
    glancing = core.glancing_at(center, direction)
    if glancing is None:
        return "weak or uniform"
    roots, errors = core.zeros_beside(glancing, direction)
    # The distance from the sector of the roots of Re lam >= 0, or less.
    distances = (abs(roots.imag) - roots.real) / np.sqrt(2)
    may_count = (distances <= errors) & (abs(roots) - errors < np.sqrt(2 * radius))
    if not may_count.any():
        return "uniform"
    return "weak" if (10 * errors < abs(roots))[may_count].any() else "weak or uniform"


DIRECTIONS = 8
"""In three dimensions, to begin with."""
MAX_DIRECTIONS = 96
SLICES_PER_RAY = 20
OTHER_ANGLES = (0.7, 1.9, 2.6)
"""They belong to no lattice, so only a D that ignores the direction is the same at all of them."""
ISOTROPY = 1e-3
"""Values of D in different directions that agree to this share are taken to be the same."""


def unit_vectors(angles: np.ndarray, transverse: int) -> np.ndarray:
    return np.column_stack([np.cos(angles), np.sin(angles)])[:, :transverse]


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
        self.doubts: list[str] = []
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
        while all(cut.count == 0 for ray in self.rays.values() for cut in ray.cuts):
            angles = np.array(sorted(self.rays))
            lengths = np.diff(angles, append=np.pi)
            distances = np.array([self._distance(*pair) for pair in zip(angles, np.roll(angles, -1))])
            coarse = coarse_intervals(lengths, distances, LARGEST_CHANGE)
            if not len(coarse):
                return
            if len(angles) + len(coarse) > MAX_DIRECTIONS:
                self.doubts.append(f"D changes too quickly with the direction of xi for {MAX_DIRECTIONS} directions")
                return
            self._add((angles + lengths / 2)[coarse])

    def _add(self, angles: np.ndarray) -> None:
        for angle, direction in zip(angles, unit_vectors(angles, self.counter.coarse.transverse)):
            report(f"direction {len(self.rays) + 1} of xi")
            ray = self.rays[float(angle)] = self._new_ray(direction)
            is_inviscid_unstable = self.inviscid.examine(direction) == "unstable"
            ray.scan(is_inviscid_unstable=is_inviscid_unstable)

    def _add_inviscid_instability(self) -> None:
        """The inviscid determinant is cheap, so it is looked at in more directions than D."""
        angles = np.arange(4 * DIRECTIONS) * np.pi / (4 * DIRECTIONS)
        for angle, direction in zip(angles, unit_vectors(angles, 2)):
            if self.inviscid.status != "unstable" and self.inviscid.examine(direction) == "unstable":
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
        core = self.counter.fine
        others = unit_vectors(np.array(OTHER_ANGLES), 2)
        if any(abs(self._new_ray(direction).highest / ray.highest - 1) > 1e-9 for direction in others):
            return False
        lam = []
        sizes = []
        for cut in ray.cuts:
            if cut.contour is None:
                return False
            logs = cut.contour.logs.real
            is_notch = (logs < np.roll(logs, 1)) & (logs < np.roll(logs, -1))
            chosen = cut.contour.points[is_notch | (np.arange(len(logs)) % 32 == 5)]
            lam.append(chosen)
            sizes.append(np.full(len(chosen), cut.size))
        results = [
            core.evaluate(np.concatenate(lam), np.outer(np.concatenate(sizes), direction))
            for direction in (ray.direction, *others)
        ]
        if any((values.status != Status.OK).any() for values in results):
            return False
        first, *rest = results
        ratios = [values.mantissa / first.mantissa * np.exp(values.exponent - first.exponent) for values in rest]
        return bool((abs(np.array(ratios) - 1) < ISOTROPY).all())

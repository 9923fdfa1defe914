"""The choice of slices along one direction of xi, so that no unstable band hides between, below or above them.

Of an unstable ray, the edges of its bands and its fastest growth are then located.
"""

from typing import NamedTuple

import numpy as np

from ..errors import JaxEvansError
from ..evans.determinant import determinant_of
from ..support.progress import report
from ..zeros.contours import LARGEST_CHANGE
from ..zeros.crossing import critical_parameter
from ..zeros.peaks import peak_along_xi
from .outlines import Outline, coarse_intervals, deepening, distance, joined
from .slices import OpenSlice, ZeroCounter

LOWEST = 2.0**-9
"""Of the first slices, relative to the smallest natural |xi|. They double from a sixteenth of that on."""
DESCENT = 16
"""The factor between further slices towards xi = 0. The intervals between them are refined like any other."""
SETTLED = 0.1
"""D has reached its inviscid limit once it falls more slowly than this power of |xi|."""
NEUTRAL_SIZE = 1e-5
NEUTRAL_POWER = 1.15
"""Where that limit has a zero on the axis, the damping c |xi|^2 makes D fall like |xi|. If it falls no faster at
NEUTRAL_SIZE, then c is positive, and no higher power of |xi| is hiding its sign."""
DEEPEST = 1e-11
"""Relative to the natural wave number. Below it, xi changes D by less than its sharpest rtol."""
CHECKS = (2, 4)
"""Slices at these multiples of the cut-off must be stable too."""
MAX_EXTENSIONS = 6
MAX_SLICES = 400
SMALLEST_INTERVAL = 1e-7
"""A D that still changes quickly between slices this close is noisy or singular, and the verdict says so."""
SIDESTEP = 1e-3
"""Relative to xi. It moves a zero off the contour, and is too short for another to cross."""


class WaveNumbers(NamedTuple):
    """Of xi along one direction."""

    harmless: float
    """Below it, xi is too small to bring any eigenvalue to the axis that is not on it at xi = 0."""
    natural: float
    """The smallest natural one."""
    highest: float
    """No larger one is unstable."""
    is_bounded: bool
    """Whether that is proved or given. If not, it is checked, and raised if need be."""


class Ray:
    """The slices along one direction.

    Attributes:
        cuts: by rising |xi|.
        doubts: what is left unresolved, apart from slices that have a `problem`.
    """

    def __init__(
        self, counter: ZeroCounter, direction: np.ndarray, sizes: WaveNumbers, is_unstable_on_axis: bool
    ) -> None:
        self.is_unstable_on_axis = is_unstable_on_axis
        self.counter = counter
        self.direction = direction
        self.natural = min(sizes.natural, sizes.highest)
        self.harmless = sizes.harmless
        self.highest = sizes.highest
        self.is_bounded = sizes.is_bounded
        self.cuts: list[OpenSlice] = []
        self.doubts: list[str] = []
        self._distances: dict[tuple[float, float], float] = {}

    @property
    def is_unstable(self) -> bool:
        return any(cut.count for cut in self.cuts)

    def first_sizes(self) -> list[float]:
        sizes = [self.highest]
        while sizes[-1] > min(LOWEST * self.natural, max(self.harmless, DEEPEST * self.natural)):
            sizes.append(sizes[-1] / (2 if sizes[-1] > self.natural / 16 else 4))
        return sizes + ([] if self.is_bounded else [self.highest * factor for factor in CHECKS])

    def scan(self, *, is_inviscid_unstable: bool) -> None:
        sizes = self.first_sizes()
        self._add(np.array(sizes))
        if self._meets_slow_zero():
            self.counter.long_waves = np.inf
            self.cuts = []
            self._add(np.array(sizes))
        if not self.is_bounded:
            self._extend_upwards()
        self._extend_downwards(is_inviscid_unstable)
        self._refine()

    def _meets_slow_zero(self) -> bool:
        """Whether a wave's zero of translation is still lost in the error of D where the counts return to the axis."""
        counter = self.counter
        first = next((cut for cut in self.cuts if 0 < counter.long_waves <= cut.size), None)
        if first is None or first.contour is None:
            return first is not None and first.touched_zero is not None and abs(first.touched_zero) < counter.lift
        return bool(abs(np.diff(first.contour.points)).min() < counter.lift)

    def surface(self) -> Outline:
        return joined(self.counter.outlines([cut for cut in self.cuts if cut.size <= self.highest * 1.01]))

    def add(self, cuts: list[OpenSlice]) -> None:
        self.cuts = sorted(self.cuts + cuts, key=lambda cut: cut.size)

    def _add(self, sizes: np.ndarray, *, sharply: bool = False) -> None:
        for cut in self.counter.cut(np.outer(sizes, self.direction), sharply=sharply):
            self.add([cut] if cut.touched_zero is None else self._around(cut))

    def _around(self, cut: OpenSlice) -> list[OpenSlice]:
        """A slice with a zero on its contour gives way to two beside it, if they show the zero crossing there."""
        below, above = self.counter.cut(np.outer([1 - SIDESTEP, 1 + SIDESTEP], cut.xi), sharply=True)
        is_crossing = below.count is not None and above.count is not None and below.count != above.count
        return [below, above] if is_crossing else [cut]

    def _users_size(self, cut: OpenSlice) -> float:
        return float(np.linalg.norm(self.counter.frame.users_xi(cut.xi)))

    def _extend_upwards(self) -> None:
        """If the cut-off proves too low, raise it until the slices at it and beyond it are stable."""
        for _ in range(MAX_EXTENSIONS):
            if not any(cut.count for cut in self.cuts if cut.size > 0.99 * self.highest):
                return
            self.highest *= 2
            self._add(np.array([self.highest * CHECKS[-1]]))
        self.doubts.append(f"the slices are still unstable at |xi| = {self._users_size(self.cuts[-1]):.3g}")

    def _extend_downwards(self, is_inviscid_unstable: bool) -> None:
        while not self._has_limit(is_inviscid_unstable):
            lowest = self.cuts[0]
            if lowest.size < DEEPEST * self.natural:
                size = self._users_size(lowest)
                self.doubts.append(f"the slices have not reached their low-frequency limit by |xi| = {size:.2g}")
                return
            self._add(
                np.array([lowest.size / DESCENT]), sharply=lowest.margin < 30 * DESCENT * self.counter.coarse.rtol
            )

    def _has_limit(self, is_inviscid_unstable: bool) -> bool:
        lowest, second = self.cuts[:2]
        if lowest.count is None:
            return True  # its problem is reported
        if lowest.count and self.is_unstable_on_axis:
            return True
        if lowest.count != second.count or (is_inviscid_unstable and not lowest.count):
            return False
        fall = deepening(*self.counter.outlines([second, lowest]))
        power = fall / np.log(second.size / lowest.size)
        if self.counter.profile.shock.equations.is_wave:
            # Each zero at the origin moves like c |xi|^2, or faster, unless c is hidden.
            origin = self.counter.origin
            return origin is None or power < 2 * origin.order + SETTLED
        return power < SETTLED or (power < NEUTRAL_POWER and lowest.size < NEUTRAL_SIZE * self.natural)

    def _refine(self) -> None:
        """Halve intervals until D changes little across each."""
        while True:
            self.counter.outlines([cut for cut in self.cuts if cut.size <= 1.01 * self.highest])
            sizes = np.array([cut.size for cut in self.cuts])
            lengths = np.diff(np.log(sizes))
            distances = [self._distance(low, high) for low, high in zip(self.cuts, self.cuts[1:])]
            coarse = coarse_intervals(np.append(lengths, 1), np.append(distances, np.nan), LARGEST_CHANGE)
            if not len(coarse):
                return
            finest = coarse[np.argmin(lengths[coarse])]
            if lengths[finest] < SMALLEST_INTERVAL or len(sizes) + len(coarse) > MAX_SLICES:
                size = self._users_size(self.cuts[finest])
                self.doubts.append(f"D changes too quickly with xi to be resolved near |xi| = {size:.6g}")
                return
            self._add(np.sqrt(sizes[coarse] * sizes[coarse + 1]))

    def _distance(self, low: OpenSlice, high: OpenSlice) -> float:
        """NaN for an interval that needs no refining: an edge of a band lies in it, or it is outside the range."""
        is_inside = high.size <= 1.01 * self.highest
        if low.count is None or low.count != high.count or not is_inside:
            return np.nan
        if (low.size, high.size) not in self._distances:
            self._distances[low.size, high.size] = distance(*self.counter.outlines([low, high]))
        return self._distances[low.size, high.size]


EDGE_ATTEMPTS = 12
LIFTED = 20
"""From one slice to the next, a growth rate like |xi|^2 rises by less than this."""
PEAK_STEPS = 7


def unstable_bands(ray: Ray) -> list[tuple[float, float]]:
    """The ranges of |xi| that are unstable, in the user's units."""
    cuts = [cut for cut in ray.cuts if cut.count is not None]
    # Slices that are lifted off the axis miss the slow growth of very long waves, which is no edge of a band.
    first = next(index for index, cut in enumerate(cuts) if cut.count)
    if first and growth_rate(cuts[first]) < LIFTED * cuts[first - 1].center.real:
        cuts = cuts[first:]
    edges = [0.0] if cuts[0].count else []
    for low, high in zip(cuts, cuts[1:]):
        if bool(low.count) != bool(high.count):
            edges.append(_edge(ray, low, high) if low.count else _edge(ray, high, low))
    edges += [cuts[-1].size] * (len(edges) % 2)
    bands = list(zip(edges[::2], edges[1::2]))
    for band in bands:
        _fill(ray, *band)
    unit = float(np.linalg.norm(ray.counter.frame.users_xi(ray.direction)))
    return [(unit * low, unit * high) for low, high in bands]


def _fill(ray: Ray, low: float, high: float) -> None:
    """A thin band may hold a single slice, next to its edge. That would be a poor start for finding its peak."""
    if sum(low < cut.size < high for cut in ray.cuts) < 3:
        cuts = ray.counter.cut(np.outer(np.linspace(low, high, 5)[1:-1], ray.direction))
        ray.counter.locate(cuts)
        ray.add([cut for cut in cuts if not cut.problem])


def _edge(ray: Ray, unstable: OpenSlice, stable: OpenSlice) -> float:
    """By Newton's method. Where that fails, the slices are brought closer together and it is tried again."""
    report("locating an edge of an unstable band")
    counter = ray.counter
    for _ in range(EDGE_ATTEMPTS):
        (middle,) = counter.cut(np.sqrt(stable.size / unstable.size) * unstable.xi[None])
        if middle.count is None:
            if middle.touched_zero is not None:
                return middle.size
            ray.add([middle])
            break
        unstable, stable = (middle, stable) if middle.count else (unstable, middle)
        counter.locate([unstable])
        if (edge := _crossing(ray, unstable, stable)) is not None:
            return edge
    ray.doubts.append("an edge of an unstable band could not be placed, so the band ends at its last unstable slice")
    return unstable.size


def _crossing(ray: Ray, unstable: OpenSlice, stable: OpenSlice) -> float | None:
    """Where the last of the unstable eigenvalues crosses the axis, if each does so between these slices."""
    evans = determinant_of(ray.counter.fine)
    xi = unstable.xi if len(unstable.xi) > 1 else unstable.xi[0]
    zeros = unstable.eigenvalues
    try:
        factors = [
            critical_parameter(evans, 1.0, zero, lambda factor: factor * xi).parameter
            for zero in (zeros[zeros.imag >= 0] if ray.counter.fine.is_even else zeros)
        ]
    except JaxEvansError:
        return None
    progress = (np.array(factors) - 1) / (stable.size / unstable.size - 1)
    if not len(factors) or progress.min() < 0 or progress.max() > 1:
        return None
    return unstable.size * factors[int(np.argmax(progress))]


def growth_rate(cut: OpenSlice) -> float:
    return float(cut.eigenvalues.real.max(initial=0))


def add_peak(ray: Ray) -> None:
    """Add a slice at the largest growth rate, if that lies between two slices."""
    index = int(np.argmax([growth_rate(cut) for cut in ray.cuts]))
    if not growth_rate(ray.cuts[index]) or index in (0, len(ray.cuts) - 1):
        return
    report("locating the most unstable wave number")
    counter = ray.counter
    known = [cut for cut in ray.cuts[index - 1 : index + 2] if growth_rate(cut)]
    known_sizes = np.array([cut.size for cut in known])
    known_zeros = np.array([cut.eigenvalues[0] for cut in known])

    def guess_at(sizes: np.ndarray) -> np.ndarray:
        """Frequencies are about in proportion to |xi|."""
        speeds = np.interp(sizes, known_sizes, known_zeros.imag / known_sizes)
        return np.interp(sizes, known_sizes, known_zeros.real) + 1j * sizes * speeds

    peak = peak_along_xi(
        [counter.coarse, counter.fine],
        lambda sizes: np.outer(sizes, ray.direction),
        guess_at,
        (ray.cuts[index - 1].size, ray.cuts[index + 1].size),
        PEAK_STEPS,
    )
    if peak is None:
        return
    cuts = counter.cut(peak.size * ray.direction[None])
    counter.locate(cuts)
    ray.add(cuts)

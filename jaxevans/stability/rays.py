"""The choice of slices along one direction of xi, so that no unstable band hides between, below or above them."""

from typing import NamedTuple

import numpy as np

from ..zeros.contours import LARGEST_CHANGE
from .outlines import Outline, coarse_intervals, deepening, distance, joined
from .slices import Cut, Slicer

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
CHECKS = (2, 4)
"""Slices at these multiples of the cut-off must be stable too."""
MAX_EXTENSIONS = 6
MAX_SLICES = 400
SMALLEST_INTERVAL = 1e-7
SIDESTEP = 1e-3


class Sizes(NamedTuple):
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

    def __init__(self, slicer: Slicer, direction: np.ndarray, sizes: Sizes, is_unstable_on_axis: bool) -> None:
        self.is_unstable_on_axis = is_unstable_on_axis
        self.slicer = slicer
        self.direction = direction
        self.natural = min(sizes.natural, sizes.highest)
        self.harmless = sizes.harmless
        self.highest = sizes.highest
        self.is_bounded = sizes.is_bounded
        self.cuts: list[Cut] = []
        self.doubts: list[str] = []
        self._distances: dict[tuple[float, float], float] = {}

    @property
    def is_unstable(self) -> bool:
        return any(cut.count for cut in self.cuts)

    def scan(self, *, is_inviscid_unstable: bool) -> None:
        sizes = [self.highest]
        while sizes[-1] > min(LOWEST * self.natural, max(self.harmless, DEEPEST * self.natural)):
            sizes.append(sizes[-1] / (2 if sizes[-1] > self.natural / 16 else 4))
        sizes += [] if self.is_bounded else [self.highest * factor for factor in CHECKS]
        self._add(np.array(sizes))
        if self._meets_slow_zero():
            self.slicer.long_waves = np.inf
            self.cuts = []
            self._add(np.array(sizes))
        if not self.is_bounded:
            self._extend_upwards()
        self._extend_downwards(is_inviscid_unstable)
        self._refine()

    def _meets_slow_zero(self) -> bool:
        """Whether a wave's zero of translation is still lost in the error of D where the counts return to the axis."""
        slicer = self.slicer
        first = next((cut for cut in self.cuts if 0 < slicer.long_waves <= cut.size), None)
        if first is None or first.contour is None:
            return first is not None and first.touched_zero is not None and abs(first.touched_zero) < slicer.lift
        return bool(abs(np.diff(first.contour.points)).min() < slicer.lift)

    def surface(self) -> Outline:
        return joined(
            [self.slicer.outline(cut) for cut in self.cuts if cut.contour and cut.size <= self.highest * 1.01]
        )

    def add(self, cuts: list[Cut]) -> None:
        self.cuts = sorted(self.cuts + cuts, key=lambda cut: cut.size)

    def _add(self, sizes: np.ndarray, *, sharply: bool = False) -> None:
        for cut in self.slicer.cut(np.outer(sizes, self.direction), sharply=sharply):
            self.add([cut] if cut.touched_zero is None else self._around(cut))

    def _around(self, cut: Cut) -> list[Cut]:
        """A slice with a zero on its contour gives way to two beside it, if they show the zero crossing there."""
        below, above = self.slicer.cut(np.outer([1 - SIDESTEP, 1 + SIDESTEP], cut.xi), sharply=True)
        is_crossing = below.count is not None and above.count is not None and below.count != above.count
        return [below, above] if is_crossing else [cut]

    def _users_size(self, cut: Cut) -> float:
        return float(np.linalg.norm(self.slicer.frame.users_xi(cut.xi)))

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
            self._add(np.array([lowest.size / DESCENT]), sharply=lowest.margin < 30 * DESCENT * self.slicer.rough.rtol)

    def _has_limit(self, is_inviscid_unstable: bool) -> bool:
        lowest, second = self.cuts[:2]
        if lowest.count is None:
            return True  # its problem is reported
        if lowest.count and self.is_unstable_on_axis:
            return True
        if lowest.count != second.count or (is_inviscid_unstable and not lowest.count):
            return False
        fall = deepening(self.slicer.outline(second), self.slicer.outline(lowest))
        power = fall / np.log(second.size / lowest.size)
        if self.slicer.profile.shock.equations.is_wave:
            # Each zero at the origin moves like c |xi|^2, or faster, unless c is hidden.
            origin = self.slicer.origin
            return origin is None or power < 2 * origin.order + SETTLED
        return power < SETTLED or (power < NEUTRAL_POWER and lowest.size < NEUTRAL_SIZE * self.natural)

    def _refine(self) -> None:
        """Halve intervals until D changes little across each."""
        while True:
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

    def _distance(self, low: Cut, high: Cut) -> float:
        """NaN for an interval that needs no refining: an edge of a band lies in it, or it is outside the range."""
        is_inside = high.size <= 1.01 * self.highest
        if low.count is None or low.count != high.count or not is_inside:
            return np.nan
        if (low.size, high.size) not in self._distances:
            self._distances[low.size, high.size] = distance(self.slicer.outline(low), self.slicer.outline(high))
        return self._distances[low.size, high.size]

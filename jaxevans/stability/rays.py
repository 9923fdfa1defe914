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
from .findings import Doubt, NoLongWaveLimit, Record, StillUnstable, UnresolvedSize
from .outlines import Outline, coarse_intervals, deepening, distance, joined
from .slices import OpenSlice, ZeroCounter

LOWEST = 2.0**-9
"""Of the first slices, relative to the smallest natural |xi|. They double from a sixteenth of that on."""
DESCENT = 16
"""The factor between further slices towards xi = 0. The intervals between them are refined like any other."""
POWER_TOLERANCE = 0.1
"""D has reached its limit for long waves once the power of |xi| by which it falls is this near to that limit's."""
DEEPEST = 1e-11
"""Relative to the natural wave number. Below it, xi changes D by less than its finest rtol."""
CHECKS = (2, 4)
"""Slices at these multiples of the cut-off must be stable too."""
MAX_EXTENSIONS = 6
"""Doublings of a cut-off that has proved too low."""
MAX_SLICES = 400
"""On one ray."""
AT_THE_CUTOFF = 0.01
"""A slice within this share of the cut-off lies on it."""
SMALLEST_INTERVAL = 1e-7
"""A D that still changes quickly between slices this close is noisy or singular, and the verdict says so."""
SIDESTEP = 1e-3
"""Relative to xi. It moves a zero off the contour, and is too short for another to cross."""
EDGE_ATTEMPTS = 12
"""Of Newton's method for the edge of a band. Each starts from slices that are half as far apart."""
LIFTED = 20
"""From one slice to the next, a growth rate like |xi|^2 rises by less than this."""
PEAK_STEPS = 7
"""Of Newton's method, from a guess between two slices."""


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
        slices: by rising |xi|.
        doubts: what is left unresolved, apart from slices that have a `failure`.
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
        self.slices: list[OpenSlice] = []
        self.doubts: list[Record] = []
        self._distances: dict[tuple[float, float], float] = {}

    @property
    def is_unstable(self) -> bool:
        return any(piece.count for piece in self.slices)

    def first_sizes(self) -> list[float]:
        lowest = min(LOWEST * self.natural, max(self.harmless, DEEPEST * self.natural))
        sizes = [self.highest]
        while sizes[-1] > lowest:
            sizes.append(sizes[-1] / (2 if sizes[-1] > self.natural / 16 else 4))
        if not self.is_bounded:
            sizes += [self.highest * factor for factor in CHECKS]
        return sizes

    def scan(self, *, is_inviscid_unstable: bool) -> None:
        sizes = self.first_sizes()
        self._add(np.array(sizes))
        if self._meets_slow_zero():
            self.counter.long_wave_size = np.inf
            self.slices = []
            self._add(np.array(sizes))
        if not self.is_bounded:
            self._extend_upwards()
        self._extend_downwards(is_inviscid_unstable)
        self._refine()

    def _meets_slow_zero(self) -> bool:
        """Whether a wave's zero of translation is still lost in the error of D where the counts return to the axis."""
        counter = self.counter
        first = next((piece for piece in self.slices if 0 < counter.long_wave_size <= piece.size), None)
        if first is None:
            return False
        if first.contour is None:
            return first.touched_zero is not None and abs(first.touched_zero) < counter.lift
        return bool(abs(np.diff(first.contour.points)).min() < counter.lift)

    def surface(self) -> Outline:
        return joined(self._outlines())

    def _outlines(self) -> list[Outline]:
        """Up to the cut-off."""
        return self.counter.outlines([piece for piece in self.slices if self._is_inside(piece)])

    def _is_inside(self, piece: OpenSlice) -> bool:
        return piece.size <= (1 + AT_THE_CUTOFF) * self.highest

    def add(self, pieces: list[OpenSlice]) -> None:
        self.slices = sorted(self.slices + pieces, key=lambda piece: piece.size)

    def _add(self, sizes: np.ndarray, *, finely: bool = False) -> None:
        for piece in self.counter.count(np.outer(sizes, self.direction), finely=finely):
            self.add([piece] if piece.touched_zero is None else self._around(piece))

    def _around(self, piece: OpenSlice) -> list[OpenSlice]:
        """A slice with a zero on its contour gives way to two beside it, if they show the zero crossing there."""
        below, above = self.counter.count(np.outer([1 - SIDESTEP, 1 + SIDESTEP], piece.xi), finely=True)
        is_crossing = below.count is not None and above.count is not None and below.count != above.count
        return [below, above] if is_crossing else [piece]

    def _users_size(self, piece: OpenSlice) -> float:
        return float(np.linalg.norm(self.counter.frame.users_xi(piece.xi)))

    def _extend_upwards(self) -> None:
        """If the cut-off proves too low, raise it until the slices at it and beyond it are stable."""
        for _ in range(MAX_EXTENSIONS):
            if not any(piece.count for piece in self.slices if piece.size > (1 - AT_THE_CUTOFF) * self.highest):
                return
            self.highest *= 2
            self._add(np.array([self.highest * CHECKS[-1]]))
        self.doubts.append(StillUnstable(self._users_size(self.slices[-1])))

    def _extend_downwards(self, is_inviscid_unstable: bool) -> None:
        while not self._has_limit(is_inviscid_unstable):
            lowest = self.slices[0]
            if lowest.size < DEEPEST * self.natural:
                self.doubts.append(NoLongWaveLimit(self._users_size(lowest)))
                return
            is_near_error = lowest.margin < 30 * DESCENT * self.counter.coarse.rtol
            self._add(np.array([lowest.size / DESCENT]), finely=is_near_error)

    def _has_limit(self, is_inviscid_unstable: bool) -> bool:
        lowest, second = self.slices[:2]
        if lowest.count is None:
            return True  # its failure is reported
        if lowest.count and self.is_unstable_on_axis:
            return True
        if lowest.count != second.count or (is_inviscid_unstable and not lowest.count):
            return False
        fall = deepening(*self.counter.outlines([second, lowest]))
        power = fall / np.log(second.size / lowest.size)
        return self.counter.rules.has_long_wave_limit(power, lowest.size / self.natural, self.counter.origin)

    def _refine(self) -> None:
        """Halve intervals until D changes little across each."""
        while True:
            self._outlines()  # in one batch, and not pair by pair
            sizes = np.array([piece.size for piece in self.slices])
            lengths = np.diff(np.log(sizes))
            distances = [self._distance(low, high) for low, high in zip(self.slices, self.slices[1:])]
            coarse = coarse_intervals(np.append(lengths, 1), np.append(distances, np.nan), LARGEST_CHANGE)
            if not len(coarse):
                return
            finest = coarse[np.argmin(lengths[coarse])]
            if lengths[finest] < SMALLEST_INTERVAL or len(sizes) + len(coarse) > MAX_SLICES:
                self.doubts.append(UnresolvedSize(self._users_size(self.slices[finest])))
                return
            self._add(np.sqrt(sizes[coarse] * sizes[coarse + 1]))

    def _distance(self, low: OpenSlice, high: OpenSlice) -> float:
        """NaN for an interval that needs no refining: an edge of a band lies in it, or it is outside the range."""
        if low.count is None or low.count != high.count or not self._is_inside(high):
            return np.nan
        if (low.size, high.size) not in self._distances:
            self._distances[low.size, high.size] = distance(*self.counter.outlines([low, high]))
        return self._distances[low.size, high.size]


def unstable_bands(ray: Ray) -> list[tuple[float, float]]:
    """The ranges of |xi| that are unstable, in the user's units."""
    pieces = [piece for piece in ray.slices if piece.count is not None]
    # Slices that are lifted off the axis miss the slow growth of very long waves, which is no edge of a band.
    first = next(index for index, piece in enumerate(pieces) if piece.count)
    if first and growth_rate(pieces[first]) < LIFTED * pieces[first - 1].center.real:
        pieces = pieces[first:]
    edges = [0.0] if pieces[0].count else []
    for low, high in zip(pieces, pieces[1:]):
        if bool(low.count) != bool(high.count):
            edges.append(_edge(ray, low, high) if low.count else _edge(ray, high, low))
    if pieces[-1].count:
        edges.append(pieces[-1].size)
    bands = list(zip(edges[::2], edges[1::2]))
    for band in bands:
        _fill(ray, *band)
    unit = float(np.linalg.norm(ray.counter.frame.users_xi(ray.direction)))
    return [(unit * low, unit * high) for low, high in bands]


def _fill(ray: Ray, low: float, high: float) -> None:
    """A thin band may hold a single slice, next to its edge. That would be a poor start for finding its peak."""
    if sum(low < piece.size < high for piece in ray.slices) < 3:
        pieces = ray.counter.count(np.outer(np.linspace(low, high, 5)[1:-1], ray.direction))
        ray.counter.locate(pieces)
        ray.add([piece for piece in pieces if not piece.failure])


def _edge(ray: Ray, unstable: OpenSlice, stable: OpenSlice) -> float:
    """By Newton's method. Where that fails, the slices are brought closer together and it is tried again."""
    report("locating an edge of an unstable band")
    counter = ray.counter
    for _ in range(EDGE_ATTEMPTS):
        (middle,) = counter.count(np.sqrt(stable.size / unstable.size) * unstable.xi[None])
        if middle.count is None:
            if middle.touched_zero is not None:
                return middle.size
            ray.add([middle])
            break
        if middle.count:
            unstable = middle
        else:
            stable = middle
        counter.locate([unstable])
        if (edge := _crossing(ray, unstable, stable)) is not None:
            return edge
    ray.doubts.append(Doubt.UNPLACED_EDGE)
    return unstable.size


def _crossing(ray: Ray, unstable: OpenSlice, stable: OpenSlice) -> float | None:
    """Where the last of the unstable eigenvalues crosses the axis, if each does so between these slices."""
    evans = determinant_of(ray.counter.fine)
    xi = unstable.xi if len(unstable.xi) > 1 else unstable.xi[0]
    zeros = unstable.eigenvalues
    if ray.counter.fine.is_even:
        zeros = zeros[zeros.imag >= 0]
    try:
        factors = [critical_parameter(evans, 1.0, zero, lambda factor: factor * xi).parameter for zero in zeros]
    except JaxEvansError:
        return None
    progress = (np.array(factors) - 1) / (stable.size / unstable.size - 1)
    if not len(factors) or progress.min() < 0 or progress.max() > 1:
        return None
    return unstable.size * factors[int(np.argmax(progress))]


def growth_rate(piece: OpenSlice) -> float:
    return float(piece.eigenvalues.real.max(initial=0))


def add_peak(ray: Ray) -> None:
    """Add a slice at the largest growth rate, if that lies between two slices."""
    index = int(np.argmax([growth_rate(piece) for piece in ray.slices]))
    if not growth_rate(ray.slices[index]) or index in (0, len(ray.slices) - 1):
        return
    report("locating the most unstable wave number")
    counter = ray.counter
    known = [piece for piece in ray.slices[index - 1 : index + 2] if growth_rate(piece)]
    known_sizes = np.array([piece.size for piece in known])
    known_zeros = np.array([piece.eigenvalues[0] for piece in known])

    def guess_at(sizes: np.ndarray) -> np.ndarray:
        """Frequencies are about in proportion to |xi|."""
        speeds = np.interp(sizes, known_sizes, known_zeros.imag / known_sizes)
        return np.interp(sizes, known_sizes, known_zeros.real) + 1j * sizes * speeds

    peak = peak_along_xi(
        [counter.coarse, counter.fine],
        lambda sizes: np.outer(sizes, ray.direction),
        guess_at,
        (ray.slices[index - 1].size, ray.slices[index + 1].size),
        PEAK_STEPS,
    )
    if peak is None:
        return
    pieces = counter.count(peak.size * ray.direction[None])
    counter.locate(pieces)
    ray.add(pieces)

"""Counts at single wave numbers, and the adaptive choice of those wave numbers along a ray."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import JaxEvansError, NearZeroError
from ..evans.analytic import Analytic
from ..evans.evans import Evans
from ..support.progress import report
from ..zeros.contours import Contour, trace_contours
from ..zeros.counting import around_origin, certain
from ..zeros.crossing import critical_parameter
from ..zeros.finding import Zeros, locate
from ..zeros.newton import converge
from ..zeros.regions import Region, Semicircle

LOWEST = 2e-3
"""The first slice, relative to the natural wave number. Below it the inviscid limit speaks, if it agrees."""
RATIO = 2.0
DIP = 1.5
"""A local minimum of the margin is resolved once its neighbours are within this factor of it."""
FALL = 0.35
"""At large xi the margin falls like a low power of it. A faster fall over one doubling announces a zero."""
REFINEMENTS = 10
EXTENSIONS = 5
SHARPENING_STEPS = 4


@dataclass
class Slice:
    """The unstable spectrum at one wave number.

    Attributes:
        xi: its components.
        radius: of the half disc that was counted on.
        count: None if it could not be resolved, and then `problem` says why.
        margin: the smallest |D| on the contour, relative to its size without cancellation. It is 0 at a crossing.
        eigenvalues, multiplicities, errors: as from `find_zeros`.
    """

    xi: np.ndarray
    radius: float
    count: int | None = None
    margin: float = np.nan
    problem: str | None = None
    eigenvalues: np.ndarray = field(default_factory=lambda: np.zeros(0, complex))
    multiplicities: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    errors: np.ndarray = field(default_factory=lambda: np.zeros(0))
    contour: Contour | None = field(default=None, repr=False)

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.xi))


class Slicer:
    """Counts on the half discs |lam| <= radius(|xi|)."""

    def __init__(self, evans: Evans, radius: Callable[[float], float], inner: float = 0.0) -> None:
        self.evans, self.core, self.radius, self.inner = evans, evans._core, radius, inner
        self.seeds: list[tuple[np.ndarray, np.ndarray]] = []
        """Zeros known at other wave numbers."""

    def cut(self, waves: np.ndarray) -> list[Slice]:
        slices, jobs = [Slice(xi, self.radius(float(np.linalg.norm(xi)))) for xi in waves], []
        for piece in slices:
            try:
                region: Region = Semicircle(piece.radius, self.inner)
                jobs.append((piece, region if piece.xi.any() else around_origin(self.core, region)[0]))
            except JaxEvansError as error:
                piece.problem = str(error)
        try:
            outcomes = trace_contours(self.core, [(region, piece.xi) for piece, region in jobs])
        except JaxEvansError as error:
            outcomes = [error] * len(jobs)
        for (piece, region), outcome in zip(jobs, outcomes):
            try:
                self._fill(piece, region, outcome)
            except JaxEvansError as error:
                piece.problem = str(error)
        return slices

    def _fill(self, piece: Slice, region: Region, outcome: Contour | JaxEvansError) -> None:
        core = self.core
        if isinstance(outcome, NearZeroError) and (sharper := core.sharper()):
            core, (outcome,) = certain(sharper, [(region, piece.xi)])  # type: ignore[assignment]
        if isinstance(outcome, JaxEvansError):
            raise outcome
        piece.count, piece.margin, piece.contour = outcome.winding, outcome.margin, outcome
        if piece.count:
            report(f"locating the eigenvalues at |xi| = {piece.size:.3g}")
            found = _sharpened(core, locate(core, region, piece.xi, outcome, self._guess(piece)), piece.xi)
            piece.eigenvalues, piece.multiplicities, piece.errors = found.zeros, found.multiplicities, found.errors
            self.seeds.append((piece.xi, found.zeros))

    def _guess(self, piece: Slice) -> np.ndarray | None:
        """The zeros of the nearest slice, scaled as they are at low frequency; or else where |D| is smallest."""
        if self.seeds:
            xi, zeros = min(self.seeds, key=lambda seed: np.linalg.norm(seed[0] - piece.xi))
            return zeros * (piece.size / np.linalg.norm(xi) if xi.any() else 1)
        assert piece.contour is not None
        return piece.contour.points[[np.argmin(piece.contour.logs.real)]]

    def ray(self, direction: np.ndarray, highest: float, fixed: bool, inviscid: str) -> tuple[list[Slice], list[str]]:
        """Slices along a direction, by rising |xi|, and what stays unresolved. Unless `fixed`, `highest` may grow."""
        lowest = LOWEST * min(self.core.setting.wave_number, highest)
        sizes = highest / RATIO ** np.arange(np.ceil(np.log(highest / lowest) / np.log(RATIO)) + 1)
        slices = self._sure(np.outer(sizes[::-1], direction))
        doubts = []
        for _ in range(EXTENSIONS):
            if self._settled_below(slices, inviscid):
                break
            slices = self._sure(np.outer([1 / 16, 1 / 4], slices[0].xi)) + slices
        else:
            doubts.append(f"the slices have not reached their low-frequency limit by |xi| = {slices[0].size:.2g}")
        for _ in range(EXTENSIONS):
            top, below = slices[-1], slices[-2]
            if fixed or top.count is None or not (top.count or top.margin < FALL * below.margin):
                break
            slices += self._sure(RATIO * slices[-1].xi[None])
        else:
            doubts.append(f"the slices have not reached their high-frequency limit by |xi| = {slices[-1].size:.3g}")
        for _ in range(REFINEMENTS):
            gaps = _beside_dips(slices)
            if not gaps:
                return slices, doubts
            middles = [np.sqrt(slices[i].size * slices[i + 1].size) for i in gaps]
            slices = sorted(slices + self._sure(np.outer(middles, direction)), key=lambda piece: piece.size)
        return slices, [*doubts, f"|D| dips too sharply to resolve near |xi| = {slices[gaps[0]].size:.4g}"]

    def _sure(self, waves: np.ndarray) -> list[Slice]:
        """A slice that happens to lie on the edge of a band is moved a little."""
        return [piece if piece.count is not None else self.cut(0.97 * piece.xi[None])[0] for piece in self.cut(waves)]

    def _settled_below(self, slices: list[Slice], inviscid: str) -> bool:
        first, second = slices[:2]
        if first.count is None or second.count is None:
            return True
        if inviscid == "unstable":
            return first.count > 0
        if inviscid == "uniform":
            return not first.count and not max(first.margin / second.margin, second.margin / first.margin) > DIP
        return first.count == second.count

    def bands(self, slices: list[Slice]) -> list[tuple[float, float]]:
        """The ranges of |xi| that are unstable. An edge that cannot be placed is the last unstable slice."""
        edges = [0.0] if slices[0].count else []
        for low, high in zip(slices, slices[1:]):
            if bool(low.count) != bool(high.count):
                edges.append(self._edge(*((low, high) if low.count else (high, low))))
        edges += [slices[-1].size] * (len(edges) % 2)
        return list(zip(edges[::2], edges[1::2]))

    def _edge(self, unstable: Slice, stable: Slice) -> float:
        report(f"locating the edge of the unstable band near |xi| = {unstable.size:.3g}")
        for _ in range(2):  # Newton's method needs to start where the growth rate falls towards the edge
            (middle,) = self.cut(np.sqrt(stable.size / unstable.size) * unstable.xi[None])
            unstable, stable = (middle, stable) if middle.count else (unstable, middle)
        try:
            along = unstable.xi / unstable.size
            along = along if len(along) > 1 else along[0]
            edge = critical_parameter(self.evans, unstable.size, unstable.eigenvalues[0], along).parameter
        except (JaxEvansError, IndexError):
            return unstable.size
        return edge if (edge - unstable.size) * (stable.size - edge) >= 0 else unstable.size

    def peak(self, slices: list[Slice]) -> list[Slice]:
        """A slice at the largest growth rate, if that lies between two slices."""
        from scipy.optimize import minimize_scalar

        rates = [piece.eigenvalues.real.max(initial=0) for piece in slices]
        index = int(np.argmax(rates))
        if not rates[index] or index in (0, len(slices) - 1):
            return []
        best = slices[index]
        known = {1.0: best.eigenvalues[:1]}

        def decay(factor: float) -> float:
            try:
                nearest = known[min(known, key=lambda other: abs(other - factor))]
                known[factor] = converge(self.core, nearest, factor * best.xi[None]).zero
            except JaxEvansError:
                return 0.0
            return -float(known[factor][0].real)

        report("locating the most unstable wave number")
        limits = slices[index - 1].size / best.size, slices[index + 1].size / best.size
        factor = minimize_scalar(decay, bounds=limits, options={"xatol": 1e-4}).x
        return self.cut(factor * best.xi[None])


def _sharpened(core: Analytic, found: Zeros, xi: np.ndarray) -> Zeros:
    """Simple zeros with more digits, from Newton's method at a smaller rtol. A report's digits get published."""
    sharper = core.sharper()
    if sharper is None or (found.multiplicities > 1).any():
        return found
    try:
        zeros, errors = converge(sharper, found.zeros, np.tile(xi, (found.count, 1)), SHARPENING_STEPS)
    except JaxEvansError:
        return found
    if (abs(zeros - found.zeros) > found.errors).any():
        return found
    return replace(found, zeros=np.where(found.zeros.imag == 0, zeros.real, zeros), errors=errors)


def _beside_dips(slices: list[Slice]) -> list[int]:
    """The intervals next to a local minimum of the margin among stable slices, where a thin band could hide."""
    gaps = set()
    for index in range(1, len(slices) - 1):
        three = slices[index - 1 : index + 2]
        before, here, after = (piece.margin for piece in three)
        # The margin is measured in each table's own units, so it may jump by a small factor between close slices.
        allowed = DIP if three[2].size > 1.1 * three[0].size else DIP**3
        if (
            all(piece.count == 0 for piece in three)
            and here <= min(before, after)
            and max(before, after) > allowed * here
        ):
            gaps |= {index - 1, index}
    return sorted(gaps)

"""The verdict on a wave with a jump. Nothing damps high frequencies, and the jump reflects them.

As |lam| grows, D tends to that of the jump alone, times an exponential. An eigenvalue needs an echo from the smooth
part that is as strong as that, and echoes weaken like 1 / |lam|. So the radius starts above the fastest rate along the
profile. It is doubled until D has no zero on a half ring, and is near its limit there. Nothing bounds xi.
"""

from enum import Enum, auto
from functools import cached_property

import numpy as np

from ...equations.scales import power_of_two
from ...errors import ConvergenceError, JaxEvansError
from ...evans.problem import EigenvalueProblem
from ...numerics.linalg import quick_eigenvalues
from ...stability.cutoffs import Cutoffs
from ...stability.findings import Record, Sources
from ...zeros.contours import Finer, trace_contours
from ...zeros.regions import half_disc
from ..front.verdict import FrontVerdictRules
from .spectrum import steepest_rate

FIRST_RING = 4
"""The least inner radius of a half ring, relative to the natural lam."""
RING_OFF_AXIS = 1e-6
"""Its distance from the axis, likewise."""
MOST_RINGS = 7
"""If none of so many is clear, the user must give a radius."""
ECHO = 0.3
"""The largest distance of log D from its high-frequency form that counts as near. A zero would take an echo of 1."""


class JumpSource(Enum):
    HALF_RING = auto()


class JumpCutoffs(Cutoffs):
    sources = Sources(lam=JumpSource.HALF_RING, xi=None)

    def __init__(self, problem: EigenvalueProblem) -> None:
        super().__init__(problem)
        self.is_conservative = True
        self._known: dict[bytes, float] = {}

    def largest_size(self, direction: np.ndarray) -> float:
        return 2 * self.lowest

    def radius(self, xi: np.ndarray) -> float:
        if xi.tobytes() not in self._known:
            self._known[xi.tobytes()] = self._settled_radius(xi)
        return self._known[xi.tobytes()]

    @cached_property
    def _fastest_rate(self) -> float:
        """Of the source anywhere, or of the change that a characteristic sees. The natural lam is that of a tail."""
        linearisation = self.problem.linearisation
        speed = self.problem.scale / np.min(linearisation.curve.rates)
        of_change = speed * steepest_rate(linearisation.curve, linearisation.equations.n)
        return max(of_change, abs(quick_eigenvalues(self.waves.reaction)).max())

    def _settled_radius(self, xi: np.ndarray) -> float:
        fastest = max(self._fastest_rate, abs(self.waves.frequencies(xi)).max())
        radius = power_of_two(max(FIRST_RING * self.problem.scale, 2 * fastest))
        for _ in range(MOST_RINGS):
            if self._is_clear_beyond(radius, xi):
                return radius
            radius *= 2
        raise ConvergenceError(f"D has not reached its high-frequency limit by |lam| = {radius:.3g}. Give a radius.")

    def _is_clear_beyond(self, radius: float, xi: np.ndarray) -> bool:
        """Whether D has no zero up to twice the radius, and is near its limit."""
        problem = self.problem
        region = half_disc(RING_OFF_AXIS * problem.scale, 2 * radius, radius)
        finer = Finer((lambda: problem.sharper() or problem,))
        # An echo of size 1 moves log D by log 2 or more, whatever its phase. So a few samples show it.
        (ring,) = trace_contours(problem, [(region, xi)], finer, resolves_echoes=False)
        if isinstance(ring, JaxEvansError):
            raise ring
        lam = ring.points / radius
        basis = np.column_stack([lam, lam**0, np.log(lam), 1 / lam])
        echoes = ring.logs - basis @ np.linalg.lstsq(basis, ring.logs)[0]
        return not ring.winding and abs(echoes).max() < ECHO


class JumpVerdictRules(FrontVerdictRules):
    cutoffs = JumpCutoffs

    def collocation(self, problem: EigenvalueProblem, points: int, reach: float) -> None:
        """A coarse grid cannot hold the jump."""

    def in_words(self, record: Record) -> str:
        if record is JumpSource.HALF_RING:
            return "a half ring beyond it, on which D has no zero and is near its high-frequency limit"
        return super().in_words(record)

"""From a rough profile to one within the tolerance: solve on a mesh, measure the error, adapt the mesh, and repeat.

There are two ways to solve on a mesh. general.py serves every problem, and kinds/shock/square.py is a faster one for
shocks.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import jax
import numpy as np

from ..equations.laws import Equations
from ..errors import ProfileError
from ..support.tracing import Numbers
from .curves import Curve, Scales
from .domains import Domain
from .phases import Phase

MESHES = 10
"""One new mesh usually serves. Each finds a narrow layer or a long tail that the one before hid."""
LARGE_MESH = 256
"""From this size on, an error that four times the intervals fail to halve comes from a singularity."""
ROUNDING_ERROR = 5e-13
"""What rounding leaves in a profile whose equations are well scaled."""
LARGEST_ROUNDING_ERROR = 1e-8
"""A stiff component, which collocation does not damp, gathers rounding error from every interval. An error below this
that more intervals fail to halve is taken for such noise, and is reported as the profile's error."""
DECAY = 1e-3
"""The domain ends where the profile is within this fraction of rtol of its limits, so that it suits nearby ones too."""
LARGEST_MISFIT = 1e-7
"""A speed or an end state typed to eight digits leaves about this much. It counts in the error of the profile."""
ERROR_PER_MISFIT = 10
"""The misfit is a mean, and the error is a maximum."""
LOST = 0.3
"""A curve with an error above this share of its range is no approximation of anything."""
NO_NUMBERS = np.zeros(0)

EquationsAt = Callable[[Numbers], Equations]
"""For values of the unknown numbers."""


class Effort:
    """What a search has done, counted in intervals of a mesh that were factorised. It takes the place of a clock."""

    def __init__(self) -> None:
        self.intervals = 0
        self.limit = np.inf

    def add(self, intervals: int) -> None:
        self.intervals += intervals
        if self.intervals > self.limit:
            raise OutOfBudgetError("the budget of work for this start ran out")

    @contextmanager
    def limited(self, budget: float) -> Iterator[None]:
        outer = self.limit
        self.limit = min(outer, self.intervals + budget)
        try:
            yield
        finally:
            self.limit = outer


class OutOfBudgetError(ProfileError):
    """A start has used up its `Effort`."""


class Iterate(NamedTuple):
    curve: Curve
    values: np.ndarray
    """Of the unknown numbers."""
    domain: Domain
    misfit: float = np.inf
    """What least squares leaves of the defects, without units."""
    trust: float = 1.0
    """The misfit over the damping. Like the radius of a trust region, it grows while steps succeed."""
    least_ranges: np.ndarray | None = None
    """A component of U that dies away is measured against these, and not against itself."""
    gap: np.ndarray = NO_NUMBERS
    """The jump at x = 0 that an undercompressive shock is left with, if no number is free to close it."""


class Conditions(Protocol):
    """What makes a profile unique on its mesh, as a pytree. With it, Newton's method can be traced."""

    @property
    def units(self) -> Numbers:
        """Against these the error of the unknown numbers counts."""

    @property
    def scales(self) -> Scales: ...

    def with_targets(self, targets: Numbers) -> Self:
        """With these as the `Phase.target` of each phase."""

    def filled(self, intervals: int) -> Self:
        """For a curve with this many intervals, once it is `filled`."""

    def traced_factors(
        self, equations_at: EquationsAt, edges: Numbers, nodes: Numbers, values: Numbers, tolerance: Numbers
    ) -> Any:
        """Of the Jacobian."""

    def correction(
        self, equations: Equations, edges: Numbers, nodes: Numbers, factors: Any
    ) -> tuple[Numbers, Numbers, Numbers]:
        """The change of the nodes, that of the numbers, and what no change can mend."""


@jax.jit
def newton_step(
    equations: Equations, edges: Numbers, nodes: Numbers, values: Numbers, conditions: Conditions, factors: Any
) -> tuple[Numbers, Numbers, Numbers]:
    """The new nodes and numbers, and what is left over. At a solution its derivative is the implicit derivative."""
    change, shift, left_over = conditions.correction(equations, edges, nodes, factors)
    return nodes + change, values + shift, left_over


@dataclass(frozen=True)
class ProfileProblem(ABC):
    """The profile equation, with its phases and its unknown numbers."""

    equations_at: EquationsAt
    units: np.ndarray
    """The least size against which a change of each number counts."""
    phases: list[Phase]
    effort: Effort
    sizes: ClassVar[tuple[int, ...]]
    """Of its meshes."""

    @property
    def rounding(self) -> float:
        """The accuracy that rounding allows."""
        return ROUNDING_ERROR

    def approach(self, start: Iterate) -> Iterate:
        """From a rough start to one that `solve` can take."""
        return start

    def with_kicks(self, at: Iterate) -> Self:
        """The same, for a mesh that has an edge at each step of the laws, as that of a solution has."""
        return self

    @abstractmethod
    def solve(self, start: Iterate, tolerance: float) -> Iterate:
        """On the mesh of the start. It raises ProfileError with a short reason if it fails."""

    @abstractmethod
    def scales(self, at: Iterate) -> Scales: ...

    @abstractmethod
    def conditions(self, at: Iterate) -> Conditions: ...

    @abstractmethod
    def factors(self, at: Iterate, error: float) -> Any:
        """Of the Jacobian at a solution with this error, for `newton_step`. NumPy spares JAX their compilation."""


class Solution(NamedTuple):
    problem: ProfileProblem
    iterate: Iterate
    error: float
    others: tuple["Solution", ...] = ()
    """Further profiles of the same shock that were met on the way."""

    @property
    def equations(self) -> Equations:
        return self.problem.equations_at(self.iterate.values)


def stays_at(misfit: float) -> ProfileError:
    return ProfileError(f"the misfit of the profile equation stays at {misfit:.1e}")


def refine(problem: ProfileProblem, current: Iterate, rtol: float) -> Solution:
    """From a rough profile, or from a nearby one. It raises ProfileError with a short reason if it fails."""
    rounding = problem.rounding
    tolerance = max(rtol, rounding, ROUNDING_ERROR)
    best: Solution | None = None
    for _ in range(MESHES):
        current = problem.solve(current, tolerance)
        curve = current.curve
        scales = problem.scales(current)
        floor = max(ERROR_PER_MISFIT * current.misfit, rounding)
        errors = curve.errors(scales)
        truncation = current.domain.truncation(curve, scales)
        solution = Solution(problem, current, float(max(*errors, *truncation, floor)))
        if not solution.error < LOST:
            raise ProfileError("the orbit does not settle at the end states")

        # What is left at an end may be noise, which no longer domain would remove. The end intervals show its size.
        end_noise = np.minimum(10 * errors[[0, -1]], tolerance)
        is_long = (
            truncation <= np.maximum(end_noise, max(30 * DECAY * rtol, floor, 10 * rounding, 2 * ROUNDING_ERROR))
        ).all()
        is_fine = errors.max() <= max(tolerance, min(floor, LARGEST_MISFIT) / 100)
        if len(errors) in problem.sizes:
            if is_fine and is_long and current.misfit > max(LARGEST_MISFIT, rtol):
                raise stays_at(current.misfit)
            if is_fine and is_long:
                return solution
            if best is None or solution.error < best.error / 2:
                best = solution
            elif best.error < LARGEST_ROUNDING_ERROR and len(errors) > len(best.iterate.curve.nodes):
                return best
            elif len(errors) >= min(max(4 * len(best.iterate.curve.nodes), LARGE_MESH), problem.sizes[-1]):
                break

        curve = current.domain.shortened(curve, scales, max(DECAY * tolerance, ROUNDING_ERROR / 10))
        curve = current.domain.lengthened(curve, scales, max(10 * DECAY * tolerance, ROUNDING_ERROR / 2))
        current = current._replace(curve=curve.remeshed(scales, tolerance, problem.sizes))
    if best is not None and best.error < LARGEST_ROUNDING_ERROR:
        return best
    raise ProfileError(f"the error stays at {solution.error:.1e} on {len(errors)} intervals")

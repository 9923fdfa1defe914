"""How far in |lam| and in |xi| a verdict looks.

Each limit is the user's bound; or else that of an energy estimate, if it is affordable; or else a cut-off of the kind.
"""

from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..equations.laws import Frame
from ..errors import ConvergenceError
from ..evans.problem import EigenvalueProblem
from ..support.progress import report
from .cutoffs import Cutoffs, rounded_up
from .energy import Constants
from .findings import Record, Source, Sources
from .question import Question

if TYPE_CHECKING:
    from .rules import VerdictRules

AFFORDABLE = 32
"""An energy estimate is used if its radius is at most this many times that of the frozen equations."""
PLAINLY_AFFORDABLE = 512
"""Or this many times the natural size of lam."""
LARGEST_GROWTH = 12
"""For a count, log |D| may change by this much from that radius to four times it. A contour takes about ten points for
each unit, which matters where the viscosity varies."""


class Limits:
    """Of one profile, in the natural frame. Each estimate is made only once it is needed."""

    def __init__(
        self, rules: "VerdictRules", question: Question, problem: EigenvalueProblem, frame: Frame, enlargement: float
    ) -> None:
        self.rules = rules
        self.question = question
        self.problem = problem
        self.frame = frame
        self.enlargement = enlargement
        """A cut-off in |lam| is no proof, so the search goes this many times as far."""

    @cached_property
    def cutoffs(self) -> Cutoffs:
        report("cut-offs in lam and xi")
        return self.rules.cutoffs(self.problem)

    @cached_property
    def _energy_for_lam(self) -> Constants | None:
        energy = self.rules.energy_estimate(self.problem)
        return energy if energy and self._is_affordable(energy, 0.0) else None

    @cached_property
    def _energy_for_xi(self) -> Constants | None:
        return self._energy_for_lam

    def _is_affordable(self, energy: Constants, size: float) -> bool:
        """Whether the search can go out to the radius of the estimate, at this |xi|."""
        radius = energy.radius(size)
        if radius <= PLAINLY_AFFORDABLE * self.problem.scale:
            return True
        return radius <= AFFORDABLE * self.cutoffs.radius(self._some_xi(size))

    def _some_xi(self, size: float) -> np.ndarray:
        return size * np.eye(1, self.problem.transverse)[0]

    def _rounded(self, bound: float) -> float:
        """A bound of the energy estimate, as the search takes it."""
        return bound

    def estimated_radius(self, xi: np.ndarray) -> float:
        """The limit on |lam|, if the user gives none. Theirs is about another origin."""
        if energy := self._energy_for_lam:
            return self._rounded(max(energy.radius(float(np.linalg.norm(xi))), self.problem.scale))
        return self.enlargement * self.cutoffs.radius(xi)

    def largest_size(self, direction: np.ndarray) -> float:
        """The limit on |xi| in a direction."""
        if max_xi := self.question.bounds.max_xi:
            return max_xi / float(np.linalg.norm(self.frame.users_xi(direction)))
        if energy := self._energy_for_xi:
            return self._rounded(energy.largest_size)
        return self.cutoffs.largest_size(direction)

    def radius_source(self, *, by_energy: bool = True) -> Record:
        if self.question.bounds.radius:
            return Source.USER
        return Source.ENERGY if by_energy and self._energy_for_lam else self.rules.cutoffs.sources.lam

    def size_source(self, *, by_energy: bool = True) -> Record:
        if self.question.listed is not None:
            return None
        if self.question.bounds.max_xi:
            return Source.USER
        return Source.ENERGY if by_energy and self._energy_for_xi else self.rules.cutoffs.sources.xi

    def sources(self, *, by_energy: bool = True) -> Sources:
        """A search that has broken off cannot claim to be complete `by_energy`."""
        return Sources(self.radius_source(by_energy=by_energy), self.size_source(by_energy=by_energy))


class CountingLimits(Limits):
    """For winding numbers, which cost more the faster D grows, and are cheaper where they share their radii."""

    @cached_property
    def _energy_for_xi(self) -> Constants | None:
        energy = self._energy_for_lam
        return energy if energy and self._is_affordable(energy, energy.largest_size) else None

    def _is_affordable(self, energy: Constants, size: float) -> bool:
        with suppress(ConvergenceError):  # without a cut-off to compare it with, the estimate is all there is
            if not super()._is_affordable(energy, size):
                return False
        lam = max(energy.radius(size), self.problem.scale) * np.array([1, 4 + 0j])
        values = self.problem.evaluate(lam, np.tile(self._some_xi(size), (2, 1)))
        with np.errstate(all="ignore"):
            near, far = np.log(abs(values.mantissa)) + values.exponent.real
            change = abs(far - near)
        return bool(not values.status.any() and change < LARGEST_GROWTH)

    def _rounded(self, bound: float) -> float:
        return rounded_up(bound)

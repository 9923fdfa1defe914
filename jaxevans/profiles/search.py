"""The search for a profile: from a nearby one if there is any, and otherwise from one start after another."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..equations.planar import Planar
from ..errors import ConvergenceError, HypothesisError, JaxEvansError, ProfileError
from ..support.progress import report
from ..support.tracing import detach
from .collocation import with_flux
from .curves import Curve, Samples
from .general import GeneralProblem, cached
from .memory import Memory
from .profile import Profile
from .refinement import Effort, EquationsAt, Iterate, Solution, refine
from .switch_refusals import naming_steps
from .unknowns import SPEED, Unknowns

if TYPE_CHECKING:
    from .geometry import Geometry

BUDGET = 100_000
"""After this much `Effort` no new start is begun. Easier problems get half as much again. For two unknowns it takes
about half a minute."""

Attempt = Callable[[], Solution]
Stages = dict[str, Iterable[list[Attempt]]]
"""By their names. The attempts of one list are all made, and the search ends with the first list that succeeds."""


class ProfileRequest(NamedTuple):
    """What is sought, in plain numbers."""

    pattern: Planar
    unknowns: Unknowns
    states: np.ndarray
    """They lie roughly along the profile."""
    phases: Mapping[int, float]
    """The user's."""
    rtol: float


class Search(ABC):
    """For the profile of one wave, together with its unknown numbers. Each kind has a subclass with its own starts."""

    def __init__(self, request: ProfileRequest) -> None:
        self.request = request
        self.pattern, self.unknowns, self.states, self.phases, self.rtol = request
        self.effort = Effort()
        self.failures: list[JaxEvansError] = []

    @abstractmethod
    def run(self, guess: Samples | None) -> Solution:
        """Without the help of any other profile. If no start leads to one, the error says what was tried."""

    def find(self, guess: Samples | None, continued: Solution | None) -> Solution:
        """The profile that is meant. One may have been `continued` from a nearby profile already."""
        with naming_steps(self.pattern.equations, self.states):
            return continued or self.run(guess)

    def unknowns_of(self, solution: Solution) -> Unknowns:
        """With the geometry that the search has settled on."""
        return self.unknowns

    def like(self, geometry: "Geometry") -> "Search | None":
        """The search that goes on from a profile of this geometry. None if that is of another kind."""
        is_same_kind = type(geometry) is type(self.unknowns.geometry or self.pattern.equations.geometry)
        return self if is_same_kind else None

    def continued(self, guess: Any, memory: Memory) -> Solution | None:
        """From the user's profile, or else from the one before it on a track. None if neither serves."""
        equations = self.pattern.equations
        if isinstance(guess, Profile) and guess.shock.equations.added == equations.added:
            nearby = detach(guess)
            if search := self.like(nearby.geometry):
                speed = float(equations.speed) or float(nearby.shock.speed)
                return search.from_nearby(nearby.curve, search.values_at(speed))
        return self.from_forerunner(memory)

    def from_forerunner(self, memory: Memory) -> Solution | None:
        last = memory.solution
        if last is None or last.equations.program.code != self.pattern.equations.program.code:
            return None
        search = self.like(last.equations.geometry)
        if search is None or len(last.iterate.values) != len(self.unknowns.places):
            return None
        return search.from_nearby(last.iterate.curve, last.iterate.values, memory.factors)

    @np.errstate(all="ignore")
    def from_nearby(self, curve: Curve, values: np.ndarray, factors: object = None) -> Solution | None:
        """From the mesh and the nodes of another profile, and perhaps its Jacobian's factors. None if that fails."""
        with suppress(JaxEvansError, np.linalg.LinAlgError):
            return self.refined_from(curve, values, factors)
        return None

    def refined_from(self, curve: Curve, values: np.ndarray, factors: object) -> Solution:
        equations = self.equations_at(values)
        n = equations.n
        edges = np.asarray(curve.edges)
        domain = equations.geometry.domain(equations, np.asarray(curve.nodes)[:, 0])
        nearby = with_flux(curve, equations).moved(domain.states, n)
        nodes = nearby.with_nodes(edges, np.array(nearby.nodes)).nodes
        start = Iterate(domain.curve(edges, nodes), values, domain)
        return refine(self.general(values, nodes[..., :n].reshape(-1, n)), start, self.rtol)

    @cached_property
    def equations_at(self) -> EquationsAt:
        return cached(partial(self.unknowns.equations_at, self.pattern))

    def general(self, values: np.ndarray, states: np.ndarray) -> GeneralProblem:
        """With the phases that suit a profile through these states."""
        equations = self.equations_at(values)
        units = self.unknowns.units(self.pattern, values, self.states)
        phases = equations.geometry.phases(equations, states, self.phases)
        return GeneralProblem(self.equations_at, units, phases, self.effort)

    def values_at(self, speed: float) -> np.ndarray:
        """The user's own, but for the speed if that is unknown."""
        is_speed = np.array([place == SPEED for place in self.unknowns.places], bool)
        return np.where(is_speed, speed, self.unknowns.values_in(self.pattern))

    def chosen(self, solutions: list[Solution]) -> Solution:
        """Among those that the attempts of one list have found."""
        return solutions[0]

    def first_found(self, stages: Stages) -> Solution | None:
        for name, lists in stages.items():
            for attempts in lists:
                report(f"profile: start {len(self.failures) + 1}, from {name}")
                found = []
                for attempt in attempts:
                    try:
                        found.append(attempt())
                    except (ProfileError, HypothesisError, ConvergenceError) as error:
                        self.failures.append(error)
                    except np.linalg.LinAlgError:
                        self.failures.append(ProfileError("the profile equation is singular along the way"))
                if found:
                    return self.chosen(found)
        return None

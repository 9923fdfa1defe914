"""`Geometry`: what the search for a profile asks of a kind of wave. Each kind has a subclass, in its profile.py.

Every `Equations` holds one. So it is a small pytree, and whatever Newton's method calls can be traced.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from ..equations.laws import Equations, LocalLaws, local
from ..equations.planar import SIDES, Planar, replaced
from ..equations.symmetries import Symmetries
from ..errors import InputError, ProfileError
from ..support.tracing import Numbers
from .checks import require_smooth, settled_but_for_symmetries
from .curves import Curve, Samples
from .domains import Domain
from .phases import Phase, center_of
from .profile import Profile
from .refinement import Solution
from .search import ProfileRequest, Search
from .starts import rough_misfit, spline_derivatives
from .straying import distance_on_the_line
from .unknowns import Unknowns

if TYPE_CHECKING:
    from ..branches.rules import BranchRules
    from ..evans.problem import EigenvalueProblem
    from ..stability.rules import VerdictRules


class Centring(NamedTuple):
    """Of a profile along a path."""

    center: float
    """The point that is to become x = 0."""
    phases: list[Phase]
    """The conditions that hold there."""
    is_exact: bool = False
    """Whether they hold so well that they need not be imposed."""


class Geometry(ABC):
    """The defaults are those of a smooth profile on a fixed mesh."""

    # The other engines find their parts of the kind here.
    eigenvalue_problem: ClassVar[type["EigenvalueProblem"]]
    verdict_rules: ClassVar[type["VerdictRules"]]
    branch_rules: ClassVar[type["BranchRules"]]

    noun: ClassVar[str] = "wave"
    """What a message calls it."""
    why_no_steps: ClassVar[str | None] = None
    """The part of an error that says why its Evans function cannot cross a step of the laws. None if it can."""
    has_translates: ClassVar[bool] = True
    """Whether a profile that slides along its mesh stays one."""
    jumps: ClassVar[tuple[float, ...]] = ()
    """As for its curves."""

    # The equations

    @property
    @abstractmethod
    def open_sides(self) -> tuple[int, ...]:
        """Those on which the profile tends to a constant state at infinity: 0 is the left, and 1 the right."""

    @abstractmethod
    def wave_numbers(self, equations: Equations, laws: LocalLaws) -> tuple[float, float]:
        """See `natural_wave_numbers`."""

    def fingerprint(self, equations: Equations, states: np.ndarray, sizes: np.ndarray) -> list[Any]:
        """The numbers by which a sweep knows the wave again, besides its laws. The states have about these sizes."""
        return [equations.left, equations.right, equations.speed]

    def with_jump(self, pattern: Planar) -> "Geometry":
        """That of its profiles with a jump."""
        raise jump_refusal()

    # The mesh

    @abstractmethod
    def domain(self, equations: Equations, states: np.ndarray) -> Domain:
        """The states lie roughly along the profile. It raises an error that names the cause if none can exist."""

    def mesh(self, edges: Numbers) -> Numbers:
        """The edges, stretched to the length of the domain if it has one."""
        return edges

    def released(self, edges: Numbers, nodes: Numbers) -> Numbers:
        """Nodes of V, without the continuity that a step of least squares gives them where U may jump."""
        return nodes

    def released_jacobians(self, edges: Numbers, jacobians: Numbers) -> Numbers:
        """From those of some rows on each interval in the `released` nodes, those in the nodes before that."""
        return jacobians

    def origin(self, curve: Curve) -> Numbers:
        """The user's x at the point x = 0 of the mesh."""
        return 0.0

    def states_at(self, curve: Curve, x: Numbers) -> Numbers:
        """At the user's x."""
        return curve(x)

    # The unknown numbers

    @property
    def lengths(self) -> dict[str, Numbers]:
        """Its fields that `free` may name."""
        return {}

    @property
    def state_names(self) -> list[str]:
        """What `free` calls the states that it may name."""
        return [SIDES[side] for side in self.open_sides]

    @property
    def long_difference(self) -> float | None:
        """The relative step of a difference in an unknown number, if the usual one is lost in rounding."""
        return None

    def with_params(self, pattern: Planar, params: Any) -> "Geometry":
        """With other params in place of those of its pattern."""
        return self

    def tied(self, free: Unknowns, pattern: Planar, states: np.ndarray) -> Unknowns:
        """With the further unknowns that must follow the free ones. The states lie roughly along the profile."""
        return free

    def pattern_at(self, pattern: Planar, unknowns: Unknowns, values: Numbers) -> Planar:
        """The same wave with these values of the unknowns."""
        *_, params = unknowns.stated(pattern, values)
        equations = unknowns.equations_at(pattern, values)
        return replaced(pattern, equations=equations, params=params, polish=unknowns.polish_of_the_others(pattern))

    # The guess

    @abstractmethod
    def sampled(self, function: Any, pattern: Planar) -> Samples:
        """The user's unknowns, from a function of x or from a dict by name."""

    @abstractmethod
    def start_from_samples(self, equations: Equations, samples: Samples) -> Samples:
        """The whole of U, from samples of the user's unknowns. It refuses what can lead to no profile."""

    @abstractmethod
    def start_from_profile(self, equations: Equations, profile: Profile) -> Samples:
        """The same from a profile of any kind."""

    def derivatives(self, samples: Samples, highest: int) -> list[np.ndarray]:
        """Of a guess, from the order 0 up to this one."""
        return spline_derivatives(samples, highest)

    def guess_residual(self, equations: Equations, guess: Samples) -> float:
        """See `Profile.guess_residual`."""
        return rough_misfit(local(equations, guess.U), guess)

    def distance_from_guess(self, curve: Curve, guess: Samples, components: np.ndarray) -> float:
        """In these components. straying.py defines it."""
        return distance_on_the_line(curve, guess, components)

    # The translate

    @abstractmethod
    def phases(self, equations: Equations, states: np.ndarray, given: Mapping[int, float]) -> list[Phase]:
        """The first fixes the translate, and the others are the user's. Without translates there are none."""

    def revised_phases(self, phases: list[Phase], states: np.ndarray) -> list[Phase]:
        """For a rough profile with these states, in place of those that its start suggested."""
        return phases

    def center(self, samples: Samples, equations: Equations, phase: Phase, near: float = 0.0) -> float:
        """Where the phase nearly holds. Among several extrema it takes the one `near` this x."""
        return center_of(samples, equations, phase, near)

    def centring(self, equations: Equations, curve: Curve) -> Centring:
        """By the usual phase. Without a place where that holds, the profile stays put."""
        samples = curve.narrowed(equations.n).samples()
        with suppress(ProfileError):
            if phases := self.phases(equations, samples.U, {}):
                return Centring(self.center(samples, equations, phases[0]), phases)
        return Centring(0.0, [])

    # The search, in order

    def prepared(self, pattern: Planar, guess: Samples | None, free: Unknowns) -> Planar:
        """The wave as the search takes it. It refuses one whose search could only fail."""
        return pattern

    @abstractmethod
    def search(self, request: ProfileRequest) -> Search:
        """With the starts of this kind."""

    def checked(self, solution: Solution, rtol: float) -> tuple[Solution, Symmetries]:
        """It refuses an orbit that is no profile, and counts the symmetries of one that is."""
        require_smooth(solution.equations, solution.iterate.curve)
        return settled_but_for_symmetries(solution, rtol)

    def residual(self, solution: Solution) -> float:
        """See `Profile.residual`."""
        return solution.iterate.misfit

    def repeats(self, solution: Solution) -> int:
        """See `Profile.repeats`."""
        return 1

    def beside(self, pattern: Planar, curve: Curve) -> Planar:
        """The wave as a traced step of Newton's method from this curve takes it."""
        return pattern

    def borrowing(self, pattern: Planar, curve: Curve) -> Planar:
        """The same for `like=`, where the curve is that of another wave."""
        return self.beside(pattern, curve)

    def solved(self, pattern: Planar, curve: Curve) -> tuple[Planar, Curve]:
        """The wave and the curve as a `Profile` holds them."""
        return pattern, curve


def jump_refusal() -> InputError:
    return InputError(
        "a jump needs a Wave of a hyperbolic system in conservation form, f0(U)_t + f(U)_x = g(U), with no higher "
        "derivative in x and no other term with one. With viscosity the profile is smooth: leave jump out."
    )

"""What a branch asks of a kind of wave."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..equations.laws import Equations
from ..errors import JaxEvansError
from ..profiles.curves import Curve
from ..profiles.profile import Profile
from .ends import Cause, Obstacle
from .events import Bracket

FADED = 1e-2
"""A profile whose height or rate of decay has fallen to this share of the first is taken to vanish."""


class EndStates(NamedTuple):
    """Those at one place of a branch."""

    equations: Equations
    mode_counts: tuple[int, ...]
    """How many modes of the profile equation decay at each end."""


class BranchRules:
    """Each kind has a subclass, in its branch.py. The defaults take no weight, and ask nothing of the end states."""

    bracket: ClassVar[type[Bracket]] = Bracket
    """It locates the events between two verdicts."""
    ripple_power: ClassVar[int] = 2
    """The onset of long ripples is a series in this power of |xi|. It is 2 if their growth rate is even in xi."""

    def __init__(self, first: Profile, weight: Any, listed: np.ndarray | None) -> None:
        """For the branch through this profile, with the user's `weight`, and with verdicts at the `listed` xi."""
        self.first = first
        self.weight = weight
        self.listed = listed

    def weighted_profile(self, profile: Profile) -> Profile:
        """As an Evans function takes it, in the space of the verdicts."""
        return profile

    def weighted_equations(self, equations: Equations, nearby: Profile) -> Equations:
        """In the space of the verdicts, for a look at their end states. They need not have a profile themselves."""
        return equations

    def obstacle(self, old: EndStates, new: EndStates) -> Obstacle | None:
        """What keeps a profile with the old end states from going on to the new ones, if anything does."""
        return None

    def obstacle_from(self, error: JaxEvansError) -> Obstacle:
        """What it means that the equations ahead cannot be posed, or can have no profile."""
        return Obstacle(Cause.FAMILY_ENDS, {"error": str(error)})

    def fading(self, curve: Curve) -> Cause | None:
        """How the profile on this curve has all but vanished, if it has."""
        if self.has_flattened(curve):
            return Cause.FLATTENS
        if FADED * np.ptp(curve.edges) > np.ptp(np.asarray(self.first.curve.edges)):
            return Cause.WIDENS
        return None

    def has_flattened(self, curve: Curve) -> bool:
        """Whether the branch is about to end in a constant state."""
        return self.height(curve) < FADED * self.height(self.first.curve)

    def height(self, curve: Curve) -> float:
        """The largest range of a component of U."""
        states = np.asarray(curve.nodes)[..., : self.first.shock.equations.n]
        return float(np.ptp(states, axis=(0, 1)).max())

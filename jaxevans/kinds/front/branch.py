"""A branch of fronts or pulses: its weights, and the changes of an end state that stop it."""

from typing import TYPE_CHECKING, cast

import numpy as np

from ...branches.ends import Cause, Obstacle
from ...branches.rules import BranchRules, EndStates
from ...equations.laws import Equations, at_ends
from ...equations.planar import SIDES
from ...evans.problem import weighted
from ...profiles.line import domain_of
from ...profiles.profile import Profile
from .weights import weighing_of

if TYPE_CHECKING:
    from .profile import FrontGeometry


class FrontBranchRules(BranchRules):
    def weighted_profile(self, profile: Profile) -> Profile:
        return weighted(profile, self.weight, self.listed, warns=False)

    def weighted_equations(self, equations: Equations, nearby: Profile) -> Equations:
        if self.weight is None:
            return equations
        self.require_same_tail(equations)  # losing it comes before any growth
        return weighing_of(nearby, self.listed, equations).at_the_ends(self.weight)

    def require_same_tail(self, equations: Equations) -> None:
        """It raises if a pushed front has turned pulled."""
        if cast("FrontGeometry", equations.geometry).steep is not None:
            domain_of(equations)

    def obstacle(self, old: EndStates, new: EndStates) -> Obstacle | None:
        sign_changes = _sonic_determinants(old.equations) * _sonic_determinants(new.equations) < 0
        for side in self.first.geometry.open_sides:
            if sign_changes[side]:
                return Obstacle(Cause.SONIC, {"side": SIDES[side]})
        if old.mode_counts != new.mode_counts:
            return Obstacle(Cause.MODES_CHANGE, {"old": old.mode_counts, "new": new.mode_counts})
        return None


def _sonic_determinants(equations: Equations) -> np.ndarray:
    """One for each end state. It vanishes where a characteristic travels with the wave."""
    return np.linalg.det(at_ends(equations).profile_matrix(equations.hyperbolic))

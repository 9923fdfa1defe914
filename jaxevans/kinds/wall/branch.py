"""A branch of waves with walls. It goes on through constant profiles, and along them."""

from ...branches.ends import Cause, Obstacle
from ...branches.rules import EndStates
from ...equations.laws import Equations
from ...profiles.curves import Curve
from ...profiles.profile import Profile
from ..front.branch import FrontBranchRules
from .weights import WallWeighing


class WallBranchRules(FrontBranchRules):
    def weighted_equations(self, equations: Equations, nearby: Profile) -> Equations:
        if self.weight is None:
            return equations
        return WallWeighing(nearby, self.listed, equations).at_the_ends(self.weight)

    def obstacle(self, old: EndStates, new: EndStates) -> Obstacle | None:
        return super().obstacle(old, new) if self.first.geometry.open_sides else None

    def fading(self, curve: Curve) -> Cause | None:
        return None

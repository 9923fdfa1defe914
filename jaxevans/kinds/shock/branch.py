"""A branch of shocks. It ends where the type of the shock changes."""

from typing import TYPE_CHECKING, cast

from ...branches.ends import Cause, Obstacle
from ...branches.rules import BranchRules, EndStates
from ...errors import JaxEvansError, ProfileError
from .classification import kind_of

if TYPE_CHECKING:
    from .wave import Shock


class ShockBranchRules(BranchRules):
    ripple_power = 1  # the growth rate has a term in |xi|

    def obstacle(self, old: EndStates, new: EndStates) -> Obstacle | None:
        """Each characteristic that comes in adds a decaying mode. So all shocks of a branch have the first's type."""
        if old.mode_counts == new.mode_counts:
            return None
        before = cast("Shock", self.first.shock).compressivity
        after = before + sum(new.mode_counts) - sum(old.mode_counts)
        return Obstacle(Cause.TYPE_CHANGES, {"old": kind_of(before), "new": kind_of(after)})

    def obstacle_from(self, error: JaxEvansError) -> Obstacle:
        if isinstance(error, ProfileError):
            return Obstacle(Cause.ENTROPY_FAILS)
        return super().obstacle_from(error)

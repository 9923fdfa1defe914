"""A branch of waves with a jump. It ends as one of fronts does, or where the jump vanishes."""

import numpy as np

from ...branches.ends import Cause
from ...equations.laws import Equations
from ...profiles.curves import JUST_RIGHT, Curve
from ..front.branch import FrontBranchRules

WEAK_JUMP = 5e-3
"""Beside a jump of a smaller share the profile is so nearly sonic that steps fail, and take long to."""


class JumpBranchRules(FrontBranchRules):
    def require_same_tail(self, equations: Equations) -> None:
        """A wave with a jump is never pushed."""

    def fading(self, curve: Curve) -> Cause | None:
        if cause := super().fading(curve):
            return cause
        weakest = min(WEAK_JUMP, self._jump_share(self.first.curve) / 2)
        return Cause.JUMP_VANISHES if self._jump_share(curve) < weakest else None

    def _jump_share(self, curve: Curve) -> float:
        """Of the largest range of a component."""
        left, right = curve(np.array([0, JUST_RIGHT]))[:, : self.first.shock.equations.n]
        return float(abs(right - left).max() / self.height(curve))

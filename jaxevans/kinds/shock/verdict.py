"""The verdict on a shock. For long waves its Evans function tends to the Lopatinski determinant."""

from ...equations.laws import Frame
from ...stability.directions import InviscidLimit
from ...stability.findings import InviscidStability, InviscidStatus
from ...stability.rays import POWER_TOLERANCE
from ...stability.rules import VerdictRules
from ...zeros.origin import Origin
from .inviscid import lopatinski_limit

NEUTRAL_POWER = 1.15
"""Where the inviscid limit has a zero on the axis, the damping c |xi|^2 makes D fall like |xi|, so below this power."""
NEUTRAL_SIZE = 1e-5
"""If it falls no faster at this share of the natural |xi|, then c is positive, and no higher power hides its sign."""


class ShockVerdictRules(VerdictRules):
    def inviscid_limit(self, frame: Frame) -> InviscidLimit:
        shock = self.profile.shock
        if shock.kind != "lax":
            return InviscidLimit(InviscidStatus(InviscidStability.NOT_DEFINED, f"an {shock.kind} shock"))
        return lopatinski_limit(shock.equations.moved(frame=frame))

    def long_wave_size(self, natural: float) -> float:
        """Its D does not vanish at the origin, so every count can run along the axis."""
        return 0.0

    def has_long_wave_limit(self, power: float, relative_size: float, origin: Origin | None) -> bool:
        """At its inviscid limit, D has stopped falling."""
        return power < POWER_TOLERANCE or (power < NEUTRAL_POWER and relative_size < NEUTRAL_SIZE)

    def remarks_on_profile(self) -> list[str]:
        if self.profile.shock.kind != "overcompressive":
            return []
        return ["The profiles of this shock form a family, of which this is one member."]

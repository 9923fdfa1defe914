"""The verdict on a jump."""

from ...stability.rules import VerdictRules


class JumpVerdictRules(VerdictRules):
    pass

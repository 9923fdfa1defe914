"""The verdict on a shock."""

from ...stability.rules import VerdictRules


class ShockVerdictRules(VerdictRules):
    pass

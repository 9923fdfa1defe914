"""The verdict on a front."""

from ...stability.rules import VerdictRules


class FrontVerdictRules(VerdictRules):
    pass

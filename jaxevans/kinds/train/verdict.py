"""The verdict on a train."""

from ...stability.rules import VerdictRules


class TrainVerdictRules(VerdictRules):
    pass

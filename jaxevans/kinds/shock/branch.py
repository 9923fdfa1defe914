"""A branch of shocks."""

from ...branches.rules import BranchRules


class ShockBranchRules(BranchRules):
    pass

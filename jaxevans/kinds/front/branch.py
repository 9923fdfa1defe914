"""A branch of fronts."""

from ...branches.rules import BranchRules


class FrontBranchRules(BranchRules):
    pass

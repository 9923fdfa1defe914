"""A branch of jumps."""

from ...branches.rules import BranchRules


class JumpBranchRules(BranchRules):
    pass

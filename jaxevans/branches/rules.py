"""What a branch asks of a kind of wave."""


class BranchRules:
    """Each kind has a subclass, in its branch.py."""

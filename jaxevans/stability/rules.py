"""What a verdict asks of a kind of wave."""


class VerdictRules:
    """Each kind has a subclass, in its verdict.py."""

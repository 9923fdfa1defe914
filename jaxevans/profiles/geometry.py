"""What the search for a profile asks of a kind of wave."""

from typing import TYPE_CHECKING, ClassVar

from ..support.tracing import Numbers
from .curves import Curve

if TYPE_CHECKING:
    from ..branches.rules import BranchRules
    from ..evans.problem import EigenvalueProblem
    from ..stability.rules import VerdictRules


class Geometry:
    eigenvalue_problem: ClassVar[type["EigenvalueProblem"]]
    verdict_rules: ClassVar[type["VerdictRules"]]
    branch_rules: ClassVar[type["BranchRules"]]

    @property
    def open_sides(self) -> tuple[int, ...]:
        """Those on which the profile tends to a constant state at infinity: 0 is the left, and 1 the right."""
        return (0, 1)

    def origin(self, curve: Curve) -> Numbers:
        """The user's x at the point x = 0 of the mesh."""
        return 0.0

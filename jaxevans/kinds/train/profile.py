"""The geometry of a train."""

from ...profiles.geometry import Geometry
from ...support.pytrees import pytree, static
from ...support.tracing import Numbers
from .branch import TrainBranchRules
from .spectrum import TrainEigenvalueProblem
from .verdict import TrainVerdictRules


@pytree
class TrainGeometry(Geometry):
    eigenvalue_problem = TrainEigenvalueProblem
    verdict_rules = TrainVerdictRules
    branch_rules = TrainBranchRules

    period: Numbers
    given_means: tuple[int, ...] = static()

    @property
    def open_sides(self) -> tuple[int, ...]:
        return ()

"""The geometry of a front."""

from ...profiles.geometry import Geometry
from ...support.pytrees import pytree, static
from .branch import FrontBranchRules
from .spectrum import FrontEigenvalueProblem
from .verdict import FrontVerdictRules


@pytree
class FrontGeometry(Geometry):
    eigenvalue_problem = FrontEigenvalueProblem
    verdict_rules = FrontVerdictRules
    branch_rules = FrontBranchRules

    steep: int | None = static(default=None)

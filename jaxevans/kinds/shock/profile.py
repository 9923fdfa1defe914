"""The geometry of a shock."""

from ...profiles.geometry import Geometry
from ...support.pytrees import pytree
from .branch import ShockBranchRules
from .spectrum import ShockEigenvalueProblem
from .verdict import ShockVerdictRules


@pytree
class ShockGeometry(Geometry):
    eigenvalue_problem = ShockEigenvalueProblem
    verdict_rules = ShockVerdictRules
    branch_rules = ShockBranchRules

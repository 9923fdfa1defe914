"""The geometry of a jump."""

from ...profiles.geometry import Geometry
from ...support.pytrees import pytree
from .branch import JumpBranchRules
from .spectrum import JumpEigenvalueProblem
from .verdict import JumpVerdictRules


@pytree
class JumpGeometry(Geometry):
    eigenvalue_problem = JumpEigenvalueProblem
    verdict_rules = JumpVerdictRules
    branch_rules = JumpBranchRules

"""The geometry of a profile with one jump, at x = 0.

The jump condition says that the flux F is continuous there, so only U jumps. The solver then needs one change, which is
`released`. The jump also fixes the translate.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from ...equations.dispersion import spatial_modes
from ...equations.hypotheses import is_singular
from ...equations.laws import Equations, at_ends
from ...equations.planar import SIDES
from ...equations.symmetries import Symmetries
from ...errors import HypothesisError, InputError, ProfileError
from ...numerics.nodes import interpolation
from ...profiles.checks import settled_but_for_symmetries
from ...profiles.curves import DEGREE, JUST_RIGHT, NODES, Curve, Scales, is_middle
from ...profiles.line import EndState, LineDomain, end_state
from ...profiles.line_geometry import LineGeometry
from ...profiles.phases import Phase
from ...profiles.refinement import Solution
from ...profiles.search import ProfileRequest, Search
from ...support.pytrees import constant_pytree, pytree
from ...support.tracing import AnyArray, Numbers, array_module
from .branch import JumpBranchRules
from .search import JumpSearch, require_admissible
from .spectrum import JumpEigenvalueProblem
from .verdict import JumpVerdictRules

COLD = 1e-9
"""A mode that is this slow beside those of the other end belongs to a reaction that is as good as off."""
FROM_LATER_NODES = np.eye(DEGREE + 1, 1) * np.append(-1, interpolation(NODES[1:], NODES[:1]))
"""From the values at the nodes of an interval to the change of the first that the others extrapolate to."""


def _release(edges: Numbers, m: int, n: int) -> Float[AnyArray, "M nodes nodes m"]:
    """The map of `released` on each interval, for each of m components. U has n."""
    is_released = is_middle(edges)[:, None, None, None] * (np.arange(m) < n)
    return np.eye(DEGREE + 1)[..., None] + is_released * FROM_LATER_NODES[..., None]


def released(edges: Numbers, nodes: Numbers) -> Numbers:
    """Nodes of V, in which U just right of x = 0 is taken from the later nodes of its interval.

    A step of least squares changes the two nodes at an edge alike. After this, U no longer depends on that of x = 0.
    """
    m = nodes.shape[-1]
    return (_release(edges, m, m // 2) * nodes[:, None]).sum(2)


@pytree
class JumpCurve(Curve):
    """Of V, where U jumps at x = 0. There it has its value from the left."""

    jumps = (0.0,)

    def __call__(self, x: Numbers) -> Numbers:
        return super().__call__(x - JUST_RIGHT * (x == 0))

    def with_nodes(self, edges: np.ndarray, nodes: np.ndarray) -> Curve:
        nodes[1:, 0] = nodes[:-1, -1]
        return replace(self, edges=edges, nodes=released(edges, nodes))


class LineWithJump(LineDomain):
    """A side without modes is constant."""

    def __init__(self, left: EndState, right: EndState) -> None:
        super().__init__(left, right)
        if np.isinf(self.rates).all():
            raise ProfileError(
                "no orbit approaches either end state, so the wave could be nothing but its jump. For a shock between "
                "two constant states, use Lopatinski. Otherwise check the speed and the signs of the source."
            )
        self.rates = np.where(np.isinf(self.rates), self.rates.min(), self.rates)

    def curve(self, edges: np.ndarray, nodes: np.ndarray) -> Curve:
        return JumpCurve(edges, released(edges, nodes), self.states, self.rates)

    def truncation(self, curve: Curve, scales: Scales) -> Float[np.ndarray, " 2"]:
        has_tail = np.array(self.mode_counts) > 0
        return np.where(has_tail, super().truncation(curve, scales), 0.0)


@constant_pytree
class JumpGeometry(LineGeometry):
    eigenvalue_problem = JumpEigenvalueProblem
    verdict_rules = JumpVerdictRules
    branch_rules = JumpBranchRules

    why_no_steps = "of a wave with a jump, for which that is supported only within the jump. Instead,"
    has_translates = False
    jumps = JumpCurve.jumps

    def end(self, equations: Equations, side: int) -> EndState:
        r = equations.hyperbolic
        laws = at_ends(equations).at(side)
        if is_singular(laws.profile_matrix(r)):
            raise HypothesisError(
                f"the {SIDES[side]} state is sonic: a characteristic travels with the wave there, as behind a "
                "Chapman-Jouguet detonation. Such a wave is not supported. Take one beside it, with another speed or "
                "end state."
            )
        other = at_ends(equations).at(1 - side)
        floor = 0.0
        if not is_singular(other.profile_matrix(r)):  # a sonic end is refused in its own turn
            floor = COLD * abs(spatial_modes(other, r).rates).max()
        return end_state(equations, side, spatial_modes(laws, r), floor)

    def domain(self, equations: Equations, states: np.ndarray) -> LineDomain:
        return LineWithJump(self.end(equations, 0), self.end(equations, 1))

    def released(self, edges: Numbers, nodes: Numbers) -> Numbers:
        return released(edges, nodes)

    def released_jacobians(self, edges: Numbers, jacobians: Numbers) -> Numbers:
        by_nodes = jacobians.reshape(*jacobians.shape[:2], DEGREE + 1, -1)
        m = by_nodes.shape[-1]
        xp = array_module(by_nodes, edges)
        return xp.einsum("mrai,mabi->mrbi", by_nodes, _release(edges, m, m // 2)).reshape(jacobians.shape)

    def phases(self, equations: Equations, states: np.ndarray, given: Mapping[int, float]) -> list[Phase]:
        return []

    def search(self, request: ProfileRequest) -> Search:
        if request.phases:
            raise InputError("a jump lies at x = 0, which fixes the translate. Leave phase out.")
        return JumpSearch(request)

    def checked(self, solution: Solution, rtol: float) -> tuple[Solution, Symmetries]:
        require_admissible(solution.equations, solution.iterate.curve)
        return settled_but_for_symmetries(solution, rtol)

"""The geometry of a shock. Its total flux F is constant, so its curve holds U alone."""

from typing import Any

import numpy as np
from scipy import linalg

from ...equations.dispersion import Modes
from ...equations.frames import transverse_unit
from ...equations.hypotheses import check_structure, directions, is_singular
from ...equations.laws import Equations, LocalLaws, at_ends, local
from ...equations.planar import SIDES, Planar
from ...equations.rest_states import straight_line
from ...equations.symmetries import TRANSLATION, Symmetries
from ...errors import HypothesisError, InputError, ProfileError
from ...numerics.nodes import interpolation
from ...profiles.curves import NODES, Curve, Samples, node_positions
from ...profiles.line import EndState, decay_rates, domain_of, end_state, not_regular
from ...profiles.line_geometry import LineGeometry, tied_on_the_line
from ...profiles.refinement import Solution
from ...profiles.search import ProfileRequest, Search
from ...profiles.thresholds import thresholds_on
from ...profiles.unknowns import SPEED, Unknowns, places_of_state
from ...support.pytrees import constant_pytree
from ...support.tracing import detach
from .branch import ShockBranchRules
from .search import ShockSearch
from .spectrum import ShockEigenvalueProblem
from .square import shock_residual
from .verdict import ShockVerdictRules

NEUTRAL = 1e-9
"""A mode of a shock whose rate has a real part below this share of its modulus only oscillates."""
CHECKED_AT = np.array([0.0, 0.25, 0.5, 0.75])
"""On each interval. They are neither nodes nor Gauss points, but for the edges."""


@constant_pytree
class ShockGeometry(LineGeometry):
    eigenvalue_problem = ShockEigenvalueProblem
    verdict_rules = ShockVerdictRules
    branch_rules = ShockBranchRules

    noun = "shock"
    why_no_steps = "of a shock, for which that is not supported. State it as a Wave, or"

    def wave_numbers(self, equations: Equations, laws: LocalLaws) -> tuple[float, float]:
        """Where convection and viscosity compete."""
        r = equations.hyperbolic
        unit = directions(equations.dim) * np.append(1, np.full(equations.dim - 1, transverse_unit(equations)))
        to_conserved = np.linalg.inv(laws.A0)[:, None]
        speeds = abs(np.linalg.eigvals(np.einsum("ej,mjab->meab", unit, laws.A) @ to_conserved))
        viscous = np.einsum("ej,el,mjlab->meab", unit, unit, laws.viscosity) @ to_conserved
        diffusivities = abs(np.linalg.eigvals(viscous[..., r:, r:]))
        slowest = abs(np.linalg.eigvals(laws.A[:2, 0] @ to_conserved[:2, 0])).min()
        return slowest / diffusivities.max(), speeds.max() / diffusivities.min()

    def end(self, equations: Equations, side: int) -> EndState:
        laws = at_ends(equations).at(side)
        if is_singular(laws.profile_matrix(equations.hyperbolic)):
            raise not_regular(equations, side)
        modes = _shock_modes(laws, equations.hyperbolic, SIDES[side])
        if not len(decay_rates(modes, side)):
            raise ProfileError(
                f"no profile connects these states: no orbit of the profile equation {('leaves', 'enters')[side]} the "
                f"{SIDES[side]} state. This is an expansion shock, which violates the entropy condition. "
                "Try swapping left and right."
            )
        return end_state(equations, side, modes)

    def tied(self, free: Unknowns, pattern: Any, states: np.ndarray) -> Unknowns:
        """The right state gives way first. The speed does so only to a part of an end state."""
        if free.names and pattern.compressivity > 0:
            raise InputError(
                f"free= is for an undercompressive shock, but this {pattern.kind} shock has "
                f"n{pattern.compressivity:+d} incoming characteristics, so it needs 0 free numbers. Leave free out."
            )
        freed_ends = {place.part for place in free.places} & {"left", "right"}
        ends = ["left", "right"] if freed_ends == {"right"} else ["right", "left"]
        groups = [places_of_state(end, pattern) for end in ends]
        if freed_ends:
            groups.insert(0, [SPEED])
        return tied_on_the_line(free, list(free.places), groups, pattern, states)

    def between_end_states(self, equations: Equations, curve: Curve) -> Curve:
        return domain_of(equations).stretched(curve, curve.nodes.shape[-1])

    def guess_residual(self, equations: Equations, guess: Samples) -> float:
        from scipy.interpolate import make_interp_spline

        spline = make_interp_spline(guess.x, guess.U, k=7 if len(guess.x) > 20 else 3)
        return shock_residual(equations, guess.U, local(equations, guess.U), spline(guess.x, 1))

    def may_fix_translate(self, equations: Equations, varies: np.ndarray) -> np.ndarray:
        """A phase in a component that hardly varies chooses a member of an overcompressive family."""
        return varies

    def prepared(self, pattern: Planar, guess: Samples | None, free: Unknowns) -> Planar:
        _refuse_steps(detach(pattern.equations))
        return pattern

    def search(self, request: ProfileRequest) -> Search:
        return ShockSearch(request)

    def checked(self, solution: Solution, rtol: float) -> tuple[Solution, Symmetries]:
        """The hypotheses are checked along with its `residual`."""
        _refuse_gap(solution, rtol)
        return solution, TRANSLATION

    def residual(self, solution: Solution) -> float:
        equations = solution.equations
        return _checked_residual(equations, solution.iterate.curve.narrowed(equations.n))

    def solved(self, pattern: Planar, curve: Curve) -> tuple[Planar, Curve]:
        n = pattern.equations.n
        return pattern, curve.narrowed(n) if curve.nodes.shape[-1] > n else curve


def _shock_modes(laws: LocalLaws, r: int, side: str) -> Modes:
    """With F left out, no rate is 0. So even a very slow mode of a stiff shock is told from a neutral one."""
    # On the constraint, z = B^11_2 (U - state) is a coordinate, and z' = flow z.
    lift = np.linalg.inv(laws.profile_matrix(r))[:, r:]
    flow, (units, _) = linalg.matrix_balance(laws.A[0, r:] @ lift, permute=False, separate=True)
    rates = np.linalg.eigvals(flow).astype(complex)
    if (abs(rates.real) <= NEUTRAL * abs(rates)).any():
        raise HypothesisError(
            f"the {side} state is a centre of the profile equation, so no profile decays to it exponentially. "
            "The viscosity does not damp that state: check its signs."
        )
    return Modes(rates, flow, np.vstack([lift * units, 0 * lift]))


def _refuse_steps(equations: Equations) -> None:
    """Before the search, which would only fail. The straight line between the end states stands for the profile."""
    if not equations.program.thresholds.any():
        return
    shares = node_positions(np.linspace(0, 1, 8))
    found = thresholds_on(equations, straight_line(equations, shares.ravel()).reshape(*shares.shape, -1))
    ends = at_ends(equations).switches
    if found and (found.is_step & (ends[0] * ends[1] < 0)[found.switch]).any():
        raise HypothesisError(
            "the laws have a step between the end states. For a Shock that is not supported: state it as a Wave, or "
            "smooth the step, as with (1 + tanh(s/0.001))/2."
        )


def _refuse_gap(solution: Solution, rtol: float) -> None:
    gap = solution.iterate.gap
    if (size := abs(gap).max(initial=0)) > 100 * max(rtol, solution.error):
        raise ProfileError(
            "no profile connects these states: the shock is undercompressive, and the orbits from its two ends miss "
            f"each other by {size:.1e} of the jump. It needs {len(gap)} free number(s): solve for them as in "
            'solve_profile(shock, free="speed"), or with names of entries of params or of an end state.'
        )


def _checked_residual(equations: Equations, curve: Curve) -> float:
    """Check the hypotheses along the profile of a shock, and return its residual."""
    nodes = np.asarray(curve.nodes)
    edges = np.asarray(curve.edges)
    U = (interpolation(NODES, CHECKED_AT) @ nodes).reshape(-1, equations.n)
    slopes = interpolation(NODES, CHECKED_AT, 1) @ (nodes - nodes[:, :1]) / np.diff(edges)[:, None, None]
    x = (edges[:-1, None] + np.diff(edges)[:, None] * CHECKED_AT).ravel()
    laws = local(equations, U)
    check_structure(laws, equations.hyperbolic, lambda i: f"along the profile, near x = {x[i]:.3g}", connected=True)
    return shock_residual(equations, U, laws, slopes.reshape(U.shape))

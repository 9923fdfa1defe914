"""Whether the conditions at a wall are those that the equations need there.

For a large lam, some modes decay from the wall into the domain. There must be one condition for each, and together the
conditions must determine how much of each a solution holds. That is the condition of Lopatinski.
"""

import numpy as np
from jaxtyping import Float
from scipy import linalg

from ...equations.dispersion import end_waves
from ...equations.hypotheses import check_rows, is_singular
from ...equations.laws import Equations, LocalLaws, at_ends, local
from ...equations.linearisation import Linearisation
from ...equations.planar import SIDES, Planar
from ...equations.posedness import require_fitting_laws, require_well_posed
from ...equations.scales import state_units
from ...equations.system import require_finite
from ...errors import HypothesisError, InputError
from ...evans.natural_rate import PHASE
from ...profiles.curves import Curve
from ...profiles.line import INWARDS
from ..front.spectrum import OBLIQUE
from .bound import IN_T, IN_X, each_wall, linearised, linearised_on, perturbation_rows
from .frozen import FrozenWall, at_frequency

LARGE = 1e3
"""A large lam is this many times the fastest natural rate."""
UNDETERMINED = 1e-9
"""The conditions miss a mode if they feel it by less than this share."""
BESIDE_A_KINK = 1e-8
JUMP = 1e-4
"""A condition has a kink if it or its Jacobian changes by the second share within the first share of the scales."""
OFF_THE_AXIS = np.exp(0.4j)
"""The direction of a lam that is special to no conditions."""


def check_between_walls(pattern: Planar, states: Float[np.ndarray, "2 n"]) -> None:
    """Before the search. The states are roughly those at the two walls."""
    system, equations = pattern.system, pattern.equations
    require_finite(system, equations, np.asarray(equations.left), "at the mean state of the guess, or of the walls")
    require_fitting_laws(system, equations, pattern.params, "the mean state")
    check_rows(at_ends(equations), equations.hyperbolic, "at the mean state", may_diffuse_along=True)
    _require_regular(equations)
    require_well_posed(system, equations, pattern.params, ("mean", "mean"))
    # A rough guess may be degenerate at a wall. On a profile, the number of conditions is the same at every state.
    at_walls = equations.moved(left=states[0], right=states[1])
    matrices = at_ends(at_walls).profile_matrix(equations.hyperbolic)
    is_regular = np.isfinite(matrices).all() and not is_singular(matrices).any()
    require_right_numbers(at_walls if is_regular else equations)


def _require_regular(equations: Equations) -> None:
    if is_singular(at_ends(equations).profile_matrix(equations.hyperbolic)).any():
        raise HypothesisError(
            "hypothesis (H1) fails: the order in x drops for a steady state. It does so if an equation has no "
            "derivative in x, if its highest is like u_xxt, or if it has no viscosity and carries nothing across the "
            "wall, as in a gas at rest. Such a characteristic wall is not supported. Add a small flow or diffusion, "
            "or give the eigenvalue problem to LinearEvans."
        )


def _large_frequency(equations: Equations) -> tuple[float, np.ndarray]:
    """A large lam, and a natural xi. At xi = 0 a constraint may have a mode that is neutral whatever lam is."""
    waves = end_waves(equations)
    k = waves.wave_numbers[1]
    rates = waves.rates(np.arange(2), k * PHASE * np.eye(equations.dim)[0])
    return LARGE * float(abs(rates).max()), waves.wave_numbers[0] * OBLIQUE[: equations.dim - 1]


def require_right_numbers(equations: Equations) -> None:
    """For walls at which the states are the left and the right one of the equations."""
    _require_regular(equations)
    lam, xi = _large_frequency(equations)
    limits = Linearisation(equations, np.asarray).limits()
    for side, wall in each_wall(equations):
        rates = np.linalg.eigvals(at_frequency(limits[side], lam, xi))
        needed = int((INWARDS[side] * rates.real < 0).sum()) - wall.hidden_count
        if wall.count != needed:
            advice = f"Add {needed - wall.count}" if wall.count < needed else f"Leave out {wall.count - needed}"
            raise InputError(
                f"the {SIDES[side]} wall has {wall.count} condition(s), but the equations need {needed} there: "
                f"{_why_so_many(equations, needed)}. {advice}."
            )


def _why_so_many(equations: Equations, needed: int) -> str:
    viscous = equations.n - equations.hyperbolic
    if equations.added or is_singular(at_ends(equations).A0).any():
        return "one for each solution that decays away from the wall, as their order in x has it"
    if not equations.hyperbolic:
        return "one for each unknown"
    return (
        f"{viscous} for the equations with viscosity, and {needed - viscous} for characteristics of the others that "
        "run from the wall into the domain, as one does at an inflow and none at an outflow"
    )


def require_well_posed_walls(equations: Equations, curve: Curve) -> None:
    """For a profile."""
    n = equations.n
    at_walls = equations.moved(left=curve.nodes[0, 0, :n], right=curve.nodes[-1, -1, :n])
    if equations.hyperbolic and not equations.geometry.open_sides:  # the flow may run otherwise than in the guess
        require_right_numbers(at_walls)
    lam, xi = _large_frequency(at_walls)
    for side, wall in each_wall(equations):
        if wall.count and not _feels_every_mode(at_walls, curve, side, lam * OFF_THE_AXIS, xi):
            raise HypothesisError(
                f"the conditions at the {SIDES[side]} wall make the problem ill-posed: a perturbation that decays away "
                "from the wall meets them all, whatever its size. One of them may repeat another, have no linear part, "
                f"or hold a quantity that leaves the domain. The equations need {wall.count} independent one(s) "
                f"there: {_why_so_many(at_walls, wall.count)}."
            )


def refuse_kinks_at_walls(equations: Equations, curve: Curve, scales: np.ndarray, length: float) -> None:
    """Of the conditions themselves. The components of U have these scales, and change over this length."""
    for side, wall in each_wall(equations):
        if not wall.conditions.thresholds.any():
            continue
        V = curve.nodes[-side, -side]
        slope = local(equations, V[None]).slope(equations.hyperbolic)[0]
        in_general_position = np.cos(np.outer([1, 2.3], 1 + np.arange(equations.n)))
        of_U, of_slope = BESIDE_A_KINK * scales * in_general_position / [[1], [length]]
        above, below = (
            linearised(wall, equations, V[: equations.n] + sign * of_U, slope + sign * of_slope) for sign in (1, -1)
        )
        jacobians = [np.hstack([h.in_U * scales, h.in_dU[:, IN_X] * scales / length]) for h in (above, below)]
        sizes = abs(np.array(jacobians)).max((0, 2))
        jumps = abs(above.values - below.values) + abs(jacobians[0] - jacobians[1]).max(1)
        if (jumps > JUMP * sizes).any():
            raise HypothesisError(
                f"the profile lies right on a kink or a step of the conditions at the {SIDES[side]} wall, from a max, "
                "min, abs, sign or where. So they have no linearisation there. Write them as they are on the side "
                "that the perturbation lies on, such as u for max(u, 0)."
            )


def _feels_every_mode(equations: Equations, curve: Curve, side: int, lam: complex, xi: np.ndarray) -> bool:
    """The conditions must do so through the highest derivatives alone.

    But in an equation of higher order, and beside a constraint, the other terms may lead. There all of them count.
    """
    laws = at_ends(equations).at(side)
    if equations.added or is_singular(laws.A0):
        linearisation = Linearisation(equations, curve)
        half_space = FrozenWall.of(linearisation, side, perturbation_rows(linearisation, side))
        return half_space.sensitivity(lam, xi) > UNDETERMINED
    units = state_units(equations)
    rates, shapes = _leading_modes(laws, equations.hyperbolic, lam, units)
    is_decaying = INWARDS[side] * rates.real < 0
    rates, shapes = rates[is_decaying], shapes[:, is_decaying]
    h = linearised_on(equations, curve, side)
    of_values = (h.in_U + lam * h.in_dU[:, IN_T]) * units
    of_slopes = h.in_slope(equations.speed) * units
    felt = of_values @ shapes + of_slopes @ shapes * rates
    sizes = abs(of_values).sum(1)[:, None] + np.outer(abs(of_slopes).sum(1), abs(rates))
    if felt.shape[0] != felt.shape[1]:
        return False
    return not is_singular(np.where(abs(felt) > UNDETERMINED * sizes, felt, 0))


def _leading_modes(laws: LocalLaws, r: int, lam: complex, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rates in x, and the shapes in these units as columns, of the modes of the highest derivatives alone."""
    in_time, convection, viscosity = (part * units for part in (laws.A0, laws.A[0], laws.viscosity[0, 0, r:]))
    # A characteristic feels no viscosity, and a mode of diffusion changes nothing that has none.
    inviscid = linalg.null_space(viscosity) if len(viscosity) else np.eye(r)
    diffusing = linalg.null_space(in_time[:r]) if r else np.eye(len(units))
    slownesses, carried = np.linalg.eig(-np.linalg.solve(convection[:r] @ inviscid, in_time[:r] @ inviscid))
    squares, spread = np.linalg.eig(np.linalg.solve(viscosity @ diffusing, in_time[r:] @ diffusing))
    roots = np.sqrt(lam * squares)
    rates = np.concatenate([lam * slownesses, roots, -roots])
    return rates, np.hstack([inviscid @ carried, diffusing @ spread, diffusing @ spread])

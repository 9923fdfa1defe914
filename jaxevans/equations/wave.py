"""A front or a pulse between constant solutions of a system with a source."""

from typing import Any

import numpy as np

from ..errors import HypothesisError, InputError
from ..support.program import own_copy
from ..support.tracing import detach, eagerly, is_abstract
from .dispersion import Dispersion
from .hypotheses import check_rows, directions
from .laws import Equations, LocalLaws, at_ends, local
from .planar import Planar, equations_of
from .system import System, describe_state, require_finite

SOURCE_TOLERANCE = 1e-7
"""Relative to the size of the source nearby. States typed to eight digits pass, and are polished to rounding error."""
SHORT_WAVES = np.array([1e2, 1e3, 1e4])
"""Multiples of the natural wave number, at which growth must have stopped rising."""
SIDES = ("left", "right")


class Wave(Planar):
    """A planar front of `system` that moves along x_1, or a pulse if `left` equals `right`.

    Args:
        system: the equations, usually with a source.
        left: the state U at x_1 = -infinity. The source must vanish there.
        right: the state U at x_1 = +infinity, likewise.
        speed: the speed s. If it is unknown, give a rough one or none, and pass `free="speed"` to `solve_profile`.
        params: the second argument of the system's functions: a number, or any nest of dicts, lists and arrays.

    Returns:
        The wave, a value like a `Shock`. Pass it to `solve_profile`.

    Raises:
        InputError: if the source does not vanish at an end state.
        HypothesisError: if the equations are ill-posed there.

    Attributes:
        system: as given.
        params: as given.

    Example:
        >>> import jax.numpy as jnp
        >>> import jaxevans as je
        >>> bistable = je.System(
        ...     conserved=lambda U, a: U,
        ...     flux=lambda U, a: jnp.zeros((1, 1)),
        ...     viscosity=lambda U, a: jnp.ones((1, 1, 1, 1)),
        ...     source=lambda U, a: U * (1 - U) * (U - a),
        ... )
        >>> front = je.solve_profile(je.Wave(bistable, [1.0], [0.0], params=0.25), free="speed")
        >>> print(f"{front.shock.speed:.6f}")
        0.353553
    """

    def __init__(self, system: System, left: Any, right: Any, speed: Any = 0.0, params: Any = None) -> None:
        equations = equations_of(system, left, right, speed, params, is_wave=True)
        if not is_abstract(equations):
            with eagerly():
                on_the_left, on_the_right = _check(system, detach(equations))
            equations = equations.moved(left=equations.left + on_the_left, right=equations.right + on_the_right)
        self.system = system
        self.params = own_copy(params)
        self.equations = equations

    @property
    def kind(self) -> str:
        """Either "front" or "pulse"."""
        return "pulse" if is_pulse(detach(self.equations)) else "front"


def is_pulse(equations: Equations) -> bool:
    return bool((abs(equations.right - equations.left) <= 1e-12 * abs(equations.left)).all())


def straight_line(equations: Equations, fractions: np.ndarray) -> np.ndarray:
    """States between the end states."""
    return np.asarray(equations.left + fractions[:, None] * (equations.right - equations.left))


def natural_speeds(equations: Equations, states: np.ndarray) -> tuple[float, float]:
    """The mean speed of convection among these states, and a speed that reaction and diffusion would give."""
    laws = local(equations.moved(speed=np.zeros(())), states)
    to_states = np.linalg.pinv(np.nan_to_num(laws.A0))
    convection, diffusion, reaction = (
        np.linalg.eigvals(np.nan_to_num(to_states @ part)) for part in (laws.A[:, 0], laws.viscosity[:, 0, 0], laws.dg)
    )
    mean = float(convection.real.mean())
    return mean, float(np.sqrt(abs(diffusion).max() * abs(reaction).max()) + abs(convection - mean).max()) or 1.0


def _check(system: System, equations: Equations) -> np.ndarray:
    """Refuse what is no wave. Returns the small changes that make the source vanish at both end states."""
    states = np.stack([equations.left, equations.right])
    ends = at_ends(equations)
    if not all(np.isfinite(part).all() for part in ends):
        for side, state in zip(SIDES, states):
            require_finite(system, equations, state, f"at the {side} state")
    check_rows(ends, equations.hyperbolic, "at the end states")

    between = local(equations, straight_line(equations, np.linspace(0, 1, 33)))
    changes = []
    for index, (side, state) in enumerate(zip(SIDES, states)):
        source = ends.source[index]
        dg = ends.dg[index]
        size = np.nanmax(abs(between.source), 0) * (not is_pulse(equations)) + abs(dg) @ abs(states).max(0)
        is_off = abs(source) > SOURCE_TOLERANCE * size + 1e-15 * abs(dg).max()
        if is_off.any():
            row = int(np.argmax(is_off))
            raise InputError(
                f"the source does not vanish at the {side} state, {describe_state(system, state)}: its component "
                f"{row} is {source[row]:.3g}. An end state must be a constant solution, so solve g(U) = 0 for it."
            )
        changes.append(-np.linalg.lstsq(dg, source, rcond=1e-10)[0])
    _check_well_posed(ends, between)
    return np.array(changes)


def _check_well_posed(ends: LocalLaws, between: LocalLaws) -> None:
    """In place of (H2): the growth rates of plane waves on the end states must be bounded above."""
    convection, viscosity, reaction = (np.nanmax(abs(part)) for part in (between.A, between.viscosity, between.dg))
    natural = max(convection / viscosity, np.sqrt(reaction / viscosity)) or 1.0
    k = natural * SHORT_WAVES[:, None, None] * directions(ends.A.shape[1])
    waves = Dispersion(ends, (natural, natural))
    for index, side in enumerate(SIDES):
        growth = waves.growth(np.array(index), k)
        if ((growth[0] > 0) & (growth[1] > 2 * growth[0]) & (growth[2] > 2 * growth[1])).any():
            raise HypothesisError(
                f"the equations are ill-posed at the {side} state: ever shorter waves grow ever faster, as they do "
                "for backward diffusion. Check the signs in `viscosity`."
            )

"""Two end states and a speed that satisfy the Rankine-Hugoniot condition."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import lax

from ...equations.hugoniot import other_state
from ...equations.hypotheses import characteristic_speeds, check_structure
from ...equations.laws import Equations, LocalLaws, State, at_ends, viscosity_and_excess
from ...equations.planar import SIDES, Planar, as_given, may_be_rounded, no_polish, parameters_in, with_exact_ends
from ...equations.posedness import require_fitting_laws, require_well_posed
from ...equations.rest_states import polished_jump
from ...equations.system import System, names_of, require_finite
from ...errors import HypothesisError, InputError, RankineHugoniotError
from ...numerics.linalg import inverse
from ...support.program import own_copy
from ...support.tracing import (
    Numbers,
    array_module,
    detach,
    eagerly,
    is_abstract,
    is_traced,
    numbers,
    numpy_or_jit,
)
from .classification import kind_of
from .profile import ShockGeometry

JUMP_TOLERANCE = 1e-7
"""Relative to the jump. States typed to eight digits pass, and the right one is then polished to rounding error."""
MAX_POLISH = 1e-5
"""Relative to the jump. A state that must move further was not merely rounded when it was typed."""
POLISH_STEPS = 3
"""Of Newton's method, which takes that distance down to rounding error."""


class Shock(Planar):
    """A planar shock of `system` that moves along x_1: two end states and a speed that satisfy the jump condition.

    Args:
        system: the equations.
        left: the state at x_1 = -infinity, in any form that a `Wave` takes.
        right: the state at x_1 = +infinity.
        speed: the speed s.
        params: as for a `Wave`.

    Returns:
        The shock. It is a value, so later changes to `params` or to the functions do not affect it.

    Raises:
        RankineHugoniotError: if the states break the jump condition. `Shock.from_left` solves for the right state.
        HypothesisError: if the viscosity does not dissipate, or a characteristic moves with the shock.

    Attributes:
        system: as given.
        params: as given.

    Example:
        >>> import jaxevans as je
        >>> system = je.models.burgers().system
        >>> je.Shock(system, left=[3.0], right=[1.0], speed=2.0, params=1).kind
        'lax'
    """

    _incoming: tuple[int, int] | None = eqx.field(static=True)

    def __init__(self, system: System, left: Any, right: Any, speed: Any = 0.0, params: Any = None) -> None:
        self.in_expressions = parameters_in(left, right, speed)
        equations, params = _as_given(system, left, right, speed, params)
        self.polish = no_polish(equations)
        if may_be_rounded(system, left, right):
            equations, self.polish = with_exact_ends(equations, polished_jump)
        with eagerly(equations):
            self._incoming = None
            if not is_abstract(equations):
                self._incoming = _check(system, *detach((equations, params if system.typed else None)))
            right = _polished(equations)
        if self._incoming and np.isnan(detach(right)).any():
            raise RankineHugoniotError(
                "the end states nearly satisfy the jump condition, but no exact shock lies close to them. "
                "Use Shock.from_left(...) to solve for the right state."
            )
        self.system = system
        self.params = own_copy(params)
        self.equations = equations.moved(right=right)

    @classmethod
    def from_left(
        cls,
        system: System,
        left: Any,
        speed: Any = None,
        params: Any = None,
        *,
        family: int | None = None,
        amplitude: Any = None,
    ) -> "Shock":
        """The shock from `left`. Its right state is found on a Hugoniot curve, along which the jump condition holds.

        Give either `speed`, or `family` and `amplitude`.

        Args:
            system: the equations.
            left: the state U at x_1 = -infinity.
            speed: the speed s.
            params: the second argument of the system's functions.
            family: the characteristic family whose curve is followed, counted from 1, slowest first. With a speed, it
                defaults to the slowest family that is faster than the shock and whose curve reaches that speed.
            amplitude: the length of `right - left`. A positive one takes the compressive side of the curve, and a
                negative one the other side.

        Returns:
            The `Shock`.

        Example:
            >>> import jaxevans as je
            >>> system = je.models.burgers().system
            >>> print(je.Shock.from_left(system, [3.0], speed=2.0, params=1).right.round(8))
            [1.]
        """
        in_expressions = parameters_in(left, speed)
        equations, params_used = _as_given(system, left, left, 0.0 if speed is None else speed, params)
        speed = None if speed is None else equations.speed
        equations = equations.moved(speed=np.zeros(()))
        with eagerly(equations, speed, amplitude):
            if not is_abstract(equations):
                require_finite(system, detach(equations), numbers(equations.left), "at the left state")
            right, speed = other_state(equations, speed, family, amplitude)
        shock = cls(system, equations.left, right, speed, params_used)
        vars(shock).update(in_expressions=in_expressions)
        return shock

    @property
    def compressivity(self) -> int:
        """The number of incoming characteristics, less n. It is 1 for a Lax shock."""
        if self._incoming is None:
            raise InputError("a shock built under jax.jit or jax.vmap is not classified. Build it outside.")
        return sum(self._incoming) - self.equations.n

    @property
    def kind(self) -> str:
        """One of "lax", "undercompressive" and "overcompressive"."""
        return kind_of(self.compressivity)


def _as_given(system: System, left: Any, right: Any, speed: Any, params: Any) -> tuple[Equations, Any]:
    equations, params = as_given(system, left, right, speed, params, geometry=ShockGeometry())
    _require_viscous_conservation_law(system, equations.n)
    return equations, params


def implied_speed(system: System, left: Any, right: Any, params: Any) -> float:
    """The speed that fits the jump condition best."""
    ends = at_ends(_as_given(system, left, right, 0.0, params)[0])
    return np.linalg.lstsq(np.diff(ends.conserved, axis=0).T, ends.excess[1])[0][0]


def _require_viscous_conservation_law(system: System, n: int) -> None:
    advice = "so its fronts are not shocks. Use je.Wave(system, left, right, speed)."
    if system.added:
        raise InputError(
            "this system has derivatives beyond those of a viscous conservation law, or terms that are not in the form "
            f"(...)_t or (...)_x, {advice}"
        )
    if system.source is not None:
        raise InputError(f"this system has a source, {advice}")
    if system.hyperbolic == n:
        raise InputError(f"none of the {n} equations has viscosity, so a shock has no profile. Add a viscous term.")


def _check(system: System, equations: Equations, params: Any) -> tuple[int, int]:
    """Refuse what is no shock, and count the characteristics that come in from the left and from the right."""
    left = np.asarray(equations.left)
    right = np.asarray(equations.right)
    if (np.abs(right - left) <= 1e-12 * np.abs(left)).all():
        raise RankineHugoniotError(
            "the end states are equal, so there is no shock. Use Shock.from_left(...) to solve for the right state, "
            "or Wave(...) for a pulse."
        )
    ends = at_ends(equations)
    if not all(np.isfinite(part).all() for part in ends):
        require_finite(system, equations, left, "at the left state")
        require_finite(system, equations, right, "at the right state")
    _check_jump(system, ends, equations)
    require_fitting_laws(system, equations, params)
    try:
        check_structure(ends, equations.hyperbolic, lambda i: f"at the {SIDES[i]} state", connected=False)
    except HypothesisError:
        if system.typed:
            require_well_posed(system, equations, params)  # it marks the sign
        raise
    from_left = characteristic_speeds(ends.at(0), "left") > 0
    from_right = characteristic_speeds(ends.at(1), "right") < 0
    return int(from_left.sum()), int(from_right.sum())


def _jump_misfits(ends: LocalLaws, equations: Equations) -> Numbers:
    """Of each component of the jump condition, relative to what is allowed."""
    slopes = abs(ends.A[:, 0]).max(0)
    change = slopes @ abs(equations.right - equations.left)
    size = abs(ends.flux[0, 0]) + slopes @ abs(equations.left) + abs(equations.speed * ends.conserved[0])
    # A weak shock's states are rounded relative to themselves, not to their small difference.
    allowed = JUMP_TOLERANCE * change + 1e-10 * size + 1e-14 * change.max() + 1e-300
    return abs(ends.excess[1]) / allowed


def _check_jump(system: System, ends: LocalLaws, equations: Equations) -> None:
    relative = _jump_misfits(ends, equations)
    if relative.max() > 1:
        worst = int(np.argmax(relative))
        raise RankineHugoniotError(
            f"the end states do not satisfy the Rankine-Hugoniot jump condition: component {worst}, in the place of "
            f"{names_of(system, equations.n)[worst]}, is off by {abs(ends.excess[1, worst]):.1e} at speed "
            f"{float(equations.speed):g}. Use Shock.from_left(...) to solve for the right state."
        )


def _polished(equations: Equations) -> State:
    """The right state to rounding error, which a profile needs; NaN if that is far from the given one."""
    return _differentiable_right(equations) if is_traced(equations) else _right(equations)


def _right(equations: Equations) -> State:
    if not is_traced(equations):
        # Under `grad` they arrive as JAX arrays, on which each operation would compile.
        equations = jax.device_get(equations)
    ends = at_ends(equations)
    right = _chord_steps(equations, inverse(ends.A[1, 0]))
    return array_module(right).where(_jump_misfits(ends, equations).max() <= 1, right, np.nan)


_differentiable_right = jax.custom_jvp(_right)


@_differentiable_right.defjvp
def _change_of_right(primals: tuple[Equations], tangents: tuple[Equations]) -> tuple[State, State]:
    """By the implicit function theorem. The state that was given is only a start, so its own change has no part."""
    equations = primals[0]
    with eagerly(equations):
        right = _polished(equations)
        inverse_jacobian = inverse(at_ends(equations.moved(right=right)).A[1, 0])
    return right, _implicit_change(equations, tangents[0], right, inverse_jacobian)


@jax.jit
def _implicit_change(equations: Equations, change: Equations, right: State, inverse_jacobian: Numbers) -> State:
    _, excess = jax.jvp(lambda varied: viscosity_and_excess(varied, right[None])[1], (equations,), (change,))
    return -(inverse_jacobian * excess).sum(1)


@numpy_or_jit
def _chord_steps(equations: Equations, inverse_jacobian: Numbers) -> State:
    def step(_: int, right: Numbers) -> Numbers:
        moved = equations.moved(right=right)
        excess = viscosity_and_excess(moved, right[None])[1][0] if is_traced(moved) else at_ends(moved).excess[1]
        return right - (inverse_jacobian * excess).sum(1)

    if is_traced(equations):
        right = lax.fori_loop(0, POLISH_STEPS, step, equations.right)
    else:
        right = step(1, step(0, equations.right))
    jump = abs(equations.right - equations.left).max()
    is_near = abs(right - equations.right).max() <= MAX_POLISH * jump
    return array_module(right).where(is_near, right, np.nan)

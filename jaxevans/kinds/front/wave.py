"""`Wave`: a front or a pulse as the user states it. And `spreading_speed`, for a single state."""

from typing import Any

import numpy as np

from ...equations.added_modes import with_natural_rate
from ...equations.by_name import FiniteEnd
from ...equations.hypotheses import check_rows
from ...equations.laws import Equations, LocalLaws, at_ends, local
from ...equations.planar import (
    SIDES,
    Names,
    Planar,
    as_given,
    may_be_rounded,
    no_polish,
    parameters_in,
    the_state,
    with_exact_ends,
)
from ...equations.posedness import require_full_order, require_well_posed
from ...equations.rest_states import is_pulse, kept_at_rest, polished_rest_states, straight_line
from ...equations.system import System, describe_state, require_finite
from ...equations.thresholds import refuse_kink_at_rest
from ...errors import InputError
from ...support.no_derivative import not_differentiable
from ...support.program import own_copy
from ...support.tracing import Numbers, detach, eagerly, is_abstract, is_traced
from .profile import FrontGeometry
from .spreading import Spreading, spreading_on

SOURCE_TOLERANCE = 1e-7
"""Relative to the size of the source nearby. States typed to eight digits pass, and are polished to rounding error."""


class Wave(Planar):
    """A planar front of `system` that moves along x_1, or a pulse if `left` equals `right`.

    Args:
        system: the equations, usually with a source.
        left: the state at x_1 = -infinity, which must be a constant solution: a list, or a dict by name of numbers or
            expressions in the parameters. By name or for typed equations, four digits are enough.
        right: the state U at x_1 = +infinity, likewise. Either one, or both, may be a `Wall` instead.
        speed: the speed s. If it is unknown, give a rough one or none, and pass `free="speed"` to `solve_profile`.
        params: for typed equations, a dict of numbers. Otherwise the second argument of the system's functions: a
            number, or any nest of dicts, lists and arrays.

    Returns:
        The wave, a value like a `Shock`. Pass it to `solve_profile`.

    Raises:
        InputError: if the source does not vanish at an end state.
        HypothesisError: if the equations are ill-posed or degenerate there.

    Attributes:
        system: as given.
        params: as given.

    Example:
        >>> import jaxevans as je
        >>> bistable = je.System.parse("u_t = u_xx + u*(1 - u)*(u - a)")
        >>> front = je.solve_profile(je.Wave(bistable, {"u": 1}, {"u": 0}, params={"a": 0.25}), free="speed")
        >>> print(f"{front.shock.speed:.6f}")
        0.353553
    """

    def __new__(cls, system: Any = None, left: Any = None, right: Any = None, *_: Any, **__: Any) -> Any:
        ends = [end for end in (left, right) if isinstance(end, FiniteEnd)]
        return super().__new__(ends[0]._wave_class if ends else cls)

    def __init__(self, system: System, left: Any, right: Any, speed: Any = 0.0, params: Any = None) -> None:
        self.in_expressions = parameters_in(left, right, speed)
        equations, params = as_given(system, left, right, speed, params, geometry=FrontGeometry())
        equations, self.polish = at_rest(system, equations, params, may_be_rounded(system, left, right))
        self.system = system
        self.params = own_copy(params)
        self.equations = equations

    @property
    def kind(self) -> str:
        """Either "front" or "pulse"; or "wall" if it has one."""
        return "pulse" if is_pulse(detach(self.equations)) else "front"


def at_rest(
    system: System, equations: Equations, params: Any, is_rounded: bool, names: Names = SIDES
) -> tuple[Equations, Numbers]:
    """With end states that are constant solutions to rounding error; and how far rounded ones have moved for that."""
    polish = no_polish(equations)
    if is_rounded:
        equations, polish = with_exact_ends(equations, polished_rest_states)
    elif is_traced(equations) and not is_abstract(equations):
        with eagerly(equations):
            equations = kept_at_rest(equations)
    if is_abstract(equations):
        return equations, polish
    with eagerly():
        plain, plain_params = detach((equations, params if system.typed else None))
        on_the_left, on_the_right = _check(system, plain, plain_params, names)
    return equations.moved(left=equations.left + on_the_left, right=equations.right + on_the_right), polish


def _check(system: System, equations: Equations, params: Any, names: Names) -> np.ndarray:
    """Refuse what is no wave. Returns the small changes that make the source vanish at both end states."""
    states = np.stack([equations.left, equations.right])
    ends = at_ends(equations)
    if not all(np.isfinite(part).all() for part in ends):
        for side, state in zip(names, states):
            require_finite(system, equations, state, f"at {the_state(side)}")
    require_full_order(system, equations, params, names)
    check_rows(ends, equations.hyperbolic, "at the end states", may_diffuse_along=True)

    between = local(equations, straight_line(equations, np.linspace(0, 1, 33)))
    changes = []
    for index, (side, state) in enumerate(zip(names, states)):
        source = ends.source[index]
        dg = ends.dg[index]
        size = abs(dg) @ abs(states).max(0)
        if not is_pulse(equations):
            size = size + np.nanmax(abs(between.source), 0)
        is_off = abs(source) > SOURCE_TOLERANCE * size + 1e-15 * abs(dg).max()
        if is_off.any():
            row = int(np.argmax(is_off))
            raise _not_at_rest(system, side, state, row, source[row])
        changes.append(_checked_step(system, equations, side, state, _newton_step(equations, ends.at(index))))
    require_well_posed(system, equations, params, names)
    return np.array(changes)


def _not_at_rest(system: System, side: str, state: np.ndarray, row: int, source: float) -> InputError:
    place = f"{the_state(side)}, {describe_state(system, state)}"
    if system.typed:
        return system.typed.pde.at_row(
            row,
            f"{place}, is no constant solution, and none lies within its fourth digit: this equation is off by "
            f"{abs(source):.3g}. Check it and the parameters.",
        )
    return InputError(
        f"the source does not vanish at {place}: its component {row} is {source:.3g}. An end state must be a constant "
        "solution, so solve g(U) = 0 for it."
    )


def _newton_step(equations: Equations, laws: LocalLaws) -> np.ndarray:
    """Towards a zero of the source, from one state."""
    change = -np.linalg.lstsq(laws.dg[:, : equations.shown], laws.source, rcond=1e-10)[0]
    return np.append(change, np.zeros(len(equations.added)))


def _checked_step(system: System, equations: Equations, side: str, state: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The source may be tiny although Newton's step is long.

    Beside a multiple root, the steps shrink by (m - 1) / m only. For a cold reaction they do not shrink at all, since
    no root is near, and then the state stays as it is.
    """
    if abs(step).max() <= SOURCE_TOLERANCE * abs(np.append(equations.left, equations.right)).max():
        return step
    next_step = _newton_step(equations, local(equations, (state + step)[None]).at(0))
    shrinkage = abs(next_step).max() / abs(step).max()
    if 0.4 < shrinkage < 0.9:
        root = describe_state(system, state + step / (1 - shrinkage))
        raise InputError(
            f"{the_state(side)} is not quite a constant solution. The nearest, about {root}, is a multiple root, which "
            "cannot be found to full precision. Give it exactly, as an expression or with all its digits."
        )
    return step if shrinkage < 0.9 else np.zeros_like(step)


@not_differentiable("Take a finite difference.")
def spreading_speed(system: System, state: Any, params: Any = None) -> Spreading:
    """The speed at which a small local perturbation of an unstable constant state spreads towards x = +infinity.

    It is that of the frame in which a pinched double root of the dispersion relation is neutral, and that of a pulled
    front. In 2-D and 3-D the perturbation is flat.

    Args:
        system: the equations.
        state: the constant solution, as for an end state of a `Wave`.
        params: as for a `Wave`.

    Returns:
        A `Spreading`, of plain numbers.

    Raises:
        InputError: if the state is stable.
        ConvergenceError: if no double root is pinched.

    Example:
        >>> import jaxevans as je
        >>> fisher = je.System.parse("u_t = D*u_xx + u*(1 - u)")
        >>> print(f"{je.spreading_speed(fisher, {'u': 0}, {'D': 4}).speed:.8f}")
        4.00000000
    """
    with eagerly():
        names = ("state", "state")
        equations, params = as_given(system, state, state, 0.0, params, geometry=FrontGeometry(), names=names)
        equations, polish = at_rest(system, equations, params, may_be_rounded(system, state), names)
        pattern = detach(Planar(system, params, equations, polish, ()))
        refuse_kink_at_rest(pattern.equations)
        return spreading_on(with_natural_rate(pattern).equations, 1, 1)

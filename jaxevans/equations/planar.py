"""What every kind of wave has: a system, two end states and a speed."""

import copy
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import equinox as eqx
import numpy as np

from ..errors import InputError
from ..support import arguments
from ..support.program import own_copy
from ..support.pytrees import HoldsFunctions
from ..support.tracing import Numbers, detach, eagerly, is_abstract
from .by_name import checked_params, evaluated, names_used_by, shown, state_of
from .laws import Equations, State
from .rest_states import numbers_of
from .system import System, bind, names_of, outline_of, recorded

if TYPE_CHECKING:
    from ..profiles.geometry import Geometry

Names = tuple[str, str]
"""Of the arguments that gave the left and the right state, for an error."""
SIDES: Names = ("left", "right")


class Planar(HoldsFunctions, eqx.Module):
    """A pattern that is flat in every direction but x_1, along which it moves."""

    system: System
    params: Any
    equations: Equations
    polish: Numbers
    """How far each of the numbers of rest_states.py has been moved from what the user gave."""
    in_expressions: tuple[str, ...] = eqx.field(static=True)
    """The parameters from which an end state or the speed was computed."""

    @property
    def left(self) -> State:
        """The state at x_1 = -infinity."""
        return own_copy(shown(self.system, self.equations.left))

    @property
    def right(self) -> State:
        """The state at x_1 = +infinity."""
        return own_copy(shown(self.system, self.equations.right))

    @property
    def speed(self) -> Numbers:
        """The speed s along x_1."""
        return own_copy(self.equations.speed)

    @property
    def dim(self) -> int:
        """The number d of space dimensions."""
        return self.equations.dim

    @property
    def kind(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        if is_abstract(self.equations):
            return f"{type(self).__name__}(traced)"
        left, right, speed = (
            np.array2string(np.asarray(part), precision=8) for part in detach((self.left, self.right, self.speed))
        )
        names = f"U=({', '.join(self.system.names)}), " if self.system.names else ""
        return f"{type(self).__name__}({self.kind}, d={self.dim}, {names}left={left}, right={right}, speed={speed})"


Pattern = TypeVar("Pattern", bound=Planar)


def without_functions(pattern: Pattern) -> Pattern:
    return replaced(pattern, system=outline_of(pattern.system))


def with_recorded_functions(pattern: Pattern) -> Pattern:
    """This undoes `without_functions`."""
    return replaced(pattern, system=recorded(pattern.system, pattern.equations.program, pattern.params))


def replaced(pattern: Pattern, **attributes: Any) -> Pattern:
    """A copy with these attributes. Nothing is checked."""
    other = copy.copy(pattern)
    vars(other).update(attributes)
    return other


def the_state(name: str) -> str:
    return "the state" if name == "state" else f"the {name} state"


def parameters_in(*given: Any) -> tuple[str, ...]:
    return tuple(sorted(names_used_by(*given)))


def as_given(
    system: System,
    left: Any,
    right: Any,
    speed: Any,
    params: Any,
    *others: Any,
    geometry: "Geometry",
    names: Names = SIDES,
) -> tuple[Equations, Any]:
    """The equations with the numbers that the user has given, and the params that they hold.

    The `others` are further numbers, which may be expressions in the params too.
    """
    arguments.instance(system, System, 'a System, as from je.System.parse("u_t = u_xx - u")')
    own_params = checked_params(system, params, names_used_by(left, right, speed, *others))
    left = state_of(system, names[0], left, params)
    right = state_of(system, names[1], right, params)
    if left.shape != right.shape:
        raise InputError(f"left has {left.size} components and right has {right.size}. Give both in full.")
    speed = arguments.scalar("speed", evaluated(speed, params))
    with eagerly(left, right, speed, own_params):
        program = bind(system, left.size, own_params)
    added_rates = system.typed.pde.added_rates if system.typed else ()
    equations = Equations(
        program, system.hyperbolic, left, right, speed, geometry, added=system.added, added_rates=added_rates
    )
    return equations, own_params


def with_laws_of(equations: Equations, system: System, params: Any) -> Equations:
    """The same end states and speed, with the laws of a system of the same size."""
    with eagerly(equations, params):
        return equations.moved(program=bind(system, equations.n, params))


def may_be_rounded(system: System, *states: Any) -> bool:
    """Whether end states need only four digits, as they do for typed equations and if they are given by name."""
    return bool(system.typed) or any(isinstance(state, Mapping) for state in states)


def no_polish(equations: Equations) -> np.ndarray:
    return np.zeros(2 * equations.n + 1)


def with_exact_ends(equations: Equations, polished: Callable[[Equations], Equations]) -> tuple[Equations, Numbers]:
    """And how far each number has moved."""
    with eagerly(equations):
        exact = polished(equations)
        if is_abstract(exact):
            return exact, no_polish(equations)
        return exact, numbers_of(detach(exact)) - numbers_of(detach(equations))


def polish_in_words(pattern: Planar) -> list[str]:
    """One phrase for each number that has been moved."""
    n = pattern.equations.n
    names = names_of(pattern.system, n)
    labels = [f"{side}.{names[index]}" if index < len(names) else "" for side in SIDES for index in range(n)]
    values = numbers_of(pattern.equations)
    return [
        f"{label} from {value - change:.8g} to {value:.10g}"
        for label, value, change in zip([*labels, "the speed"], values, pattern.polish)
        if abs(change) > 1e-10 * abs(values).max()
    ]

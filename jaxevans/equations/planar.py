"""What a shock and a wave have in common: a system, two end states and a speed."""

import copy
from collections.abc import Mapping
from typing import Any, TypeVar

import equinox as eqx
import numpy as np

from ..errors import InputError
from ..support import arguments
from ..support.program import own_copy
from ..support.pytrees import HoldsFunctions
from ..support.tracing import Numbers, detach, eagerly, is_abstract, is_traced
from .by_name import checked_params, evaluated, names_used_by, shown, state_of
from .laws import Equations, State
from .rest_states import kept_at_rest, numbers_of, polished
from .system import System, bind, names_of, outline_of, recorded

SIDES = ("left", "right")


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


def parameters_in(*given: Any) -> tuple[str, ...]:
    return tuple(sorted(names_used_by(*given)))


def as_given(
    system: System, left: Any, right: Any, speed: Any, params: Any, *others: Any, is_wave: bool
) -> tuple[Equations, Any]:
    """The equations with the numbers that the user has given, and the params that they hold.

    The `others` are further numbers, which may be expressions in the params too.
    """
    arguments.instance(system, System, 'a System, as from je.System.parse("u_t = u_xx - u")')
    own_params = checked_params(system, params, names_used_by(left, right, speed, *others))
    left = state_of(system, "left", left, params)
    right = state_of(system, "right", right, params)
    if left.shape != right.shape:
        raise InputError(f"left has {left.size} components and right has {right.size}. Give both in full.")
    speed = arguments.scalar("speed", evaluated(speed, params))
    with eagerly(left, right, speed, own_params):
        program = bind(system, left.size, own_params)
    if not is_wave:
        _require_viscous_conservation_law(system, left.size)
    equations = Equations(program, system.hyperbolic, left, right, speed, is_wave=is_wave, added=system.added)
    return equations.moved(added_rates=system.typed.pde.added_rates if system.typed else ()), own_params


def equations_of(system: System, left: Any, right: Any, speed: Any, params: Any, *, is_wave: bool) -> Equations:
    return as_given(system, left, right, speed, params, is_wave=is_wave)[0]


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


def with_exact_ends(system: System, equations: Equations, *given: Any) -> tuple[Equations, Numbers]:
    """And how far they have moved. The states of typed equations, and those `given` by name, may be rounded."""
    if not (system.typed or any(isinstance(state, Mapping) for state in given)):
        if equations.is_wave and is_traced(equations) and not is_abstract(equations):
            with eagerly(equations):
                equations = kept_at_rest(equations)
        return equations, np.zeros(2 * equations.n + 1)
    with eagerly(equations):
        exact = polished(equations)
        if is_abstract(exact):
            return exact, np.zeros(2 * equations.n + 1)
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

"""What a shock and a wave have in common: a system, two end states and a speed."""

import copy
from typing import Any, TypeVar

import equinox as eqx
import numpy as np

from ..errors import InputError
from ..support import arguments
from ..support.program import own_copy
from ..support.pytrees import HoldsFunctions
from ..support.tracing import Numbers, detach, eagerly, is_abstract
from .laws import Equations, State
from .system import System, bind, outline_of, recorded


class Planar(HoldsFunctions, eqx.Module):
    """A pattern that is flat in every direction but x_1, along which it moves."""

    system: System
    params: Any
    equations: Equations

    @property
    def left(self) -> State:
        """The state at x_1 = -infinity."""
        return own_copy(self.equations.left)

    @property
    def right(self) -> State:
        """The state at x_1 = +infinity."""
        return own_copy(self.equations.right)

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
    return _with_system(pattern, outline_of(pattern.system))


def with_recorded_functions(pattern: Pattern) -> Pattern:
    """This undoes `without_functions`."""
    return _with_system(pattern, recorded(pattern.system, pattern.equations.program, pattern.params))


def _with_system(pattern: Pattern, system: System) -> Pattern:
    other = copy.copy(pattern)
    vars(other).update(system=system)
    return other


def checked_state(name: str, value: Any) -> Numbers:
    if callable(value):
        raise InputError(f"{name} must be a constant state, not a function. Periodic waves are not supported.")
    state = arguments.array(name, value)
    if state.ndim > 1 or not state.size:
        raise InputError(f"{name} must be a state of shape (n,), not {state.shape}.")
    return state.reshape(-1)


def equations_of(system: System, left: Any, right: Any, speed: Any, params: Any, *, is_wave: bool) -> Equations:
    left = checked_state("left", left)
    right = checked_state("right", right)
    if left.shape != right.shape:
        raise InputError(f"left has {left.size} components and right has {right.size}. Give both in full.")
    speed = arguments.scalar("speed", speed)
    with eagerly(left, right, speed, params):
        program = bind(system, left.size, params)
    if system.source is not None and not is_wave:
        raise InputError("this system has a source, so its fronts are not shocks. Use je.Wave(system, left, right).")
    return Equations(program, system.hyperbolic, left, right, speed, is_wave=is_wave)

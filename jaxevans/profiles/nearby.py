"""Profiles along a family of shocks: each starts from the one before it, on the same mesh.

A track calls the user's own function to build each shock, so the last profile cannot be passed as an argument. It is
kept in a `Memory`, which `solve_profile` consults inside a `remembering` block.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from ..equations.laws import Equations
from ..errors import ProfileError
from .collocation import Factors
from .conditions import first_pins
from .guesses import Ends
from .profile import Curve
from .refinement import Solution, refine
from .search import stretched

NEARBY = 0.3
"""How far the end states may have moved, relative to the jump."""


@dataclass
class Memory:
    equations: Equations | None = None
    curve: Curve | None = None
    factors: Factors | None = None
    """The Jacobian of the last profile on this mesh that was differentiated."""
    pieces: list[np.ndarray] | None = None
    """The edges of the pieces on which that profile's coefficients were resolved, as fractions of each half line."""
    value: float = 0.0
    """Of a wave's free parameter."""


_memory: ContextVar[Memory | None] = ContextVar("jaxevans_profile_memory", default=None)


@contextmanager
def remembering(memory: Memory) -> Iterator[None]:
    token = _memory.set(memory)
    try:
        yield
    finally:
        _memory.reset(token)


def current_memory() -> Memory:
    """Outside a `remembering` block it is empty."""
    return _memory.get() or Memory()


def remember(equations: Equations, curve: Curve, is_continued: bool, value: float = 0.0) -> None:
    if memory := _memory.get():
        memory.equations = equations
        memory.curve = curve
        memory.value = value
        if not is_continued:
            memory.factors = None
            memory.pieces = None


def memory_of(curve: Curve) -> Memory:
    """The memory that holds this very profile, or else an empty one."""
    memory = _memory.get()
    return memory if memory and memory.curve and memory.curve.edges is curve.edges else Memory()


def from_memory(equations: Equations, ends: Ends, phase: Mapping[int, float], rtol: float) -> Solution | None:
    """None unless a profile of the same system with nearby end states is remembered, and leads to this one."""
    memory = _memory.get()
    if not (memory and memory.equations and memory.curve) or memory.equations.program.code != equations.program.code:
        return None
    before = np.asarray(memory.curve.ends)
    if np.abs(np.stack([end.state for end in ends]) - before).max() > NEARBY * np.abs(before[1] - before[0]).max():
        return None
    try:
        with np.errstate(all="ignore"):
            pins = first_pins(ends, equations.hyperbolic, phase)
            return refine(equations, ends, stretched(memory.curve, ends), pins, rtol, factors=memory.factors)
    except ProfileError:
        return None

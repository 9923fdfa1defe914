"""Profiles along a family: each starts from the one before it, on the same mesh.

A track calls the user's own function to build each shock, so the last profile cannot be passed as an argument. It is
kept in a `Memory`, which `solve_profile` consults inside a `remembering` block.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..equations.planar import Planar
from .curves import Curve
from .refinement import Solution


@dataclass
class Memory:
    solution: Solution | None = None
    factors: Any = None
    """The Jacobian of the last profile on this mesh that was differentiated."""
    pieces: list[np.ndarray] | None = None
    """The edges of the pieces on which that profile's coefficients were resolved, as fractions of each half line."""
    only_poses: bool = False
    """Whether `solve_profile` is to raise `Posed` instead of solving."""


class Posed(BaseException):
    """It carries a shock or a wave out of a user's function that would go on to solve for its profile.

    A branch does that itself, and also where the function could not. It is no `Exception`, so nothing else catches it.
    """

    def __init__(self, pattern: Planar) -> None:
        self.pattern = pattern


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


def remember(solution: Solution, is_continued: bool) -> None:
    memory = current_memory()
    memory.solution = solution
    if not is_continued:
        memory.factors = None
        memory.pieces = None


def memory_of(curve: Curve) -> Memory:
    """The memory that holds this very profile, or else an empty one."""
    memory = current_memory()
    return memory if memory.solution and memory.solution.iterate.curve.edges is curve.edges else Memory()

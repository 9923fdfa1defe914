"""Profiles along a family: each starts from the one before it, on the same mesh.

A track calls the user's own function to build each shock, so the last profile cannot be passed as an argument. It is
kept in a `Memory`, which `solve_profile` consults inside a `remembering` block.

That function may solve for several profiles. Each goes on only from its own *forerunner*: the profile of the call
before that had much the same end states and the same guess. So the first call always heeds the user's guesses.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..equations.planar import Planar
from .curves import Curve, Samples
from .refinement import Solution

ALIKE = 0.3
"""Two guesses, or two pairs of end states, are much the same if they differ by less than this share of their range."""


@dataclass
class Remembered:
    """One profile. Until it is solved for, this holds what its forerunner has left."""

    ends: np.ndarray | None = None
    guess: Samples | None = None
    solution: Solution | None = None
    factors: Any = None
    """The Jacobian of the last profile on this mesh that was differentiated."""
    pieces: list[np.ndarray] | None = None
    """The edges of the pieces on which that profile's coefficients were resolved, as fractions of each half line."""


@dataclass
class Memory:
    before: list[Remembered] = field(default_factory=list)
    """The profiles of the last call of the user's function that succeeded, in order."""
    now: list[Remembered] = field(default_factory=list)
    """Those of the call in progress."""
    unclaimed: list[Remembered] = field(default_factory=list)
    """Those of the last call that are not yet the forerunner of any."""
    only_poses: bool = False
    """Whether `solve_profile` is to raise `Posed` instead of solving."""

    @property
    def solution(self) -> Solution | None:
        """From which the profile in progress may start."""
        return self.now[-1].solution if self.now else None

    @property
    def factors(self) -> Any:
        return self.now[-1].factors if self.now else None


class Posed(BaseException):
    """It carries a shock or a wave out of a user's function that would go on to solve for its profile.

    A branch does that itself, and also where the function could not. It is no `Exception`, so nothing else catches it.
    """

    def __init__(self, pattern: Planar) -> None:
        self.pattern = pattern


_memory: ContextVar[Memory | None] = ContextVar("jaxevans_profile_memory", default=None)


@contextmanager
def remembering(memory: Memory) -> Iterator[None]:
    """Around one call of the user's function."""
    memory.now = []
    memory.unclaimed = list(memory.before)
    token = _memory.set(memory)
    try:
        yield
        memory.before = memory.now
    finally:
        _memory.reset(token)


def current_memory() -> Memory:
    """Outside a `remembering` block it is empty."""
    return _memory.get() or Memory()


def recall(pattern: Planar, guess: Samples | None) -> bool:
    """Begin a profile, and say whether it has a forerunner."""
    memory = current_memory()
    equations = pattern.equations
    ends = np.stack([equations.left, equations.right])[list(equations.geometry.open_sides)]
    for index, old in enumerate(memory.unclaimed):
        if _are_guesses_alike(old.guess, guess) and _are_ends_alike(old, ends):
            del memory.unclaimed[index]
            memory.now.append(replace(old, ends=ends, guess=guess))
            return True
    memory.now.append(Remembered(ends, guess))
    return False


def _are_guesses_alike(old: Samples | None, new: Samples | None) -> bool:
    if old is None or new is None:
        return old is new
    if old.U.shape[1] != new.U.shape[1]:
        return False
    ranges = np.maximum(np.ptp(old.U, axis=0), np.ptp(new.U, axis=0))
    differences = abs(old._replace(is_smooth=False).interpolant()(new.x) - new.U).max(0)
    return bool((differences <= ALIKE * np.maximum(ranges, 1e-6 * ranges.max())).all())


def _are_ends_alike(old: Remembered, ends: np.ndarray) -> bool:
    if old.ends is None or old.ends.shape != ends.shape:
        return False
    if not len(ends):
        return True
    if old.solution is None:
        return False
    size = np.ptp(old.solution.iterate.curve.nodes[..., : ends.shape[1]], axis=(0, 1)).max()
    return bool(abs(ends - old.ends).max() <= ALIKE * size)


def remember(solution: Solution, is_continued: bool) -> None:
    for latest in current_memory().now[-1:]:
        latest.solution = solution
        if not is_continued:
            latest.factors = None
            latest.pieces = None


def memory_of(curve: Curve) -> Remembered:
    """What is remembered of this very profile. It may be nothing."""
    for remembered in current_memory().now[::-1]:
        if remembered.solution and remembered.solution.iterate.curve.edges is curve.edges:
            return remembered
    return Remembered()

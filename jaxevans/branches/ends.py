"""Why a branch ends: as a record, and as the sentence that is made from it."""

from enum import Enum
from typing import Any, NamedTuple


class Cause(Enum):
    """The value of each is its phrase. That takes the details of an `Obstacle`, and the place of an `BranchEnd`."""

    # The walk is over.
    BOUND = "it reaches the bound {place}"
    CLOSED = "the branch is closed: it returns to its start"
    INTERRUPTED = "it was interrupted"
    TOO_MANY_STEPS = "it is given up after {steps} steps, at {place}"
    STALLED = "the profile is lost at {place}: {error}"

    # The profile fades.
    FLATTENS = "it shrinks towards a constant state"
    WIDENS = "it grows ever wider"
    JUMP_VANISHES = "its jump shrinks to nothing"

    # The equations change.
    FAMILY_ENDS = "the family ends: {error}"
    END_STATE_GROWS = "essential spectrum crosses the imaginary axis, so an end state becomes unstable"
    MODES_CHANGE = "essential spectrum passes through lam = 0: the modes that decay at the ends go from {old} to {new}"
    SONIC = "the {side} state turns sonic: a characteristic there travels with the wave"
    TYPE_CHANGES = "the type of the shock changes from {old} to {new}, as a characteristic changes its side"
    ENTROPY_FAILS = "the type of the shock changes, and it violates the entropy condition"


EXPECTED = (Cause.BOUND, Cause.CLOSED)
"""Any other cause stops a branch early."""
FADING = (Cause.FLATTENS, Cause.WIDENS, Cause.JUMP_VANISHES)
OF_THE_WALK = (*EXPECTED, Cause.INTERRUPTED, Cause.TOO_MANY_STEPS, Cause.STALLED)
ESSENTIAL = (Cause.END_STATE_GROWS, Cause.MODES_CHANGE)
"""With these, essential spectrum reaches the imaginary axis. That is an event of the branch too."""


class Obstacle(NamedTuple):
    """A change of the equations that no profile of the branch can pass."""

    cause: Cause
    details: dict[str, Any] | None = None


class BranchEnd(NamedTuple):
    """Where a walk along a branch has stopped, and why."""

    cause: Cause
    parameter: float
    details: dict[str, Any] | None = None
    beyond: Obstacle | None = None
    """What a profile that fades is heading for, if that is known."""


def describe(end: BranchEnd, name: str) -> str:
    """The entry of `Branch.reasons`, for a parameter of this name."""
    place = f"{name} = {end.parameter:.8g}"
    phrase = _phrase(end, place)
    if end.cause in OF_THE_WALK:
        return phrase
    if end.cause not in FADING:
        return f"at {place}, {phrase}"
    lost = f"the profile is lost near {place}: {phrase}"
    return f"{lost}. Just beyond, {_phrase(end.beyond, place)}" if end.beyond else lost


def _phrase(record: BranchEnd | Obstacle, place: str) -> str:
    return record.cause.value.format(place=place, **(record.details or {}))

"""Continuation: following a curve of solutions in steps whose length adapts.

A *step* predicts a point from the tangent, and corrects it by Newton's method. It raises if it fails, or if it may have
left the curve. Then it is tried again, shorter. Hugoniot curves, profiles, zeros and boundaries each bring a step.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from ..errors import ConvergenceError, JaxEvansError

Point = TypeVar("Point")


class Lengths(NamedTuple):
    """Of the steps, in the units that the step itself uses."""

    first: float
    longest: float
    shortest: float
    """A curve that needs shorter steps has met an obstacle."""
    growth: float = 1.5
    """After a success. It is below `shrinkage`, so that a length that has failed is not tried again at once."""
    shrinkage: float = 3.0


class StalledError(ConvergenceError):
    """Even the shortest step has failed. `failures` holds the errors of all the steps that did, the latest last."""

    def __init__(self, failures: list[JaxEvansError]) -> None:
        super().__init__(str(failures[-1]))
        self.failures = failures


def follow(step: Callable[[Point, float], Point], point: Point, lengths: Lengths) -> Iterator[Point]:
    """The points after this one, for as long as they are asked for. `step` takes a point and a length."""
    length = lengths.first
    failures: list[JaxEvansError] = []
    while True:
        try:
            point = step(point, length)
        except JaxEvansError as error:
            failures.append(error)
            length /= lengths.shrinkage
            if length < lengths.shortest:
                raise StalledError(failures) from error
        else:
            length = min(lengths.growth * length, lengths.longest)
            yield point


class Smoothness(NamedTuple):
    """What a step must keep to, since a larger change might be a jump to another curve."""

    drift: float
    """The largest distance from the prediction to the corrected point, relative to the length of the step."""
    cosine: float
    """The smallest cosine between the old and the new tangent."""

    def require(self, drift: float, cosine: float) -> None:
        if not (drift <= self.drift and cosine >= self.cosine):
            raise ConvergenceError("the curve bends too sharply to be followed")


def last_inside(is_inside: Callable[[float], bool], inside: float, outside: float, tolerance: float) -> float:
    """By bisection: a place where the test holds, within the tolerance of one where it does not."""
    while abs(outside - inside) > tolerance:
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if is_inside(middle) else (inside, middle)
    return inside

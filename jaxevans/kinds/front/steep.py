"""The domain of a *steep* front, whose tail on one side lacks its slowest mode. That is what fixes its speed."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg

from ...equations.laws import Equations, at_ends
from ...errors import ProfileError
from ...profiles.curves import Curve
from ...profiles.line import INWARDS, AtInfinity, EndState, LineDomain
from ...support.pytrees import pytree, static
from ...support.tracing import AnyArray, Numbers, array_module

EMPHASIS = 1e5
LENIENCY = 1e4
"""A steep front lacks a mode, which would be tiny where the mesh ends. So defects in that tail count as much more as
the mode has decayed, up to the first factor. And the mesh ends where the tail is larger than usual by the second, since
rounding would hide the mode further out."""
STEEP_DIFFERENCE = 3e-4
"""The speed of a steep front shows only in its tiny tail, where rounding would swamp a shorter difference."""


class Lacking(NamedTuple):
    """The mode that a steep front lacks, in V. How it turns with the parameters is what moves the front's speed."""

    flow: Float[AnyArray, "2*n 2*n"]
    vector: Float[AnyArray, " 2*n"]
    dual: Float[AnyArray, " 2*n"]
    resolvent: Float[AnyArray, "2*n 2*n"]

    @classmethod
    def of(cls, flow: np.ndarray, rate: float) -> "Lacking":
        rates, duals, vectors = linalg.eig(flow, left=True)
        mode = np.argmin(abs(rates - rate))
        vector, dual = vectors[:, mode].real, duals[:, mode].real
        dual = dual / (dual @ vector)
        return cls(flow, vector, dual, np.linalg.inv(rate * (np.eye(len(flow)) + np.outer(vector, dual)) - flow))

    def turned(self, equations: Equations, side: int, deviation: Numbers) -> Numbers:
        """A deviation from the end state, with as much of this mode as it has, to first order, for these equations."""
        change = at_ends(equations).at(side).flow(equations.hyperbolic) - self.flow
        return deviation + self.vector * (self.dual @ change @ self.resolvent @ deviation)


@pytree
class SteepEnds:
    """The `EndConditions` of a steep front."""

    at_infinity: AtInfinity
    lacking: Lacking
    rate: Float[AnyArray, ""]
    """At which the lacking mode decays."""
    side: int = static()

    def defects(
        self, equations: Equations, edges: Numbers, nodes: Numbers, flux: Numbers, source: Numbers
    ) -> tuple[Numbers, Numbers]:
        deviations = self.at_infinity.deviations(equations, nodes, flux)
        deviations[self.side] = self.lacking.turned(equations, self.side, deviations[self.side])
        return self.at_infinity.weighed(deviations, source)

    def jacobian(self, equations: Equations, nodes: Numbers) -> tuple[Numbers, Numbers]:
        return self.at_infinity.jacobian(equations, nodes)

    def sums(self, edges: Numbers) -> None:
        return None

    def emphasis(self, edges: Numbers) -> Float[AnyArray, " M"]:
        xp = array_module(self, edges)
        distances = edges[:-1] if self.side else -edges[1:]
        return xp.exp(xp.clip(self.rate * distances, 0, np.log(EMPHASIS)))


def no_longer_pushed(equations: Equations) -> ProfileError:
    return ProfileError(f"the front is no longer pushed at the speed {float(equations.speed):g}: it is pulled")


class SteepLine(LineDomain):
    def __init__(self, equations: Equations, left: EndState, right: EndState, side: int) -> None:
        """On this side, the `floor` of the end state is the rate of the mode that is lacking."""
        super().__init__(left, right)
        self.side = side
        self.leniency[side] = LENIENCY
        flow = at_ends(equations).at(side).flow(equations.hyperbolic)
        try:
            self.lacking = Lacking.of(flow, INWARDS[side] * self.ends[side].floor)
        except np.linalg.LinAlgError as error:  # the mode has merged with the next
            raise no_longer_pushed(equations) from error

    def boundary(self, curve: Curve, scales: np.ndarray, length: float) -> SteepEnds:
        at_infinity = self.at_infinity(scales, length)
        at_infinity.rows[self.side] *= EMPHASIS
        return SteepEnds(at_infinity, self.lacking, np.array(self.ends[self.side].floor), self.side)

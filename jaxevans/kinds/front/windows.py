"""The search for the weights that remove growth on one end state.

Here a weight counts *outwards*: it is the rate of decay towards that end which it asks of a perturbation. The growth
that is left is a convex function of it. So the weights that leave none form an interval, the *window*.

If no one weight serves, each group of equations/groups.py gets its own. A group that acts on another needs at least the
other's weight, less the rate at which that coupling decays along the profile.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...equations.groups import split
from ...equations.laws import Equations
from ...equations.plane_waves import PlaneWaves, Subsystem

WEIGHTS = np.sinh(np.linspace(-1, 1, 25) * np.arcsinh(100)) / 25
"""The first that are tried, relative to the natural wave number of a state."""
NEUTRAL = 1e-11
"""Growth below this share of the natural lam is none."""
MARGIN = 0.01
"""A weight stays short of any that makes the equations ill-posed by this share."""
MOST_XI = 4
"""The weights are chosen at no more than this many of the listed xi."""


def some_xi(equations: Equations, listed: np.ndarray | None) -> np.ndarray:
    """At which the weights are chosen. A verdict then checks all the others."""
    if listed is None:
        return np.zeros((1, equations.dim - 1))
    stride = len(listed) // MOST_XI + 1
    return listed[::stride]


class Best(NamedTuple):
    weight: float
    growth: float


class WeightedGrowth:
    """That of the plane waves on an end state as a function of the weight, over a natural lam."""

    def __init__(
        self, equations: Equations, side: int, listed: np.ndarray | None, subsystem: Subsystem | None = None
    ) -> None:
        self.sign = 2 * side - 1
        self._at_each_xi = [PlaneWaves(equations, side, xi, subsystem) for xi in some_xi(equations, listed)]
        self._first = self._at_each_xi[0]

    def __call__(self, weight: float) -> float:
        if not self._first.evolves:
            return -1.0
        fastest = [waves.fastest(self.sign * weight) for waves in self._at_each_xi]
        return max(lam.real for _, lam in fastest) / self._first.scale

    @cached_property
    def well_posed(self) -> tuple[float, float]:
        """The least and the largest weight with which the equations are well-posed."""
        lowest, highest = np.sort([self.sign * np.array(waves.well_posed_weights) for waves in self._at_each_xi]).T
        return float(lowest.max()), float(highest.min())

    @cached_property
    def tried(self) -> np.ndarray:
        """Rising weights, between which the search stays."""
        furthest = self._first.wave_number * WEIGHTS[-1]
        inwards, outwards = np.minimum(furthest, (1 - MARGIN) * np.abs(self.well_posed))
        return WEIGHTS / WEIGHTS[-1] * np.where(WEIGHTS > 0, outwards, inwards)

    @cached_property
    def unweighted(self) -> float:
        return self(0.0)

    @cached_property
    def best(self) -> Best:
        """The weight that moves the essential spectrum furthest. It is 0 if none moves it."""
        from scipy.optimize import minimize_scalar

        weights = self.tried
        index = int(np.argmin(list(map(self, weights))))
        bounds = weights[max(index - 1, 0)], weights[min(index + 1, len(weights) - 1)]
        best = minimize_scalar(self, bounds=bounds, method="bounded", options={"xatol": 1e-10 * weights[-1]})
        if best.fun > self.unweighted - NEUTRAL:
            return Best(0.0, self.unweighted)
        return Best(float(best.x), float(best.fun))

    def window(self, share: float) -> tuple[float, float]:
        """Where at least this share of the best damping is left. For a constraint, the poles are this share away."""
        from scipy.optimize import brentq

        if not self._first.evolves:
            lowest, highest = self.well_posed
            return (1 - share) * lowest, (1 - share) * highest
        if self.best.growth > -NEUTRAL:
            return self.best.weight, self.best.weight
        level = share * self.best.growth
        ends = []
        for limit, pole in zip(self.tried[[0, -1]], self.well_posed):
            if self(limit) > level:
                end = brentq(lambda weight: self(weight) - level, self.best.weight, limit, rtol=1e-6, xtol=1e-300)
            else:
                end = min(limit, (1 - share) * pole, key=abs)
            ends.append(end)
        return min(ends[0], self.best.weight), max(ends[1], self.best.weight)


def one_weight(growth: WeightedGrowth, decay: float) -> Best:
    """For all unknowns. An end that is damped needs none. Where it costs little, a tail with this rate of decay stays
    in the space."""
    if growth.unweighted < -NEUTRAL:
        return Best(0.0, growth.unweighted)
    best = growth.best
    excludes_the_tail = best.weight > (1 - MARGIN) * decay
    if excludes_the_tail and best.growth < -NEUTRAL:
        milder = Best(decay / 2, growth(decay / 2))
        if milder.growth < best.growth / 20:
            return milder
    return best


class Groups:
    """Those of one end state. The derivatives of an unknown, and the parts of a complex one, stay together."""

    def __init__(self, equations: Equations, side: int, listed: np.ndarray | None, owners: np.ndarray) -> None:
        """`owners` numbers the user's unknown that each component of U belongs to."""
        self.equations = equations
        self.side = side
        self.listed = listed
        # A coupling may act only on waves that vary along the front.
        xi = np.full(equations.dim - 1, PlaneWaves(equations, side).wave_number)
        self.unknowns, acts_on = PlaneWaves(equations, side, xi).influence
        """The component of U that each equation determines."""
        is_same = owners[self.unknowns, None] == owners[self.unknowns]
        splitting = split(acts_on | is_same)
        self._members = splitting.members
        self.count = len(splitting.members)
        self.of_rows = splitting.labels
        self.of_unknowns = self.of_rows[np.argsort(self.unknowns)]
        self.drives = splitting.drives
        """Whether the first acts on the second on this state."""

    @cached_property
    def growths(self) -> list[WeightedGrowth]:
        subsystems = [Subsystem(rows, self.unknowns[rows]) for rows in self._members]
        return [WeightedGrowth(self.equations, self.side, self.listed, subsystem) for subsystem in subsystems]

    def nearest_weights(
        self, share: float, decays: Float[np.ndarray, "groups groups"], given: np.ndarray | None = None
    ) -> np.ndarray | None:
        """One for each group, within its `window` and as near to the others as that allows. None if there are none.

        `decays` holds how far the weight of the second may exceed that of the first. The windows are widened to
        `given` weights, which must leave no growth.
        """
        if any(growth.best.growth > NEUTRAL for growth in self.growths):
            return None
        lowest, highest = np.array([growth.window(share) for growth in self.growths]).T
        wished = lowest.max()
        if given is not None:
            lowest, highest = np.minimum(lowest, given), np.maximum(highest, given)
            wished = given.max()
        weights = np.minimum(wished, highest)
        allowed = np.where(self.drives, 0.0, decays)
        for _ in range(self.count):
            weights = (weights[:, None] + allowed).min(0)
        return weights if (weights >= lowest).all() else None

    def leaves_no_growth(self, weights: np.ndarray) -> bool:
        for growth, weight in zip(self.growths, weights):
            lowest, highest = growth.well_posed
            if not (lowest < weight < highest and growth(weight) < NEUTRAL):
                return False
        return True

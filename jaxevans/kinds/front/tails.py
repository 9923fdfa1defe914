"""How a profile, and the couplings between its unknowns, decay towards the end states."""

import numpy as np
from jaxtyping import Float

from ...equations.dispersion import ROUNDING, spatial_modes, without_added
from ...equations.laws import Equations, at_ends
from ...equations.linearisation import Linearisation
from ...equations.plane_waves import Subsystem
from ...profiles.profile import Profile
from ...support.tracing import detach

TAIL = (1e-4, 1e-7)
"""A profile's rate of decay is measured between these distances from its end state, relative to the largest."""
NEGLIGIBLE = 1e-14
"""A weighted coupling below this share of its size at the front is not followed further."""


def steep_side(profile: Profile) -> int | None:
    """That on which it lacks its slowest mode, if any. The geometry of a wave with a jump has no such side."""
    return getattr(profile.geometry, "steep", None)


def _from_the_end(side: int, values: np.ndarray) -> np.ndarray:
    """Values at rising x, in their order from the left end (0) or from the right end (1)."""
    return values if side == 0 else values[::-1]


def tail_rates(profile: Profile) -> Float[np.ndarray, " 2"]:
    """At which it is seen to tend to its left and to its right state. They are infinite where it is constant.

    A slower mode may still hide beneath that tail.
    """
    return np.array([seen_rate(profile, side, np.arange(profile.shock.equations.n)) for side in (0, 1)])


def seen_rate(profile: Profile, side: int, components: np.ndarray) -> float:
    """The same for some components of U, on one side."""
    curve = detach(profile.curve)
    x, V, _ = curve.samples()
    outwards = _from_the_end(side, (2 * side - 1) * x)
    distances = abs(V - curve.ends[side])[:, components].max(1)
    # From the far end inwards, the largest distance so far rises although the tail may oscillate.
    envelope = np.maximum.accumulate(_from_the_end(side, distances)) / (distances.max() or 1.0) + 1e-300
    inner, outer = np.interp(np.log(TAIL), np.log(envelope), outwards)
    return float(np.log(TAIL[0] / TAIL[1]) / (outer - inner)) if outer > inner else np.inf


def slowest_mode(equations: Equations, side: int, subsystem: Subsystem, is_steep: bool) -> float:
    """The least rate of decay that these equations allow a profile. A steep front lacks the slowest of all."""
    rates = _decay_rates(equations, side, subsystem)
    if is_steep and len(rates):
        every = np.arange(equations.n)
        lacking = _decay_rates(equations, side, Subsystem(every, every))[0]
        if np.isclose(rates[0], lacking, rtol=1e-7, atol=0):
            rates = rates[1:]
    return float(rates.min(initial=np.inf))


def error_of_steep_tail(profile: Profile) -> float:
    """What is left of the mode that a steep front lacks, as D feels it at the origin. It is 0 for other profiles.

    The mesh ends with a linear condition, which misses the square of the tail. The nearer the two rates, the more that
    counts, and so does any other error.
    """
    side = steep_side(profile)
    if side is None:
        return 0.0
    equations, curve = detach((profile.shock.equations, profile.curve))
    every = np.arange(equations.n)
    lacking, steep = _decay_rates(equations, side, Subsystem(every, every))[:2]
    distances = abs(curve.samples().U - curve.ends[side])[:, : equations.n].max(1)
    of_the_end = (distances[-side] / distances.max()) ** (2 - lacking / steep)
    return float(max(of_the_end, detach(profile.error) * lacking / (steep - lacking)))


def _decay_rates(equations: Equations, side: int, subsystem: Subsystem) -> np.ndarray:
    """Rising."""
    end = subsystem.of(at_ends(equations).at(side))
    rates = spatial_modes(end, int((subsystem.rows < equations.hyperbolic).sum())).rates
    decays = (1 - 2 * side) * without_added(rates, equations).real
    return np.sort(decays[decays > 0])


def rows_of_W(equations: Equations) -> np.ndarray:
    """The equation that each component of W belongs to. Each has its flux there, and a viscous one its z."""
    return np.append(np.arange(equations.n), np.arange(equations.hyperbolic, equations.n))


class Couplings:
    """The entries of A along a profile, each relative to its largest size."""

    def __init__(self, profile: Profile) -> None:
        equations, curve = detach((profile.shock.equations.moved(weight=None), profile.curve))
        self.rows = rows_of_W(equations)
        self.x = curve.samples().x
        sizes = abs(Linearisation(equations, curve).terms(self.x))
        largest = sizes.max(0)
        is_felt = largest > ROUNDING * np.minimum(largest.max(2, keepdims=True), largest.max(1, keepdims=True))
        self.is_coupled = is_felt.any(0)
        self.shares = (sizes / np.where(is_felt, largest, np.inf)).max(1)

    def _tail(self, side: int) -> tuple[np.ndarray, np.ndarray]:
        """Falling distances from x = 0, and the logarithm of the largest share of each entry from there outwards."""
        distances = _from_the_end(side, (2 * side - 1) * self.x)
        is_on_side = distances > 0
        envelope = np.maximum.accumulate(_from_the_end(side, self.shares)[is_on_side])
        # An entry that rounds to 0 in the tail is known no better than its last value, or than rounding.
        least = np.where(envelope > 0, envelope, np.inf).min(0)
        envelope = np.maximum(envelope, np.minimum(least, np.finfo(float).eps))
        return distances[is_on_side], np.where(self.is_coupled, np.log(envelope), -np.inf)

    def decays(self, side: int, groups: np.ndarray, error: float) -> Float[np.ndarray, "groups groups"]:
        """The largest rate by which the action of the first group on the second can be multiplied, if it is still to
        fall to this error. `groups` holds that of each equation."""
        distances, logarithms = self._tail(side)
        of_entries = np.maximum(((np.log(error) - logarithms) / distances[:, None, None]).max(0), 0)
        members = [groups[self.rows] == group for group in range(groups.max() + 1)]
        return np.array([[of_entries[np.ix_(second, first)].min() for second in members] for first in members])

    def reach(self, side: int, weights: Float[np.ndarray, " n"]) -> tuple[float, float]:
        """The distance at which the entries that these outward weights magnify are least, and their share there."""
        distances, logarithms = self._tail(side)
        differences = weights[self.rows, None] - weights[self.rows]
        weighted = (logarithms + differences * distances[:, None, None])[:, (differences > 0) & self.is_coupled]
        if not weighted.size:
            return float(distances[0]), 0.0
        largest = np.maximum(weighted.max(1), np.log(NEGLIGIBLE))
        place = np.flatnonzero(largest == largest.min())[-1]
        return float(distances[place]), float(np.exp(largest[place]))

"""Where a wave with walls can have eigenvalues: where its frozen equations leave room, and where a wall makes some.

A wall does so by itself if the frozen wall has one. Two walls also do so together, if a wave that goes to and fro
between them comes back stronger.

The frozen wall's determinant is a pure power once one term leads each condition. So the search goes well beyond the
frequency at which the weakest term could overtake the strongest.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ...equations.frames import transverse_unit
from ...equations.pencils import flux_exponents
from ...equations.scales import power_of_two, state_units
from ...errors import ConvergenceError
from ...numerics.linalg import solve
from ...stability.cutoffs import Cutoffs
from ...stability.slices import OFF_AXIS
from ...subspaces.survey import sample
from .bound import each_wall, factors_along, linearised_on
from .frozen import FrozenWall, Turns, at_frequency, sorted_modes

RING = 4.0
"""The ratio of the two radii of a half ring. In |xi| the steps are half that."""
FEWEST_RINGS = 6
"""Beyond the natural size of lam, if all terms of the conditions are alike in size."""
INNER_RINGS = 8
"""Within it, at a xi where no plane wave grows."""
WITHIN_ROUNDING = 1e6
"""Much further beyond the natural lam of a xi, rounding errors make false zeros."""
NO_TERM = 1e-12
"""A term that is below this share of the largest in its condition is rounding error."""
NO_RATE = 1e-5
"""So is a rate in x below this share of the largest. Rounding splits a double one by about 1e-8."""
FEWEST_ANGLES = 6
NEARLY_RIGHT = 0.4999 * np.pi
"""The rings keep just off the imaginary axis, where a mode may be neutral."""
SHARP_TURN = np.pi / 2
"""If the determinant turns this much along an edge on that axis, a zero lies beside it, and may be unstable."""
WAVELIKE = 0.1
"""A mode can make a round trip if its rate has a real part below this share of its modulus."""
AMPLIFIED = 1.01
"""The gain of a round trip that counts as growth."""
STATIONS = 17
"""At which the equations are frozen on that trip."""


class WallCutoffs(Cutoffs):
    def __init__(self, problem: Any) -> None:
        super().__init__(problem)
        linearisation = problem.linearisation
        rows = enumerate(problem.solver.coefficients.rows)
        self.walls = [FrozenWall.of(linearisation, side, C) for side, C in rows if C is not None and C.shape[1]]
        self._transverse_unit = transverse_unit(linearisation.equations)
        self._wall_radii: dict[bytes, float] = {}

    @cached_property
    def _spread(self) -> float:
        """The largest ratio of two terms of one of the user's conditions, in natural units."""
        problem = self.problem
        equations = problem.linearisation.equations
        k = problem.wave_number / self._transverse_unit
        frequency = np.array([problem.scale, *[problem.wave_number] * problem.transverse])
        sizes = np.prod(frequency ** flux_exponents(problem.transverse), 1)
        units = state_units(equations)
        spread = 1.0
        for side, wall in each_wall(equations):
            h = linearised_on(equations, problem.linearisation.curve, side)
            terms = [*(sizes[:, None, None] * factors_along(equations, h)), k * h.in_slope(equations.speed)]
            for row in np.hstack(abs(np.array(terms)) * units)[: wall.count]:
                spread = max(spread, row.max() / row[row > NO_TERM * row.max()].min())
        return spread

    @cached_property
    def _order(self) -> float:
        """The rates of short plane waves grow like this power of k."""
        k = self.waves.wave_numbers[1] * np.outer([100, 200], np.eye(self.waves.dim)[0])
        low, high = abs(self.waves.rates(np.array(0), k)).max(1)
        return max(float(np.log2(high / low)), 1.0)

    def _ring_radii(self, xi: np.ndarray, inner_rings: int) -> np.ndarray:
        """They go up from the cut-off of the frozen equations, and so many down."""
        frozen = super().radius(xi)
        size = float(np.linalg.norm(xi))
        oblique = np.append(size / self._transverse_unit, xi)
        natural = max(frozen, abs(self.waves.rates(np.array(0), oblique)).max()) if size else frozen
        reach = self._spread**self._order
        if reach > 1:  # terms with derivatives along the wall gain on the others as xi grows
            reach = max(reach, min(reach * (size / self.problem.wave_number) ** self._order, WITHIN_ROUNDING))
        furthest = natural * reach
        count = FEWEST_RINGS + int(np.ceil(np.log(furthest / frozen) / np.log(RING)))
        return frozen * RING ** np.arange(-inner_rings, count + 1)

    @cached_property
    def _least_xi(self) -> np.ndarray:
        """It stands for all smaller xi. It is 0, unless some modes neither grow nor decay there at any lam.

        Those of a pressure are exp(+-|xi| x). Between two walls they hardly change below the smallest natural |xi|.
        """
        zero = np.zeros(self.problem.transverse)
        if len(self.walls) < 2:
            return zero
        rates, _ = sorted_modes(at_frequency(self.walls[0].A, (1 + 1j) * self.problem.scale, zero), 1)
        is_neutral = abs(rates) < NO_RATE * abs(rates).max()
        return self.lowest * np.eye(1, len(zero))[0] if is_neutral.any() else zero

    @cached_property
    def on_axis(self) -> float:
        return self._outward(power_of_two(self.problem.scale), self._least_xi)

    def radius(self, xi: np.ndarray) -> float:
        """The walls are asked at the next power of 2 in |xi| to either side."""
        xi = max(xi, self._least_xi, key=np.linalg.norm)
        size = float(np.linalg.norm(xi))
        rungs = np.exp2([np.floor(np.log2(size)), np.ceil(np.log2(size))]) / size if size else np.ones(1)
        return max(super().radius(xi), *(self._radius_of_walls(rung * xi) for rung in rungs))

    def largest_size(self, direction: np.ndarray) -> float:
        frozen = super().largest_size(direction)
        if self.is_conservative:
            return frozen
        sizes = frozen * 2.0 ** np.arange(FEWEST_RINGS + np.log2(self._spread))
        has_zero = [self._has_zero(size * direction) for size in sizes]
        if has_zero[-1]:
            raise ConvergenceError(
                f"a wall carries growing waves however short they are, up to |xi| = {sizes[-1]:.3g}. So its conditions "
                "seem ill-posed. Check their signs, or give max_xi."
            )
        return float(max(4 * sizes[has_zero], default=frozen))

    def _radius_of_walls(self, xi: np.ndarray) -> float:
        key = xi.astype(np.float32).tobytes()
        if key not in self._wall_radii:
            radii = self._ring_radii(xi, 0)
            is_open = self._gains(radii, xi)[:-1] > AMPLIFIED
            for wall in self.walls:
                is_open |= _rings_with_zeros(self._turns(wall, radii, xi))
            radius = float(2 * radii[1:][is_open].max(initial=0))
            if is_open[-1] or radius > self.problem.largest_frequency * self.problem.scale:
                raise ConvergenceError(
                    f"the walls leave room for eigenvalues up to |lam| = {radius:.3g}. Give a radius."
                )
            self._wall_radii[key] = radius
        return self._wall_radii[key]

    def _has_zero(self, xi: np.ndarray) -> bool:
        """Whether a frozen wall has an eigenvalue with Re lam >= 0, at a xi where no plane wave grows."""
        radii = self._ring_radii(xi, INNER_RINGS)
        return any(_rings_with_zeros(self._turns(wall, radii, xi)).any() for wall in self.walls)

    @np.errstate(all="ignore")
    def _turns(self, wall: FrozenWall, radii: np.ndarray, xi: np.ndarray) -> Turns:
        angles = np.linspace(-NEARLY_RIGHT, NEARLY_RIGHT, FEWEST_ANGLES + 2 * (wall.count // 3))
        return wall.turns(np.outer(radii, np.exp(1j * angles)), xi)

    @cached_property
    def _stations(self) -> tuple[np.ndarray, np.ndarray]:
        """Their x, and the terms of A there."""
        edges = self.problem.linearisation.curve.edges
        x = np.interp(np.linspace(0, len(edges) - 1, STATIONS), np.arange(len(edges)), edges)
        return x, sample(self.problem.linearisation, x)

    @np.errstate(all="ignore")
    def _gains(self, radii: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """Of a round trip between two walls at each |lam| on the imaginary axis. Diffusion alone leaves none."""
        spectrum = self.problem.setting.spectrum
        has_waves = self.problem.linearisation.equations.hyperbolic or (spectrum and spectrum.is_on_axis)
        if len(self.walls) < 2 or not has_waves:
            return np.zeros(len(radii))
        left, right = self.walls
        k = left.count
        lam = np.outer([1j, -1j], radii) + OFF_AXIS * self.problem.scale
        x, terms = self._stations
        rates, vectors = sorted_modes(np.array([at_frequency(station, lam, xi) for station in terms]), 1)
        is_wave = abs(rates.real) < WAVELIKE * abs(rates)
        can_return = (is_wave[..., :k].any(-1) & is_wave[..., k:].any(-1)).all(0)
        if not can_return.any():
            return np.zeros(len(radii))
        # Modes of one group mix from one station to the next, but the strain is too small for the two groups to.
        decays = np.exp(-abs(rates.real).T * np.gradient(x) * np.r_[0.5, np.ones(STATIONS - 2), 0.5]).T
        trip = left.reflection(lam, xi, vectors[0]) * decays[0, ..., :k, None] * decays[0, ..., None, k:]
        for old, new, decay in zip(vectors, vectors[1:], decays[1:]):
            rightwards = solve(new, old)[..., :k, :k]
            leftwards = solve(old, new)[..., k:, k:]
            trip = decay[..., :k, None] * (rightwards @ trip @ leftwards) * decay[..., None, k:]
        trip = trip @ right.reflection(lam, xi, np.roll(vectors[-1], -k, -1))
        gains = abs(np.linalg.eigvals(np.nan_to_num(trip))).max(-1)
        return np.where(can_return, gains, 0).max(0)


def _rings_with_zeros(turns: Turns) -> np.ndarray:
    """By the argument principle. A ring whose turns are not finite counts as one."""
    arcs = turns.anticlockwise.sum(1)
    below, above = turns.outwards[:, 0], turns.outwards[:, -1]
    windings = below + arcs[1:] - above - arcs[:-1]
    return ~((abs(windings) < np.pi) & (abs(below) < SHARP_TURN) & (abs(above) < SHARP_TURN))

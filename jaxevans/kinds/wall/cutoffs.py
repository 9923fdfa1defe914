"""Where a wave with walls can have eigenvalues: where its frozen equations leave room, and where a wall makes some.

A wall does so by itself if the frozen wall has one. Two walls also do so together, if a wave that goes to and fro
between them comes back stronger.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ...errors import ConvergenceError
from ...stability.cutoffs import Cutoffs
from ...stability.slices import OFF_AXIS
from ...subspaces.survey import sample
from .frozen import FrozenWall, Turns, at_frequency, sorted_modes

RADII = 4.0 ** np.arange(15)
"""Of the half rings that are searched, relative to the cut-off of the frozen equations."""
INNER_RADII = 4.0 ** np.arange(-8, 0)
"""Likewise, beyond the cut-off in xi, where no plane wave grows."""
SIZES = 2.0 ** np.arange(11)
"""Of the xi that are searched, relative to that cut-off."""
FEWEST_ANGLES = 6
NEARLY_RIGHT = 0.4999 * np.pi
"""The rings keep just off the imaginary axis, where a mode may be neutral."""
SHARP_TURN = np.pi / 2
"""If the determinant turns this much along an edge on that axis, a zero lies beside it, and may be unstable."""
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
        self._wall_radii: dict[tuple[float, ...], float] = {}

    def radius(self, xi: np.ndarray) -> float:
        """The walls are asked at the next power of 2 in |xi| to either side."""
        size = float(np.linalg.norm(xi))
        if size < self.lowest:
            rungs = [0 * xi]
        else:
            rungs = [rung * xi / size for rung in np.exp2([np.floor(np.log2(size)), np.ceil(np.log2(size))])]
        return max(super().radius(xi), *map(self._radius_of_walls, rungs))

    def largest_size(self, direction: np.ndarray) -> float:
        frozen = super().largest_size(direction)
        if self.is_conservative:
            return frozen
        has_zero = [self._has_zero(size * direction) for size in frozen * SIZES]
        if has_zero[-1]:
            raise ConvergenceError(
                f"a wall carries growing waves up to |xi| = {frozen * SIZES[-1]:.3g}, so its conditions may be "
                "ill-posed. Give max_xi."
            )
        return float(max(4 * frozen * SIZES[has_zero], default=frozen))

    def _radius_of_walls(self, xi: np.ndarray) -> float:
        key = tuple(xi.round(12))
        if key not in self._wall_radii:
            radii = super().radius(xi) * RADII
            is_open = self._gains(radii, xi)[:-1] > AMPLIFIED
            for wall in self.walls:
                is_open |= _rings_with_zeros(self._turns(wall, radii, xi))
            if is_open[-1]:
                raise ConvergenceError(
                    f"the walls leave room for eigenvalues up to |lam| = {radii[-1]:.3g}. Give a radius."
                )
            self._wall_radii[key] = float(2 * radii[1:][is_open].max(initial=0))
        return self._wall_radii[key]

    def _has_zero(self, xi: np.ndarray) -> bool:
        """Whether a frozen wall has an eigenvalue with Re lam >= 0, at a xi where no plane wave grows."""
        radii = super().radius(xi) * np.append(INNER_RADII, RADII[:5])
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
        # Modes of one group mix from one station to the next, but the strain is too small for the two groups to.
        decays = np.exp(-abs(rates.real).T * np.gradient(x) * np.r_[0.5, np.ones(STATIONS - 2), 0.5]).T
        trip = left.reflection(lam, xi, vectors[0]) * decays[0, ..., :k, None] * decays[0, ..., None, k:]
        for old, new, decay in zip(vectors, vectors[1:], decays[1:]):
            rightwards = np.linalg.solve(new, old)[..., :k, :k]
            leftwards = np.linalg.solve(old, new)[..., k:, k:]
            trip = decay[..., :k, None] * (rightwards @ trip @ leftwards) * decay[..., None, k:]
        trip = trip @ right.reflection(lam, xi, np.roll(vectors[-1], -k, -1))
        return abs(np.linalg.eigvals(np.nan_to_num(trip))).max((0, 2))


def _rings_with_zeros(turns: Turns) -> np.ndarray:
    """By the argument principle. A ring whose turns are not finite counts as one."""
    arcs = turns.anticlockwise.sum(1)
    below, above = turns.outwards[:, 0], turns.outwards[:, -1]
    windings = below + arcs[1:] - above - arcs[:-1]
    return ~((abs(windings) < np.pi) & (abs(below) < SHARP_TURN) & (abs(above) < SHARP_TURN))

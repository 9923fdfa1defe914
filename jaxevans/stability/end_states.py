"""The essential spectrum of a verdict: the fastest plane wave that grows on an end state at infinity."""

import copy
from functools import cached_property

import numpy as np

from ..equations.dispersion import Dispersion, end_waves
from ..equations.essential import end_growth
from ..equations.frames import natural_frame
from ..equations.laws import Equations
from ..equations.thresholds import sides_with_a_kink
from .findings import EndWave

SMALLEST_K = 1e-5
"""Relative to the smallest natural wave number. The search comes this near to a peak at k = 0."""
SMALLEST_FREQUENCY = 1e-12
"""Relative to |lam|. A smaller Im lam is rounding error."""
SMALLEST_FREQUENCY_AT_REST = 1e-4
"""Relative to the natural lam. At k = 0, a smaller Im lam comes from the error in k."""


class EssentialGrowth:
    """On the open sides, at the listed xi or at all.

    Attributes:
        fastest: the fastest wave that grows, or None.
        evidence: how it is known that none does. It is empty if no side is open.
    """

    def __init__(self, equations: Equations, listed: np.ndarray | None) -> None:
        self._equations = equations
        self._sides = equations.geometry.open_sides
        self.fastest: EndWave | None = None
        self.evidence = ""
        if self._sides:
            self._search(np.zeros((1, 0)) if equations.dim == 1 else listed)

    def _search(self, listed: np.ndarray | None) -> None:
        frame = natural_frame(self._equations)
        # The search takes two states. On a half line, both are that of the open side.
        sides = [self._sides[0], self._sides[-1]]
        waves = _on_sides(end_waves(self._equations.moved(frame=frame)), sides)
        growing, self.evidence = end_growth(waves, None if listed is None else frame.own_xi(listed))
        if len(growing.lam):
            state = growing.state[0]
            k, lam = _without_noise(waves, state, growing.k[0], growing.lam[0])
            xi = k[1:]
            self.fastest = EndWave(sides[state], k[0], tuple(frame.users_xi(xi).tolist()), lam + frame.origin(xi))

    @cached_property
    def sides_with_a_kink(self) -> list[int]:
        """The open ones whose state lies on a kink of the laws, so that only one side of that was examined."""
        if not self._sides:
            return []
        return [side for side in sides_with_a_kink(self._equations) if side in self._sides]


def _on_sides(waves: Dispersion, sides: list[int]) -> Dispersion:
    """The same state may have another weight on the side that is left out."""
    if sides == [0, 1]:
        return waves
    chosen = copy.copy(waves)
    chosen.reaction = waves.reaction[sides]
    chosen.reaction_error = waves.reaction_error[sides]
    chosen.convection = waves.convection[sides]
    chosen.diffusion = waves.diffusion[sides]
    return chosen


def _without_noise(waves: Dispersion, state: np.ndarray, k: np.ndarray, lam: complex) -> tuple[np.ndarray, complex]:
    """The search leaves small errors where the exact wave number or frequency is 0."""
    smallest = waves.wave_numbers[0]
    k = np.where(abs(k) > SMALLEST_K * smallest, k, 0.0)
    natural_lam = abs(waves.rates(state, smallest * np.eye(waves.dim)[0])).min()
    if k.any():
        oscillates = abs(lam.imag) > SMALLEST_FREQUENCY * abs(lam)
    else:
        oscillates = abs(lam.imag) > SMALLEST_FREQUENCY_AT_REST * max(abs(lam), natural_lam)
    return k, lam if oscillates else lam.real + 0j

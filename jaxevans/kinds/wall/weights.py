"""The weighted spaces of a wave on a half line. Only the weight of its open side counts, for all unknowns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...equations.added_modes import rate_clear_of
from ...equations.laws import Equations
from ...errors import InputError
from ...profiles.line import INWARDS
from ...profiles.profile import Profile, with_weight
from ...support import arguments
from ...support.tracing import detach, numbers
from ..front.weights import solved_with_rate
from ..front.windows import NEUTRAL, WeightedGrowth, one_weight


class WallWeighing:
    def __init__(self, profile: Profile, listed: np.ndarray | None, equations: Equations | None = None) -> None:
        if not profile.geometry.open_sides:
            raise InputError("between two walls no weight changes the spectrum. Leave it out.")
        (self.side,) = profile.geometry.open_sides
        self.profile = profile
        self.listed = listed
        self.equations = detach(equations or profile.shock.equations).moved(weight=None)

    def best(self) -> tuple[float, bool]:
        """The weight that moves the essential spectrum furthest, and whether it leaves no growth."""
        weight, growth = one_weight(WeightedGrowth(self.equations, self.side, self.listed), np.inf)
        return -INWARDS[self.side] * weight + 0.0, growth < NEUTRAL

    def _pair(self, weight: Any) -> np.ndarray:
        if isinstance(weight, str):
            arguments.choice("weight", weight, ["auto"])
            return np.full(2, self.best()[0])
        pair = None if isinstance(weight, Mapping) else numbers(arguments.array("weight", weight))
        if pair is None or pair.shape not in ((), (2,)):
            raise InputError(f'beside a wall, weight must be a number, a pair (left, right) or "auto", not {weight!r}.')
        return np.full(2, pair[self.side] if pair.shape else pair)

    def at_the_ends(self, weight: Any) -> Equations:
        return self.equations.moved(weight=self._pair(weight))

    def weighted(self, weight: Any, warns: bool) -> Profile:
        pair = self._pair(weight)
        profile = self.profile
        if (rate := rate_clear_of(self.equations, pair)) is not None:
            profile = solved_with_rate(profile, rate)
        return with_weight(profile, pair, keeps_symmetries=False)

"""The verdict on a wave with walls."""

from contextlib import suppress
from typing import Any

import numpy as np

from ...equations.planar import SIDES
from ...errors import JaxEvansError
from ...evans.problem import EigenvalueProblem
from ...stability.collocation import Collocation
from ...stability.energy import Constants
from ...stability.report import Report
from ..front.verdict import FrontVerdictRules
from .bound import each_wall
from .collocation import ChebyshevCollocation
from .cutoffs import WallCutoffs
from .weights import WallWeighing


class WallVerdictRules(FrontVerdictRules):
    cutoffs = WallCutoffs

    def energy_estimate(self, problem: EigenvalueProblem) -> Constants | None:
        return None

    def collocation(self, problem: EigenvalueProblem, points: int, reach: float) -> Collocation | None:
        return None if problem.has_steps else ChebyshevCollocation(problem, points, reach)

    def long_wave_size(self, natural: float) -> float:
        """Only a family of profiles has zeros that leave the origin."""
        return super().long_wave_size(natural) if self.profile.chains else 0.0

    def wave_settings(self) -> dict[str, Any]:
        """A wall is given as it is in a problem file."""
        equations = self.profile.shock.equations
        state = np.asarray(equations.left[: equations.shown]).tolist()
        settings = {"left": state, "right": state, "speed": float(equations.speed)}
        for side, bound in each_wall(equations):
            conditions = bound.wall.conditions
            text = conditions if isinstance(conditions, str) else "<function>"
            settings[SIDES[side]] = {"wall": text, "at": float(bound.place)}
        return settings

    def printed_lines(self, report: Report) -> list[str]:
        return []

    def remarks_on_growth(self, listed: np.ndarray | None) -> list[str]:
        with suppress(JaxEvansError, np.linalg.LinAlgError):
            if WallWeighing(self.profile, listed).best()[1] and self.profile.shock.equations.weight is None:
                return ['That growth is only convective. With weight="auto", the verdict is about a space without it']
        return []

    def remarks_on_profile(self) -> list[str]:
        if not self.profile.chains:
            return []
        return [
            "This profile is one of a family, as it is if the walls conserve something, or lies at a bifurcation. "
            "The verdict is about this member, and lets it move along the family."
        ]

    def remarks_on_space(self) -> list[str]:
        weight = self.profile.shock.equations.weight
        return [] if weight is None else [f"Perturbations are measured times exp({weight[0]:.6g} x)."]

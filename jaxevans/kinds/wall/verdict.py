"""The verdict on a wave with walls."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import linalg

from ...equations.laws import local
from ...equations.planar import SIDES
from ...errors import JaxEvansError
from ...evans.problem import EigenvalueProblem
from ...profiles.line import INWARDS
from ...stability.collocation import FEWEST_POINTS, Collocation
from ...stability.energy import BoundaryValues, Constants, energy_estimate
from ...stability.report import Report
from ..front.verdict import FrontVerdictRules
from .bound import each_wall
from .collocation import ChebyshevCollocation
from .cutoffs import WallCutoffs
from .spectrum import WallEigenvalueProblem
from .weights import WallWeighing


class WallVerdictRules(FrontVerdictRules):
    cutoffs = WallCutoffs

    def energy_estimate(self, problem: EigenvalueProblem) -> Constants | None:
        assert isinstance(problem, WallEigenvalueProblem)
        if problem.linearisation.equations.hyperbolic:
            return None
        ends = [_boundary_values(problem, side) for side, _ in each_wall(problem.linearisation.equations)]
        known = [end for end in ends if end is not None]
        return energy_estimate(problem, known) if len(known) == len(ends) else None

    def collocation(self, problem: EigenvalueProblem, points: int, reach: float) -> Collocation | None:
        """It needs no points beyond a wall, so it takes fewer."""
        return None if problem.has_steps else ChebyshevCollocation(problem, max(2 * points // 3, FEWEST_POINTS), reach)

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


def _boundary_values(problem: WallEigenvalueProblem, side: int) -> BoundaryValues | None:
    """For equations that all have viscosity, where W = (flux, B^11 U). None if they depend on the frequency."""
    linearisation = problem.linearisation
    equations = linearisation.equations
    n = equations.n
    curve = linearisation.curve
    laws = local(equations, curve.nodes[-side, -side][None]).at(0)
    units = np.ones(2 * n) if linearisation.units is None else linearisation.units
    C = problem.between_walls.rows[side]
    if C[1:].any():
        return None
    flux, z = np.split(units[:, None] * linalg.null_space(C[0] / abs(C[0]).max(1, keepdims=True)), 2)
    if not C[0, :, :n].any():
        z = np.zeros((n, n))  # all of U is held, and rounding must not leave any of it free
    elif laws.viscosity[0, 1:].any() or laws.viscosity[1:, 0].any():
        return None
    V = laws.A0 @ np.linalg.solve(laws.viscosity[0, 0], z)
    return BoundaryValues(V, flux, -INWARDS[side], np.inf if problem.open_sides else float(np.ptp(curve.edges)))

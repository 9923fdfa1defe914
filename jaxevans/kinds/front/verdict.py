"""The verdict on a front or a pulse, which may be about a weighted space."""

from contextlib import suppress
from typing import Any

import numpy as np

from ...equations.hypotheses import is_singular
from ...equations.laws import at_ends
from ...errors import JaxEvansError
from ...profiles.profile import Profile
from ...stability.report import Report
from ...stability.rules import VerdictRules
from .weights import kind_of_growth, space_in_words, users_weight, weighted_like, weights_in_words


class FrontVerdictRules(VerdictRules):
    def in_same_space(self, finer: Profile) -> Profile:
        return weighted_like(finer, self.profile)

    def space_settings(self) -> dict[str, Any]:
        weight = users_weight(self.profile)
        return {} if weight is None else {"weight": _as_lists(weight)}

    def caveat_on_space(self, report: Report) -> str:
        return f", in the space with the weights {weights_in_words(report.weight)}" if report.weight else ""

    def remarks_on_growth(self, listed: np.ndarray | None) -> list[str]:
        """Whether it is convective or absolute, if that can be decided."""
        with suppress(JaxEvansError, np.linalg.LinAlgError):
            return [kind_of_growth(self.profile, listed)]
        return []

    def remarks_on_essential_spectrum(self) -> list[str]:
        """A constant perturbation of an end state may stay, as it does for a conserved quantity."""
        equations = self.profile.shock.equations
        stays = is_singular(at_ends(equations).weighted(equations.weight).dg)
        if not any(stays[side] for side in self.profile.geometry.open_sides):
            return []
        return ["Essential spectrum touches the axis at lam = 0, so perturbations need not decay exponentially."]

    def remarks_on_space(self) -> list[str]:
        return [] if self.profile.shock.equations.weight is None else [space_in_words(self.profile)]


def _as_lists(weight: Any) -> Any:
    if isinstance(weight, dict):
        return {name: _as_lists(pair) for name, pair in weight.items()}
    return [float(rate) for rate in weight]

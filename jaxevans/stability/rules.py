"""What a verdict asks of a kind of wave."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..equations.laws import Frame
from ..errors import InputError
from ..evans.problem import EigenvalueProblem
from ..profiles.profile import Profile
from ..zeros.origin import Origin
from .collocation import Collocation
from .cutoffs import Cutoffs
from .directions import InviscidLimit
from .energy import Constants, energy_estimate
from .examination import Examination
from .findings import Findings, InviscidStability, InviscidStatus, Record
from .question import Question
from .rays import LOWEST, POWER_TOLERANCE
from .wording import no_words

if TYPE_CHECKING:
    from .report import Report


class VerdictRules:
    """Those for one profile. Each kind has a subclass, in its verdict.py.

    The defaults serve a smooth wave on the whole line, whose eigenvalues are counted, and which takes no weight.
    """

    cutoffs: ClassVar[type[Cutoffs]] = Cutoffs
    """Where eigenvalues can be, if neither the user nor an energy estimate says so."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    # The question

    def listed_exponents(self, floquet: Any) -> np.ndarray:
        """From the argument `floquet`, if it is given."""
        raise InputError("floquet is for a wave train, which is stated as a PeriodicWave. Leave it out.")

    def in_same_space(self, finer: Profile) -> Profile:
        """A finer solution of the same problem, with the weight of this profile."""
        return finer

    # The search

    def find_unstable(self, question: Question, rtol: float) -> Findings:
        """The unstable eigenvalues, once it is known that no end state grows."""
        return Examination(self, question, rtol).run()

    def energy_estimate(self, problem: EigenvalueProblem) -> Constants | None:
        """None if there is none. The default has no boundary terms."""
        return energy_estimate(problem)

    def collocation(self, problem: EigenvalueProblem, points: int, reach: float) -> Collocation | None:
        """The second method, or None if there is none. Its grid goes `reach` times as far as usual."""
        return Collocation(problem, points, reach)

    def inviscid_limit(self, frame: Frame) -> InviscidLimit:
        return InviscidLimit(InviscidStatus(InviscidStability.NOT_DEFINED, f"a {self.profile.shock.kind}"))

    def long_wave_size(self, natural: float) -> float:
        """Below this |xi|, the zeros that leave the origin are lost in the error of D, so counts keep off the axis.

        It lies below the first slices of a ray, whose smallest natural |xi| is given.
        """
        return LOWEST * natural / 4

    def has_long_wave_limit(self, power: float, relative_size: float, origin: Origin | None) -> bool:
        """Whether no longer wave can grow, if D falls like |xi|^power at this share of the natural |xi|.

        Each zero at the origin moves like c |xi|^2, or faster, unless c is hidden.
        """
        return origin is None or power < 2 * origin.order + POWER_TOLERANCE

    # The report

    def wave_settings(self) -> dict[str, Any]:
        """The numbers that state the wave, for `Report.settings`."""
        wave = self.profile.shock
        return {name: np.asarray(getattr(wave, name)).tolist() for name in ("left", "right", "speed")}

    def space_settings(self) -> dict[str, Any]:
        """Those that state the weighted space."""
        return {}

    def stored_entries(self, report: "Report") -> dict[str, Any]:
        """The kind's own, for `Report.to_dict`."""
        return {}

    def printed_lines(self, report: "Report") -> list[str]:
        """The kind's own, which come just before what the report covers."""
        return [f"inviscid stability: {report.inviscid}"]

    def caveat_on_space(self, report: "Report") -> str:
        """A clause that follows the verdict."""
        return ""

    def remarks_on_growth(self, listed: np.ndarray | None) -> list[str]:
        """Sentences without a full stop, which follow that on a growing end state."""
        return []

    def remarks_on_essential_spectrum(self) -> list[str]:
        """Sentences for `Report.covered`, if that spectrum neither grows nor runs along the axis."""
        return []

    def remarks_on_profile(self) -> list[str]:
        """Sentences for `Report.covered`."""
        return []

    def remarks_on_space(self) -> list[str]:
        """Likewise, on the weighted space."""
        return []

    def in_words(self, record: Record) -> str:
        """A doubt, a remark or a source that this kind has added to its findings."""
        return no_words(record)


def rules_for(profile: Profile) -> VerdictRules:
    return profile.geometry.verdict_rules(profile)

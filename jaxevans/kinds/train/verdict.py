"""The verdict on a wave train, which scans Floquet multipliers where other kinds count zeros."""

from typing import Any

import numpy as np

from ...stability.findings import Findings, Record
from ...stability.question import Question, require_list_length
from ...stability.report import Report
from ...stability.rules import VerdictRules
from ...support import arguments
from ...support.tracing import numbers
from .examination import TrainExamination
from .findings import in_words


class TrainVerdictRules(VerdictRules):
    def listed_exponents(self, floquet: Any) -> np.ndarray:
        exponents = numbers(arguments.array("floquet", floquet)).ravel()
        require_list_length("floquet", len(exponents))
        return exponents

    def find_unstable(self, question: Question, rtol: float) -> Findings:
        return TrainExamination(self, question, rtol).run()

    def wave_settings(self) -> dict[str, Any]:
        """Both end states of its equations hold the mean."""
        geometry: Any = self.profile.geometry
        of_a_front = super().wave_settings()
        return {"period": float(geometry.period), "mean": of_a_front["left"], "speed": of_a_front["speed"]}

    def stored_entries(self, report: Report) -> dict[str, Any]:
        return {"most_unstable_floquet": report.most_unstable_floquet, "instabilities": list(report.instabilities)}

    def printed_lines(self, report: Report) -> list[str]:
        """It has no inviscid limit to speak of."""
        return []

    def in_words(self, record: Record) -> str:
        return in_words(record)

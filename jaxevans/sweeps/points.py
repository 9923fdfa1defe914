"""One point of a sweep: from its parameters to its record."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import JaxEvansError
from ..profiles.profile import Problem
from ..stability.verdict import check_stability
from ..support import arguments
from ..support.places import located, place_of_error
from .fingerprints import fingerprint
from .store import Record

Model = Callable[..., Any]

PENDING: Record = {
    "verdict": "pending",
    "count": None,
    "leading": [None, None],
    "xi": None,
    "margin": None,
    "reason": "",
}


def build(model: Model, parameters: Mapping[str, Any]) -> Problem:
    problem = model(**parameters)
    arguments.instance(problem, Problem, "the model to return a Shock, a Wave or a Profile")
    return problem


def failure(error: BaseException) -> Record:
    """Our own errors would come again. Any other, such as a lack of memory or a lost worker, is worth a retry."""
    is_ours = isinstance(error, JaxEvansError)
    reason = str(error) if is_ours else located(place_of_error(error), f"{type(error).__name__}: {error}")
    return PENDING | {"verdict": "failed", "reason": reason, "retry": not is_ours, "fingerprint": None}


def run_point(model: Model, parameters: Mapping[str, Any], options: Mapping[str, Any]) -> Record:
    marks = None
    try:
        problem = build(model, parameters)
        marks = fingerprint(problem)
        report = check_stability(problem, **options)
    except Exception as error:
        return failure(error) | {"fingerprint": marks}
    counts = [piece.count for piece in report.slices]
    full = report.to_dict()
    return {
        "verdict": report.verdict,
        "count": max(filter(None, counts), default=0 if report.verdict == "stable" else None),
        "leading": full["eigenvalues"][0] if full["eigenvalues"] else [None, None],
        "xi": None if report.most_unstable_xi is None else float(np.linalg.norm(report.most_unstable_xi)),
        "margin": report.margin,
        "reason": "; ".join(report.reasons),
        "retry": False,
        "fingerprint": marks,
        "report": full,
    }

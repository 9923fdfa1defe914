"""One point of a sweep: from its parameters to its record, and whether a saved record may be kept.

A *fingerprint* tells one problem from any other, so that a sweep never returns the result of equations since edited.
It holds values of the laws, and not a hash of their code: a new comment or a new version of JAX does not change it.
Nothing is written until all saved points have been checked.
"""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ..equations.laws import local
from ..equations.planar import Planar
from ..errors import InputError, JaxEvansError
from ..profiles.profile import Profile, Subject, pattern_of
from ..stability.verdict import check_stability
from ..support import arguments
from ..support.progress import logger, report
from ..support.user_errors import located, place_of_error
from .grids import points_of
from .store import Record, count_point_files, read_point, saved_study, start_study

Fingerprint = list[list[float]]
"""Parts whose entries are of comparable size."""

STATES = 128
"""Half of them lie on the straight line between the end states, and half beside it."""
RTOL = 1e-9
ROUNDING = 1e-14
"""Fingerprints that agree to these are one. Another machine changes only the last few digits."""
NUMBER = re.compile(r"(?<![\w.])-?\d+\.?\d*(?:e[+-]?\d+)?(?!\w)")


def _scattered(*shape: int) -> np.ndarray:
    """Numbers in (0, 1) without a pattern. A random generator might give others in a later version of NumPy."""
    return (np.arange(1, np.prod(shape) + 1) ** 2 * 0.6180339887498949 % 1).reshape(shape)


def _heights(problem: Subject) -> np.ndarray:
    if not isinstance(problem, Profile):
        return np.ones(problem.equations.n)
    return np.ptp(problem.curve.nodes, axis=(0, 1))[: problem.shock.equations.n]


def fingerprint(problem: Subject) -> Fingerprint:
    shock = pattern_of(problem)
    left = np.asarray(shock.equations.left)
    right = np.asarray(shock.equations.right)
    fractions = np.linspace(0, 1, STATES // 2)[:, None]
    on_path = left + fractions * (right - left)
    sizes = np.where(left == right, 0.3 * abs(left), abs(right - left))
    if (left == right).all():  # a pulse, whose height only its profile knows
        sizes = np.exp2(np.ceil(np.log2(1e-3 + 1.37 * _heights(problem))))
        on_path = left + (2 * fractions - 1) * sizes
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    states = np.vstack([on_path, on_path + 0.5 * sizes * _scattered(*on_path.shape)])
    laws = local(shock.equations, states)

    has_source = shock.system.source is not None
    weights = 1 + _scattered(STATES)
    parts = [*shock.equations.geometry.fingerprint(shock.equations, on_path, sizes), shock.system.hyperbolic]
    terms = [laws.conserved, laws.flux, laws.viscosity, laws.A0, laws.A]
    if has_source:
        terms.append(laws.source)
    for values in terms:
        parts.append(np.tensordot(weights, np.nan_to_num(values, posinf=0, neginf=0), 1))
    if isinstance(problem, Profile):
        # One shock may have several profiles. Its own error must not count as a difference, so it is given an offset.
        samples = problem.curve(np.array([-1, 0, 1]) / np.max(problem.curve.rates))[:, : shock.equations.shown]
        parts.append(samples / sizes[: shock.equations.shown] + 1e5)
    return [np.ravel(part).astype(float).tolist() for part in parts]


def are_equal(old: Fingerprint | None, new: Fingerprint) -> bool:
    """None stands for a point at which the model failed."""
    if old is None:
        return False
    return list(map(len, old)) == list(map(len, new)) and all(
        np.allclose(before, now, RTOL, ROUNDING * np.abs(now).max(initial=0)) for before, now in zip(old, new)
    )


def fits_format_1_study(old: list[float], shock: Planar) -> bool:
    """Format 1 has one fingerprint in all, of the first point at which the model does not fail."""
    left, right = shock.equations.left, shock.equations.right
    states = np.stack([left, right, 0.37 * left + 0.63 * right])
    laws = local(shock.equations, states)
    parts = states, laws.conserved, laws.flux, laws.viscosity, laws.A0, laws.A
    new = np.nan_to_num(np.concatenate([np.ravel(part) for part in parts]))
    return len(old) == len(new) and np.allclose(old, new, RTOL, 1e-12)


def fits_format_1_point(record: dict[str, Any], shock: Planar) -> bool:
    """Of the equations at any other point, it holds only the end states, the speed, and the params as text."""
    settings = record.get("report", {}).get("settings")
    if settings is None:
        return True
    old = np.hstack([settings["left"], settings["right"], settings["speed"]])
    equations = shock.equations
    new = np.hstack([equations.left[: equations.shown], equations.right[: equations.shown], equations.speed])
    if old.shape != new.shape or not np.allclose(old, new, 1e-7, 1e-9 * abs(old).max()):
        return False
    old, new = (np.sort(list(map(float, NUMBER.findall(text)))) for text in (settings["params"], repr(shock.params)))
    return old.shape != new.shape or np.allclose(old, new, 1e-7, 1e-8)


Model = Callable[..., Any]

PENDING: Record = {
    "verdict": "pending",
    "count": None,
    "leading": [None, None],
    "xi": None,
    "margin": None,
    "reason": "",
}


def build(model: Model, parameters: Mapping[str, Any]) -> Subject:
    problem = model(**parameters)
    arguments.instance(problem, Subject, "the model to return a Shock, a Wave or a Profile")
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


def resume(folder: Path, study: Record, model: Model) -> list[Record | None]:
    """Start the study in the folder, or go on with it. Returns a record for each point that is finished."""
    points = points_of(study["grid"])
    saved = saved_study(folder)
    if saved is None:
        start_study(folder, study, 0)
        return [None] * len(points)
    records = [
        read_point(folder, index, point, saved["options"]) for index, point in enumerate(points_of(saved["grid"]))
    ]
    failures = sum(record["verdict"] == "failed" for record in records if record)
    if failures == count_point_files(folder):  # there is no result to lose
        start_study(folder, study, len(records))
        return [None] * len(points)

    if list(saved["grid"].items()) != list(study["grid"].items()):
        _refuse(folder, "grid")
    if saved["options"] != study["options"]:
        _refuse(folder, f"options, which were {saved['options']}")
    parameters = [point | study["options"]["fixed"] for point in points]
    if saved["format"] == 1:
        _check_format_1(folder, saved, model, parameters)
    for index, record in enumerate(records):
        report(f"sweep: checking saved point {index + 1} of {len(points)}")
        if record is None or record["retry"]:
            records[index] = None
        elif not _is_current(record, _attempt(model, parameters[index])):
            if record["verdict"] != "failed":
                _refuse(folder, f"model, whose equations or numbers at {points[index]} have changed")
            records[index] = None
    return records


def _refuse(folder: Path, difference: str) -> NoReturn:
    raise InputError(f"{folder} holds a different study: it differs in its {difference}. Choose another folder.")


def _attempt(model: Model, parameters: dict[str, Any]) -> Subject | None:
    try:
        return build(model, parameters)
    except MemoryError:
        raise
    except Exception:
        return None


def _is_current(record: Record, problem: Subject | None) -> bool:
    """A model that fails is run again, which costs little and gives today's reason."""
    if problem is None:
        return False
    if record["format"] == 1:
        return fits_format_1_point(record, pattern_of(problem))
    return are_equal(record["fingerprint"], fingerprint(problem))


def _check_format_1(folder: Path, saved: Record, model: Model, parameters: list[dict[str, Any]]) -> None:
    first = next(filter(None, (_attempt(model, point) for point in parameters)), None)
    if first is None or not fits_format_1_study(saved["fingerprint"], pattern_of(first)):
        _refuse(folder, "model")
    logger.warning(
        f"jaxevans: {folder} is in format 1, which records the laws at its first point only. That point fits, but an "
        "edit that changes the laws only at other points would go unnoticed. If you made one, use a new folder."
    )

"""Which saved points a sweep may keep. Nothing is written until all of them have been checked."""

from pathlib import Path
from typing import Any, NoReturn

from ..errors import InputError
from ..profiles.profile import Problem, pattern_of
from ..support.progress import logger, report
from .fingerprints import are_equal, fingerprint, fits_format_1_point, fits_format_1_study
from .grids import points_of
from .points import Model, build
from .store import Record, count_point_files, read_point, saved_study, start_study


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


def _attempt(model: Model, parameters: dict[str, Any]) -> Problem | None:
    try:
        return build(model, parameters)
    except MemoryError:
        raise
    except Exception:
        return None


def _is_current(record: Record, problem: Problem | None) -> bool:
    """A model that fails is run again, which costs little and gives today's reason."""
    if problem is None:
        return False
    if record["format"] == 1:
        return fits_format_1_point(record, pattern_of(problem))
    return are_equal(record["fingerprint"], fingerprint(problem))


def _check_format_1(folder: Path, saved: Record, model: Model, parameters: list[dict[str, Any]]) -> None:
    first = next(filter(None, (_attempt(model, own) for own in parameters)), None)
    if first is None or not fits_format_1_study(saved["fingerprint"], pattern_of(first)):
        _refuse(folder, "model")
    logger.warning(
        f"jaxevans: {folder} is in format 1, which records the laws at its first point only. That point fits, but an "
        "edit that changes the laws only at other points would go unnoticed. If you made one, use a new folder."
    )

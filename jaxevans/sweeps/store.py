"""A sweep's folder: `study.json`, and one JSON file for each finished point. docs/formats.md describes the format."""

import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..support.files import atomically, is_full, writing
from ..support.locks import LockIsTaken, NoLocks, locked
from ..support.progress import logger
from .grids import Grid

FORMAT = 3
READABLE = (1, 2, 3)
LOCK = ".lock"
VERDICTS = ("stable", "unstable", "inconclusive", "failed")

Record = dict[str, Any]


def _write(path: Path, data: Record) -> None:
    with atomically(path) as temporary:
        temporary.write_text(json.dumps({"format": FORMAT} | data, indent=1))


def _read(path: Path, check: Callable[[Record], None]) -> Record:
    """Raises ValueError if the file is damaged."""
    try:
        data = json.loads(path.read_bytes())
        if not isinstance(data["format"], int | float):
            raise ValueError("its format is not a number")
        if data["format"] in READABLE:
            check(data)
    except KeyError as error:
        raise ValueError(f"it lacks the field {error}") from error
    except (OSError, TypeError, AttributeError) as error:
        raise ValueError(str(error)) from error
    return data


def _require_readable(path: Path, data: Record) -> None:
    if data["format"] not in READABLE:
        raise InputError(
            f"{path} is in format {data['format']}, and this jaxevans reads formats 1 to {FORMAT}. Upgrade jaxevans."
        )


def _check_study(study: Record) -> None:
    try:
        is_sound = not Grid.checked(study["grid"]).fixed
    except InputError:
        is_sound = False
    if not is_sound:
        raise ValueError("its grid is damaged")
    if not isinstance(study["options"], dict) or not isinstance(study["model"], str):
        raise ValueError("its options or model are damaged")
    if study["format"] == 1:
        np.array(study["fingerprint"], float)


def _has_options(record: Record, options: Record) -> bool:
    if record["format"] > 2:
        return record["options"] == options
    # An older point has them only in its report, where a poor profile may have raised rtol.
    settings = record.get("report", {}).get("settings", {})
    defaults = {"xi": None, "radius": None, "max_xi": None, "inner": 0.0}
    are_equal = all(settings[name] == options.get(name, value) for name, value in defaults.items() if name in settings)
    return are_equal and settings.get("rtol", np.inf) >= options.get("rtol", 1e-8)


def _check_point(parameters: Record, options: Record, record: Record) -> None:
    np.array([record["count"], record["xi"], record["margin"], *record["leading"]], float).reshape(5)
    if record["parameters"] != parameters:
        raise ValueError("it does not belong to this point")
    if not _has_options(record, options):
        raise ValueError("it belongs to a sweep with other options")
    if record["verdict"] not in VERDICTS or not isinstance(record["reason"], str):
        raise ValueError(f"it needs a reason, and one of the verdicts {', '.join(VERDICTS)}")
    if record["format"] > 1:
        if not isinstance(record["retry"], bool):
            raise ValueError("its retry is neither true nor false")
        for part in record["fingerprint"] or ():
            np.array(part, float).reshape(len(part))


def read_study(folder: Path) -> Record:
    try:
        study = _read(folder / "study.json", _check_study)
    except ValueError as error:
        raise InputError(
            f"{folder} holds no readable study.json ({error}). Restore that file, or use another folder."
        ) from error
    _require_readable(folder, study)
    return study


def saved_study(folder: Path) -> Record | None:
    """None if the folder is free for a study. Nothing is written."""
    if (folder / "study.json").exists():
        return read_study(folder)
    if folder.is_file() or any(not entry.name.startswith(".") for entry in folder.glob("*")):
        raise InputError(f"{folder} holds other files and no study. Choose an empty or a new folder.")
    return None


@contextmanager
def only_writer(folder: Path) -> Iterator[None]:
    """Keeps other sweeps out of the folder, or warns that it cannot. The system lifts the lock if this process dies."""
    has_study = saved_study(folder) is not None
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(folder / LOCK))
        except NoLocks as error:
            logger.warning(
                f"jaxevans: the file system of {folder} gives no lock ({error}). The sweep goes on, but nothing keeps "
                "a second one out of that folder. Start no other there until this one has ended."
            )
        except LockIsTaken as error:
            raise InputError(
                f"another sweep is writing to {folder}. Wait for it to end, or choose another folder."
            ) from error
        except OSError as error:
            if is_full(error):
                with writing(folder / LOCK):
                    raise
            # A finished study in a folder that is read-only can still be returned.
            if not has_study or os.access(folder, os.W_OK):
                raise InputError(f"cannot keep a study in {folder}: {error}. Choose another folder.") from error
        yield


def start_study(folder: Path, study: Record, replaced_points: int) -> None:
    """Any points of an earlier study are removed first, so that a kill cannot leave them under the new one."""
    with writing(folder):
        for index in range(replaced_points):
            _point_file(folder, index).unlink(missing_ok=True)
    _write(folder / "study.json", study)


def _point_file(folder: Path, index: int) -> Path:
    return folder / "points" / f"{index}.json"


def count_point_files(folder: Path) -> int:
    return sum(path.stem.isdigit() for path in folder.glob("points/*.json"))


def save_point(folder: Path, index: int, record: Record) -> None:
    with writing(folder / "points"):
        (folder / "points").mkdir(exist_ok=True)
    _write(_point_file(folder, index), record)


def read_point(folder: Path, index: int, parameters: Record, options: Record) -> Record | None:
    """None if the point is not finished, or if its file is damaged."""
    path = _point_file(folder, index)
    if not path.exists():
        return None
    try:
        record = _read(path, partial(_check_point, parameters, options))
    except ValueError as error:
        logger.warning(f"jaxevans: {path} is damaged ({error}), so that point counts as unfinished.")
        return None
    _require_readable(path, record)
    return _from_format_1(record) if record["format"] == 1 else record


def _from_format_1(record: Record) -> Record:
    """It has no fingerprint, and its file stays as it is. A reason that starts with a type is not one of our own."""
    return record | {"retry": record["verdict"] == "failed" and bool(re.match(r"\w+: ", record["reason"]))}

"""A sweep's folder: `study.json`, and one JSON file for each finished point. docs/sweeps.md describes the format."""

import json
import os
import uuid
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..support.progress import logger

FORMAT = 1
VERDICTS = ("stable", "unstable", "inconclusive", "failed")


def write_atomically(path: Path, text: str) -> None:
    """A reader sees the old file or the whole new one, whenever the writer is killed."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _read(path: Path, check: Callable[[dict[str, Any]], None]) -> dict[str, Any]:
    """Raises ValueError if the file is damaged."""
    try:
        data = json.loads(path.read_bytes())
        if not isinstance(data["format"], int | float):
            raise ValueError("its format is not a number")
        if data["format"] == FORMAT:
            check(data)
    except KeyError as error:
        raise ValueError(f"it lacks the field {error}") from error
    except (OSError, TypeError, AttributeError) as error:
        raise ValueError(str(error)) from error
    return data


def _current(path: Path, data: dict[str, Any]) -> dict[str, Any]:
    if data["format"] != FORMAT:
        raise InputError(
            f"{path} is in format {data['format']}, and this jaxevans reads format {FORMAT}. Upgrade jaxevans."
        )
    return data


def _check_study(study: dict[str, Any]) -> None:
    axes = [np.array(values, float) for values in study["grid"].values()]
    if not axes or not all(axis.ndim == 1 and np.isfinite(axis).all() for axis in axes):
        raise ValueError("its grid is damaged")
    if not isinstance(study["options"], dict) or not isinstance(study["model"], str):
        raise ValueError("its options or model are damaged")
    np.array(study["fingerprint"], float)


def _check_point(parameters: dict[str, float], record: dict[str, Any]) -> None:
    np.array([record["count"], record["xi"], record["margin"], *record["leading"]], float).reshape(5)
    if record["parameters"] != parameters:
        raise ValueError("it does not belong to this point")
    if record["verdict"] not in VERDICTS or not isinstance(record["reason"], str):
        raise ValueError(f"it needs a reason, and one of the verdicts {', '.join(VERDICTS)}")


def read_study(folder: Path) -> dict[str, Any]:
    try:
        study = _read(folder / "study.json", _check_study)
    except ValueError as error:
        raise InputError(
            f"{folder} holds no readable study.json ({error}). Restore that file, or use another folder."
        ) from error
    return _current(folder, study)


def open_study(folder: Path, study: dict[str, Any]) -> None:
    """Start this study in the folder, or check that the folder already holds it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / "study.json").exists():
            if any(not entry.name.startswith(".") for entry in folder.iterdir()):
                raise InputError(f"{folder} holds other files and no study. Choose an empty or a new folder.")
            write_atomically(folder / "study.json", json.dumps({"format": FORMAT} | study, indent=1))
        saved = read_study(folder)
        old, new = (np.array(source["fingerprint"], float) for source in (saved, study))
        same = {
            "grid": list(saved["grid"].items()) == list(study["grid"].items()),
            "options": saved["options"] == study["options"],
            "model": old.shape == new.shape and np.allclose(old, new, 1e-9, 1e-12),
        }
        if not all(same.values()):
            differences = " and ".join(name for name, equal in same.items() if not equal)
            raise InputError(
                f"{folder} holds a different study: it differs in its {differences}. Choose another folder."
            )
        (folder / "points").mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot keep a study in {folder}: {error}. Choose another folder.") from error


def save_point(folder: Path, index: int, record: dict[str, Any]) -> None:
    write_atomically(folder / "points" / f"{index}.json", json.dumps({"format": FORMAT} | record, indent=1))


def read_point(folder: Path, index: int, parameters: dict[str, float]) -> dict[str, Any] | None:
    """None if the point is not finished, or if its file is damaged."""
    path = folder / "points" / f"{index}.json"
    if not path.exists():
        return None
    try:
        record = _read(path, partial(_check_point, parameters))
    except ValueError as error:
        logger.warning(f"jaxevans: {path} is damaged ({error}), so that point counts as unfinished.")
        return None
    return _current(path, record)

"""A sweep's folder: `study.json`, and one JSON file for each finished point. docs/sweeps.md describes the format."""

import json
import os
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..progress import logger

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


def _read(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8-sig"))


def read_study(folder: Path) -> dict[str, Any]:
    try:
        study = _read(folder / "study.json")
        version = study["format"]
        if version == FORMAT:
            sizes = [np.array(values, float).ndim for values in study["grid"].values()]
            if set(sizes) != {1} or not isinstance(study["options"], dict) or not isinstance(study["model"], str):
                raise ValueError("its grid, options or model are damaged")
            np.array(study["fingerprint"], float)
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{folder} holds no readable study.json ({error}). Restore that file, or use another folder."
        ) from error
    if version != FORMAT:
        raise InputError(
            f"{folder} is in format {version!r}, and this jaxevans reads format {FORMAT}. Upgrade jaxevans."
        )
    return study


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
        record = _read(path)
        version = record["format"]
        if version == FORMAT:
            np.array([record["count"], record["xi"], record["margin"], *record["leading"]], float).reshape(5)
            if (
                record["parameters"] != parameters
                or record["verdict"] not in VERDICTS
                or not isinstance(record["reason"], str)
            ):
                raise ValueError("it does not belong to this point")
    except (OSError, ValueError, KeyError, TypeError) as error:
        logger.warning(f"jaxevans: {path} is damaged ({error}), so that point counts as unfinished.")
        return None
    if version != FORMAT:
        raise InputError(f"{path} is in format {version!r}, and this jaxevans reads format {FORMAT}. Upgrade jaxevans.")
    return record

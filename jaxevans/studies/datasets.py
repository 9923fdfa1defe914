"""Sweep results as an xarray Dataset, and their export."""

import csv
import io
from collections.abc import Mapping
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .store import FORMAT, read_point, read_study, write_atomically

COLUMNS = ("verdict", "count", "growth_rate", "frequency", "most_unstable_xi", "margin", "reason")
PENDING: dict[str, Any] = {
    "verdict": "pending",
    "count": None,
    "leading": [None, None],
    "xi": None,
    "margin": None,
    "reason": "",
}


def grid_points(grid: Mapping[str, list[float]]) -> list[dict[str, float]]:
    return [dict(zip(grid, values)) for values in product(*grid.values())]


def as_dataset(study: Mapping[str, Any], records: list[dict[str, Any] | None]) -> Any:
    grid = study["grid"]
    rows = [
        (r["verdict"], r["count"], *r["leading"], r["xi"], r["margin"], r["reason"])
        for r in (r or PENDING for r in records)
    ]
    shape = [len(values) for values in grid.values()]
    data = {
        name: (list(grid), np.array(column, str if name in ("verdict", "reason") else float).reshape(shape))
        for name, column in zip(COLUMNS, zip(*rows))
    }
    attributes = {"format": FORMAT, "model": study["model"], "options": repr(study["options"])}
    return import_module("xarray").Dataset(data, dict(grid), attributes)


def load_sweep(folder: str | Path) -> Any:
    """The Dataset of a sweep's folder. Points that are not finished have the verdict "pending"."""
    study = read_study(Path(folder))
    return as_dataset(study, [read_point(Path(folder), i, point) for i, point in enumerate(grid_points(study["grid"]))])


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # a spreadsheet would run these as formulas
        return f"'{value}" if value.lstrip()[:1] in tuple("=+-@") or value[:1] in tuple("\t\r") else value
    return "" if np.isnan(value) else value


def export_sweep(dataset: Any, path: str | Path) -> None:
    """Write a sweep's Dataset as NetCDF (.nc) or as CSV (.csv), with one row per point."""
    path = Path(path)
    if path.suffix not in (".nc", ".csv"):
        raise InputError(f"cannot tell the format of {path.name}: end its name with .nc or .csv.")
    try:
        if path.suffix == ".nc":
            temporary = path.with_name(f".{path.name}.tmp")
            dataset.to_netcdf(temporary, engine="scipy")
            temporary.replace(path)
            return
        table, text = dataset.to_dataframe().reset_index(), io.StringIO()
        csv.writer(text).writerows([map(_cell, row) for row in [table.columns, *table.itertuples(index=False)]])
        write_atomically(path, text.getvalue())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place.") from error

"""Sweep results as an xarray Dataset, and their export."""

import csv
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..support import arguments
from ..support.files import atomically
from ..support.packages import required
from .grids import COLUMNS, points_of
from .points import PENDING
from .store import FORMAT, Record, read_point, read_study

CONVERTED_BY_SPREADSHEETS = re.compile(r"[\t\r]|\s*([=+\-@]|[\d.][\d.,:/e+\-% ]*$|true$|false$)", re.IGNORECASE)
"""Text that would be run as a formula, or read as a number, a date or a truth value."""


def required_xarray() -> Any:
    return required("xarray", "the result of a sweep")


def as_dataset(study: Mapping[str, Any], records: list[Record | None]) -> Any:
    grid = study["grid"]
    rows = [
        (row["verdict"], row["count"], *row["leading"], row["xi"], row["margin"], row["reason"])
        for row in (record or PENDING for record in records)
    ]
    shape = [len(values) for values in grid.values()]
    data = {
        name: (list(grid), np.array(column, str if name in ("verdict", "reason") else float).reshape(shape))
        for name, column in zip(COLUMNS, zip(*rows))
    }
    if "resolution" not in grid:  # older programs may have a parameter of that name
        resolutions = [(record or {}).get("report", {}).get("resolution") for record in records]
        data["resolution"] = (list(grid), np.array(resolutions, float).reshape(shape))
    reports = [(record or {}).get("report", {}) for record in records]
    if any("instabilities" in report for report in reports):
        of_trains = {
            "floquet": np.array([report.get("most_unstable_floquet") for report in reports], float),
            "instability": np.array([", ".join(report.get("instabilities", [])) for report in reports], str),
        }
        data |= {name: (list(grid), column.reshape(shape)) for name, column in of_trains.items() if name not in grid}
    # A label must be a single value, so a vector is labelled by its text.
    labels = {
        name: [json.dumps(value) if isinstance(value, list) else value for value in axis] for name, axis in grid.items()
    }
    attributes = {"format": study.get("format", FORMAT), "model": study["model"], "options": repr(study["options"])}
    if "bound" in study:
        attributes["bound"] = ", ".join(f"{name}={value}" for name, value in study["bound"].items())
    return required_xarray().Dataset(data, labels, attributes)


def load_sweep(folder: str | Path) -> Any:
    """The results in a sweep's folder, also while the sweep is running.

    Args:
        folder: the `out` of the sweep.

    Returns:
        An xarray Dataset, as from `sweep`. Points that are not finished have the verdict "pending".

    Example:
        >>> import jaxevans as je
        >>> _ = je.sweep(je.models.burgers, {"left": [1.0, 2.0]}, out="study")
        >>> je.load_sweep("study").verdict.sel(left=2.0).item()
        'stable'
    """
    study = read_study(Path(folder))
    points = points_of(study["grid"])
    return as_dataset(
        study, [read_point(Path(folder), index, point, study["options"]) for index, point in enumerate(points)]
    )


def export_sweep(dataset: Any, path: str | Path) -> None:
    """Write the results of a sweep to one file.

    Args:
        dataset: from `sweep` or `load_sweep`.
        path: a name that ends with .nc, for NetCDF; or with .csv, for a table with one row per point.

    Returns:
        None.

    Example:
        >>> import jaxevans as je
        >>> je.export_sweep(je.sweep(je.models.burgers, {"left": [1.0, 2.0]}), "results.csv")
    """
    xarray = required_xarray()
    arguments.instance(dataset, xarray.Dataset | xarray.DataArray, "a Dataset, from je.sweep or je.load_sweep")
    dataset = dataset.to_dataset() if isinstance(dataset, xarray.DataArray) else dataset
    path = Path(path)
    write = {".nc": _write_netcdf, ".csv": _write_csv}.get(path.suffix.lower())
    if write is None:
        raise InputError(f"cannot tell the format of {path.name}: end its name with .nc or .csv.")
    with atomically(path) as temporary:
        write(dataset, temporary)


def _write_netcdf(dataset: Any, path: Path) -> None:
    """The classic format opens everywhere, but SciPy writes only ASCII names and small integers into it."""
    is_classic = all(
        name.isascii() and (values.dtype.kind != "i" or abs(values).max() < 2**31)
        for name, values in dataset.variables.items()
    )
    if not is_classic:
        for package in ("h5py", "h5netcdf"):
            required(package, "unlike a CSV file, a NetCDF file with names beyond ASCII or integers beyond 2^31")
    dataset.to_netcdf(path, engine="scipy" if is_classic else "h5netcdf")


def _write_csv(dataset: Any, path: Path) -> None:
    if not dataset.dims:
        dataset = dataset.expand_dims(list(dataset.coords) or "point")
    table = dataset.to_dataframe().reset_index()
    rows = [[_cell("", name) for name in table.columns]]
    rows += [list(map(_cell, table.columns, row)) for row in table.itertuples(index=False)]
    # Without a byte-order mark, a spreadsheet takes UTF-8 for a local code page.
    encoding = "utf-8" if all(str(cell).isascii() for row in rows for cell in row) else "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file).writerows(rows)


def _cell(column: str, value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if CONVERTED_BY_SPREADSHEETS.match(value) else value
    if np.isnan(value):
        return ""
    return int(value) if column == "count" else value

"""`sweep`: a verdict at every point of a parameter grid, locally or on a Dask cluster."""

import inspect
import json
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..equations.laws import local
from ..equations.shock import Shock
from ..errors import InputError, JaxEvansError
from ..profiles.profile import Profile
from ..support import arguments
from ..support.progress import long_work, report
from ..support.tracing import numbers
from .datasets import COLUMNS, PENDING, as_dataset, grid_points
from .store import open_study, read_point, save_point
from .verdict import check_stability

MAX_POINTS = 100_000
IN_FLIGHT = 1000
"""Tasks that a Dask scheduler holds at once."""


def sweep(
    model: Callable[..., Any],
    grid: Mapping[str, Any],
    out: str | Path | None = None,
    *,
    client: Any = None,
    **options: Any,
) -> Any:
    """`check_stability(model(**point), **options)` over a grid, as an xarray Dataset.

    Args:
        model: a function that returns a `Shock` or a `Profile`.
        grid: the values of each of its arguments. A single number is held fixed.
        out: a folder in which each finished point is saved. Running the same sweep again resumes it.
        client: a Dask distributed `Client` to run on.

    A point that fails has the verdict "failed" and a reason, and the others go on.
    """
    axes, fixed = _axes(grid)
    _check_names(model, [*axes, *fixed], options)
    points = grid_points(axes)
    options = json.loads(json.dumps(options, default=lambda value: np.asarray(value).tolist()))
    fingerprint = _fingerprint(model, [point | fixed for point in points])
    name = getattr(model, "__name__", type(model).__name__)
    study = {"model": name, "grid": axes, "options": options | {"fixed": fixed}, "fingerprint": fingerprint}
    records: list[dict[str, Any] | None] = [None] * len(points)
    if out is not None:
        open_study(Path(out), study)
        records = [read_point(Path(out), index, point) for index, point in enumerate(points)]
    todo = {index: point | fixed for index, point in enumerate(points) if records[index] is None}
    with long_work():
        results = (
            ((i, run_point(model, p, options)) for i, p in todo.items())
            if client is None
            else _on_cluster(client, model, todo, options)
        )
        for done, (index, record) in enumerate(results, len(points) - len(todo) + 1):
            records[index] = record
            if out is not None:
                save_point(Path(out), index, {"parameters": points[index]} | record)
            report(f"sweep: {done} of {len(points)} points")
    return as_dataset(study, records)


def _axes(grid: Any) -> tuple[dict[str, list[float]], dict[str, Any]]:
    if not isinstance(grid, Mapping):
        raise InputError('grid must map names to values, such as {"u_plus": [0.6, 0.7], "h1": 2.0}.')
    arrays = {name: numbers(arguments.array(name, values)) for name, values in grid.items()}
    if any(values.ndim > 1 or len(np.unique(values)) != max(values.size, 1) for values in arrays.values()):
        raise InputError("each entry of grid must be a number, or a list of different numbers that is not empty.")
    if (size := math.prod(values.size for values in arrays.values())) > MAX_POINTS:
        raise InputError(
            f"the grid has {size:,} points, beyond the limit of {MAX_POINTS:,}. Split it into several sweeps."
        )
    axes = {name: values.tolist() for name, values in arrays.items() if values.ndim}
    if not axes or set(axes) & set(COLUMNS):
        raise InputError(
            f"give a list of values for at least one parameter, and name none of them {', '.join(COLUMNS)}."
        )
    return axes, {name: np.asarray(grid[name]).item() for name in arrays if name not in axes}


def _check_names(model: Any, names: list[str], options: Mapping[str, Any]) -> None:
    try:
        inspect.signature(model).bind(**dict.fromkeys(names))
    except TypeError as error:
        raise InputError(f"the model does not fit the grid: {error}.") from error
    for name in options:
        arguments.choice("option", name, list(inspect.signature(check_stability).parameters)[1:])


def _fingerprint(model: Callable[..., Any], points: list[dict[str, Any]]) -> list[float]:
    """Numbers that tell this model from any other: its laws at the first point that has a shock."""
    for point in points:
        try:
            shock = model(**point)
        except Exception:
            continue
        shock = shock.shock if isinstance(shock, Profile) else shock
        if not isinstance(shock, Shock):
            raise InputError(f"the model must return a Shock, not {type(shock).__name__}.")
        states = np.stack([shock.left, shock.right, 0.37 * shock.left + 0.63 * shock.right])
        laws = local(shock._equations, states)
        parts = states, laws.conserved, laws.flux, laws.viscosity, laws.A0, laws.A
        return np.nan_to_num(np.concatenate([np.ravel(part) for part in parts])).tolist()
    return []


def _failure(error: BaseException) -> dict[str, Any]:
    reason = str(error) if isinstance(error, JaxEvansError) else f"{type(error).__name__}: {error}"
    return PENDING | {"verdict": "failed", "reason": reason}


def run_point(model: Callable[..., Any], point: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    try:
        found = check_stability(model(**point), **options)
    except Exception as error:
        return _failure(error)
    counts, full = [piece.count for piece in found.slices], found.to_dict()
    return {
        "verdict": found.verdict,
        "count": max(filter(None, counts), default=0 if found.verdict == "stable" else None),
        "leading": [*full["eigenvalues"], [None, None]][0],
        "xi": None if found.most_unstable_xi is None else float(np.linalg.norm(found.most_unstable_xi)),
        "margin": found.margin,
        "reason": "; ".join(found.reasons),
        "report": full,
    }


def _on_cluster(
    client: Any, model: Callable[..., Any], todo: Mapping[int, dict[str, Any]], options: Mapping[str, Any]
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Dask reruns the points of a worker that dies. Only this process writes, so workers need no shared disk."""
    from distributed import KilledWorker, as_completed

    waiting, running, finished = iter(todo.items()), {}, as_completed()

    def submit() -> None:
        if (job := next(waiting, None)) is not None:
            future = client.submit(run_point, model, job[1], options, pure=False)
            running[future] = job[0]
            finished.add(future)

    try:
        for _ in range(IN_FLIGHT):
            submit()
        for future in finished:
            try:
                record = future.result()
            except KilledWorker as error:
                record = _failure(error)
            except Exception as error:
                raise JaxEvansError(
                    f"the cluster failed ({error!r}). Finished points are kept: run the sweep again."
                ) from error
            yield running.pop(future), record
            submit()
    finally:
        if running and client.status == "running":
            client.cancel(list(running))

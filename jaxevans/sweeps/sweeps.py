"""`sweep`: a verdict at every point of a parameter grid, locally or on a Dask cluster."""

import inspect
import json
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..evans.analytic import tolerance
from ..profiles.profile import Subject
from ..stability.question import Bounds
from ..stability.verdict import check_stability
from ..support import arguments
from ..support.no_derivative import has_met_a_tracer, not_differentiable, refusal
from ..support.progress import logger, long_work, report
from ..support.tracing import eagerly, is_traced
from .cluster import on_cluster, packed
from .datasets import as_dataset, required_xarray
from .grids import Grid, points_of
from .points import Model, resume, run_point
from .store import Record, only_writer, save_point

REASONS_SHOWN = 5
INSTEAD_OF_GRAD = "Differentiate check_stability(...).eigenvalues at one point."


@not_differentiable(INSTEAD_OF_GRAD)
def sweep(
    model: Model, grid: Mapping[str, Any], out: str | Path | None = None, *, client: Any = None, **options: Any
) -> Any:
    """`check_stability(model(**point), **options)` at every point of a grid.

    Args:
        model: a function that returns a `Shock`, a `Wave` or a `Profile`.
        grid: the values of each of its arguments, by name. A single number is held fixed.
        out: a folder in which each finished point is saved. Running the same sweep again resumes it.
        client: a Dask distributed `Client` to run on.
        **options: for `check_stability`.

    Returns:
        An xarray Dataset. A point that fails has the verdict "failed" and a reason, and the others go on.

    Raises:
        InputError: if `out` holds a sweep with another grid, other options or other equations; if another
            sweep is writing to it; or if the disk is full, and then it is an OSError too.

    Example:
        >>> import jaxevans as je
        >>> results = je.sweep(je.models.burgers, {"left": [1.0, 2.0], "right": -1.0})
        >>> results.verdict.values.tolist()
        ['stable', 'stable']
    """
    axes, fixed = Grid.checked(grid)
    points = points_of(axes)
    options = _checked_options(options)
    study = {"model": _name(model), "grid": axes, "options": options | {"fixed": fixed}}
    if isinstance(model, partial):
        study["bound"] = {name: repr(value) for name, value in model.keywords.items()}
    if client is not None and not hasattr(client, "submit"):
        raise InputError(f"client must be a Dask Client, as from distributed.Client(address), not {client!r}.")
    required_xarray()  # now, and not after all the work

    with eagerly(), long_work(), ExitStack() as stack:
        _check_model(model, points[0] | fixed)
        package = None if client is None else packed(model)
        if out is not None:
            stack.enter_context(only_writer(Path(out)))
        records: list[Record | None] = [None] * len(points) if out is None else resume(Path(out), study, model)
        todo = {index: point | fixed for index, point in enumerate(points) if records[index] is None}
        results = (
            ((index, run_point(model, parameters, options)) for index, parameters in todo.items())
            if package is None
            else on_cluster(client, package, todo, options)
        )
        for done, (index, record) in enumerate(results, len(points) - len(todo) + 1):
            records[index] = record
            if out is not None:
                save_point(Path(out), index, {"parameters": points[index], "options": study["options"]} | record)
            report(f"sweep: {done} of {len(points)} points")
    _show_failures(points, records)
    return as_dataset(study, records)


def _name(model: Model) -> str:
    while isinstance(model, partial):
        model = model.func
    return getattr(model, "__name__", type(model).__name__)


def _checked_options(options: dict[str, Any]) -> dict[str, Any]:
    """As plain data. A bad one is refused now, and not at every point."""
    for name in options:
        arguments.choice("option", name, list(inspect.signature(check_stability).parameters)[1:])
    Bounds.checked(options.get("radius"), options.get("max_xi"), options.get("inner", 0.0))
    if "rtol" in options:
        tolerance(options["rtol"])
    for name in ("xi", "floquet"):
        if options.get(name) is not None:
            arguments.array(name, options[name])
    return json.loads(json.dumps(options, default=lambda value: np.asarray(value).tolist()))


def _check_model(model: Model, parameters: dict[str, Any]) -> None:
    if isinstance(model, Subject) or not callable(model):
        raise InputError(f"model must be a function of the parameters, not a {type(model).__name__}.")
    try:
        inspect.signature(model).bind(**parameters)
    except TypeError as error:
        raise InputError(f"the model does not fit the grid: {error}.") from error
    try:
        built = model(**parameters)
    except Exception as error:
        if has_met_a_tracer(error):
            raise
        return  # that is the first point's own failure
    if not isinstance(built, Subject):
        raise InputError(f"the model must return a Shock, a Wave or a Profile, not {type(built).__name__}.")
    if is_traced(built):
        raise refusal("sweep", INSTEAD_OF_GRAD)


def _show_failures(points: list[dict[str, Any]], records: list[Record | None]) -> None:
    failed = [
        (point, record["reason"]) for point, record in zip(points, records) if record and record["verdict"] == "failed"
    ]
    counts = Counter(reason for _, reason in failed)
    first_points = {reason: point for point, reason in reversed(failed)}
    for reason, count in counts.most_common(REASONS_SHOWN):
        logger.warning(f"jaxevans: {count} point(s) failed, the first at {first_points[reason]}: {reason}")
    if len(counts) > REASONS_SHOWN:
        logger.warning(f"jaxevans: the results hold {len(counts) - REASONS_SHOWN} more reasons for failures.")

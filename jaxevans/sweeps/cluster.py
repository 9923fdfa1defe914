"""The points of a sweep on a Dask cluster. Only this process writes, so the workers need no shared disk."""

import inspect
import pickle
import sys
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError, JaxEvansError
from ..support.packages import required
from ..support.pytrees import dumps
from ..support.settings import leave_accelerators_alone
from ..support.user_errors import PACKAGE, is_loose, place_of_function
from .points import Model, failure, run_point
from .store import Record

IN_FLIGHT = 1000
"""Tasks that a Dask scheduler holds at once."""


def packed(model: Model) -> tuple[bytes, str | None]:
    """The model and its folder. The modules in that folder go with it, since a worker may be unable to import them."""
    cloudpickle = required("cloudpickle", "a sweep on a cluster")
    place = place_of_function(model)
    folder = Path(place.file).resolve().parent if place and Path(place.file).is_file() else Path.cwd()
    registered = cloudpickle.list_registry_pickle_by_value()
    neighbours = [
        module
        for name, module in list(sys.modules.items())
        if inspect.ismodule(module) and module.__name__ == name not in registered and _lies_in(module, folder)
    ]
    for module in neighbours:
        cloudpickle.register_pickle_by_value(module)
    try:
        return dumps(model), None if folder.is_relative_to(PACKAGE) else str(folder)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"the model cannot be sent to a worker ({error}). Open files and the like inside the function."
        ) from error
    finally:
        for module in neighbours:
            cloudpickle.unregister_pickle_by_value(module)


def _lies_in(module: Any, folder: Path) -> bool:
    file = vars(module).get("__file__")
    if not isinstance(file, str) or not file.endswith(".py") or not is_loose(file):
        return False
    return Path(file).is_relative_to(folder) and not Path(file).is_relative_to(PACKAGE)


def _run_packed(package: tuple[bytes, str | None], options: Mapping[str, Any], parameters: Mapping[str, Any]) -> Record:
    leave_accelerators_alone()
    model, folder = package
    if folder and folder not in sys.path:
        sys.path.append(folder)  # for an import inside the model's function
    return run_point(pickle.loads(model), parameters, options)


def on_cluster(
    client: Any, package: tuple[bytes, str | None], todo: Mapping[int, dict[str, Any]], options: Mapping[str, Any]
) -> Iterator[tuple[int, Record]]:
    """Each point's index and record, as it ends. Dask itself reruns the points of a worker that dies, a few times."""
    distributed = required("distributed", "a sweep on a cluster")
    waiting = iter(todo.items())
    running = {}
    finished = distributed.as_completed(loop=client.loop)
    task = partial(_run_packed, package, options)

    def submit() -> None:
        if (job := next(waiting, None)) is not None:
            index, parameters = job
            future = client.submit(task, parameters, pure=False)
            running[future] = index
            finished.add(future)

    try:
        for _ in range(IN_FLIGHT):
            submit()
        for future in finished:
            try:
                record = future.result()
            except distributed.KilledWorker as error:
                record = failure(error)
            except Exception as error:
                raise JaxEvansError(
                    f"the cluster failed ({error!r}). Finished points are kept: run the sweep again."
                ) from error
            yield running.pop(future), record
            submit()
    finally:
        if running and client.status == "running":
            client.cancel(list(running))

"""`jaxevans sweep`: from the words of the command to a grid, and from the results to files."""

import argparse
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, redirect_stdout, suppress
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from .. import plot
from ..errors import InputError, MissingPackageError, StorageError
from ..profiles.profile import pattern_of
from ..support import arguments
from ..support.packages import required
from ..sweeps.datasets import export_sweep
from ..sweeps.grids import Grid, points_of
from ..sweeps.points import build
from ..sweeps.sweeps import sweep
from .flags import (
    check_flags_against,
    check_picture,
    in_dimension,
    new_figure,
    note_on_range,
    save_picture,
    verdict_options,
)
from .model_files import load_model
from .parsing import parameters

CONNECT_SECONDS = 10
MOST_LISTS = 6
"""With more lists than this, they are not tried both as vectors and as axes."""
SHOWN_IN_FULL = 8


def run_sweep(args: argparse.Namespace) -> bool:
    """Whether every point has a verdict."""
    options = verdict_options(args)
    check_picture(args.plot, args.out)
    with redirect_stdout(sys.stderr):
        model = load_model(args.model)
        check_flags_against(args, model)
        values = parameters(model, args.words, ranges=True)
        axes, dims = _choose_axes(model, values)
    # `sweep` takes any list for an axis, so a vector is bound to the model.
    bound = {name: value for name, value in values.items() if name not in axes and isinstance(value, list | str | None)}
    grid = {name: value for name, value in values.items() if name not in bound}
    checked = Grid.checked(grid)
    if args.plot and len(axes) > 2:
        raise InputError(
            "--plot shows one or two parameters. Leave it out, and draw slices with je.plot.stability_map."
        )
    if len(dims) > 1 and "xi" in options:
        raise InputError("--xi cannot serve several dimensions at once. Leave it out, or make one sweep for each.")
    options = in_dimension(options, max(dims, default=2))
    if dims and "xi" in options:
        arguments.wave_numbers(options["xi"], max(dims) - 1)
    _print_grid(checked, bound, dict(zip(values, args.words)))

    with ExitStack() as stack:
        client = stack.enter_context(_client(args.scheduler)) if args.scheduler else None
        dataset = sweep(partial(model, **bound) if bound else model, grid, args.out, client=client, **options)
    _export(dataset, Path(args.out))
    tally = Counter(dataset["verdict"].values.ravel().tolist())
    print(", ".join(f"{count} {verdict}" for verdict, count in sorted(tally.items())))
    print(f"results.nc and results.csv, with the reason for any point without a verdict, are in {args.out}")
    if args.plot:
        figure = new_figure((7, 5), "constrained")
        plot.stability_map(dataset, figure.subplots())
        save_picture(figure, args.plot)
    return not (tally["inconclusive"] or tally["failed"])


def _export(dataset: Any, folder: Path) -> None:
    export_sweep(dataset, folder / "results.csv")
    try:
        export_sweep(dataset, folder / "results.nc")
    except MissingPackageError as error:
        raise StorageError(
            f"cannot write {folder / 'results.nc'}: {error} Then run the same again. All results are in results.csv."
        ) from error


def _choose_axes(model: Callable[..., Any], values: dict[str, Any]) -> tuple[list[str], set[int]]:
    """The names that vary, and the dimensions of space. A list is a vector if the model takes it as one."""
    ranges = [name for name, value in values.items() if isinstance(value, np.ndarray)]
    lists = [name for name, value in values.items() if isinstance(value, list)]
    if not ranges and not lists:
        raise InputError("nothing varies. Give a range, as in name=1:2:5, or a list, as in name=[1,2]; or use `check`.")
    if ranges:
        Grid.checked({name: values[name] for name in ranges})
    for count in range(0 if ranges else 1, len(lists) + 1) if len(lists) <= MOST_LISTS else ():
        for chosen in combinations(lists, count):
            if dims := _dimensions(model, values, [*ranges, *chosen]):
                return [*ranges, *chosen], dims
    return ranges or lists, set()


def _dimensions(model: Callable[..., Any], values: dict[str, Any], axes: list[str]) -> set[int]:
    """At the first, the middle and the last point. Empty if the model fails at all three."""
    dims = set()
    for fraction in (0, 0.5, 1):
        point = {name: np.array(values[name], object)[round(fraction * (len(values[name]) - 1))] for name in axes}
        with suppress(Exception):
            problem = build(model, values | {name: np.array(value).tolist() for name, value in point.items()})
            dims.add(pattern_of(problem).dim)
    return dims


def _print_grid(grid: Grid, bound: dict[str, Any], words: dict[str, str]) -> None:
    lines = [f"a grid of {len(points_of(grid.axes)):,} points"]
    for name, values in grid.axes.items():
        texts = [f"{value:.10g}" if isinstance(value, float) else str(value) for value in values]
        texts = texts if len(texts) <= SHOWN_IN_FULL else [*texts[:3], "...", texts[-1]]
        typed = words[name].partition("=")[2]
        note = note_on_range(typed) if ":" in typed else ""
        lines.append(f"  {name}: {len(values)} values: {', '.join(texts)}{note}")
    lines += [f"  {name} = {value}, at every point" for name, value in (grid.fixed | bound).items()]
    print("\n".join(lines), flush=True)


def _client(address: str) -> Any:
    distributed = required("distributed", "--scheduler")
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from error

"""The subcommands of `jaxevans`, and their flags."""

import argparse
import gc
import inspect
import logging
import os
import re
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import jax
import numpy as np
from platformdirs import user_cache_path

from .. import models, plot
from ..errors import ContourError, ConvergenceError, InputError, JaxEvansError
from ..studies.datasets import export_sweep
from ..studies.sweeps import sweep
from ..studies.verdict import check_stability
from ..support.progress import logger
from ..version import __version__
from .info import describe_installation
from .parsing import MINUS_SIGNS, guarded, load_model, number, parameters, vector
from .self_check import check_installation

VERDICT, INCONCLUSIVE, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
CONNECT_SECONDS = 10


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="jaxevans", description="Spectral stability of viscous shocks.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("models", help="list the built-in models")
    info = commands.add_parser("info", help="the versions, the devices, and which back end is in use and why")
    info.add_argument("--check", action="store_true", help="also check some known values, and time a short scan")
    check = commands.add_parser("check", help="is one shock stable?")
    grid = commands.add_parser("sweep", help="verdicts over a grid of parameters")
    for command, example in ((check, "u_plus=0.6 gamma=5/3"), (grid, "u_plus=0.6:0.9:16 (first:last:count), or h1=2")):
        command.add_argument("model", help="a built-in name, or file.py:function")
        command.add_argument("words", nargs="*", metavar="name=value", help=f"such as {example}")
        command.add_argument("--xi", nargs="+", help="only these wave numbers; in 3-D write each as [0.3,0.4]")
        command.add_argument("--radius", help="a bound on unstable |lam| (default: estimated)")
        command.add_argument("--max-xi", help="a bound on unstable |xi| (default: estimated)")
        command.add_argument("--inner", help="leave out |lam| below this")
        command.add_argument("--rtol", help="accuracy of the Evans function (default: 1e-8)")
        command.add_argument("--plot", metavar="FILE", help="save a picture, such as shock.png")
        command.add_argument("--verbose", action="store_true", help="print every step of the work")
    check.add_argument("--json", action="store_true", help="print one JSON object")
    grid.add_argument("--out", required=True, metavar="DIR", help="where points are saved; run again to resume")
    grid.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    return parser


def _parse(argv: list[str]) -> argparse.Namespace:
    # A leading space keeps argparse from reading a negative number as a flag.
    words = [f" {word}" if re.match(r"-[\d.]", word.translate(MINUS_SIGNS)) else word for word in argv]
    parser = _parser()
    args, rest = parser.parse_known_args(words)
    takes_model = args.command in ("check", "sweep")
    if any(word.startswith("-") for word in rest) or (rest and not takes_model):
        parser.error(f"unrecognised arguments: {' '.join(rest)}")
    if takes_model:
        args.words += rest + [word for word in args.xi or () if "=" in word]
        args.xi = args.xi and [word for word in args.xi if "=" not in word]
    return args


def _cache_compilations() -> None:
    """JAX's own settings win, and a folder that cannot be written only costs time."""
    if jax.config.jax_compilation_cache_dir is None:  # type: ignore[attr-defined]
        with suppress(OSError):
            folder = user_cache_path("jaxevans", ensure_exists=True)
            if os.access(folder, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _options(args: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(args, name) for name in ("radius", "max_xi", "inner", "rtol")}
    options: dict[str, Any] = {name: float(number(text)) for name, text in given.items() if text is not None}
    return options | ({} if args.xi is None else {"xi": [vector(word) for word in args.xi]})


def _check_picture(name: str | None) -> None:
    """Before the work, so that a mistyped name loses nothing."""
    if name is None:
        return
    path = Path(name)
    suffix = path.suffix[1:].lower()
    if suffix not in ("png", "pdf", "svg") and suffix not in _figure((1, 1)).canvas.get_supported_filetypes():
        raise InputError(f"cannot tell the format of {name}: end its name with .png, .pdf or .svg.")
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {name}: its folder does not exist or is not writable. Choose another place.")


def _figure(size: tuple[float, float], layout: Any = None) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=size, layout=layout)


def _along_first_axis(options: dict[str, Any], shock: Any) -> dict[str, Any]:
    """In three dimensions a plain number stands for (xi, 0), so that two of them are never read as one vector."""
    if "xi" not in options or getattr(getattr(shock, "shock", shock), "dim", None) != 3:
        return options
    return options | {"xi": [xi if isinstance(xi, list) else [xi, 0] for xi in options["xi"]]}


def _shown(parameter: inspect.Parameter) -> str:
    if parameter.default is parameter.empty:
        return parameter.name
    return (
        f"[{parameter.name}={parameter.default:.4g}]"
        if isinstance(parameter.default, float | int)
        else f"[{parameter.name}]"
    )


def _models(_: argparse.Namespace) -> int:
    for name in models.__all__:
        model = getattr(models, name)
        shown = map(_shown, inspect.signature(model).parameters.values())
        print(f"{name} {' '.join(shown)}\n    {inspect.getdoc(model)}")
    return VERDICT


def _info(args: argparse.Namespace) -> int:
    print(describe_installation(), flush=True)
    return INCONCLUSIVE if args.check and not check_installation() else VERDICT


def _check(args: argparse.Namespace) -> int:
    options = _options(args)
    _check_picture(args.plot)
    # A user's file may print, and standard output is for the result.
    with redirect_stdout(sys.stderr), ThreadPoolExecutor(1) as meanwhile:
        model = load_model(args.model)
        figure = meanwhile.submit(_figure, (13, 4)) if args.plot else None  # matplotlib loads while XLA compiles
        shock = guarded(args.model, partial(model, **parameters(model, args.words, ranges=False)))
        report = check_stability(shock, **_along_first_axis(options, shock))
    report.settings["model"] = " ".join([args.model, *args.words])
    print(report.to_json() if args.json else report)
    if figure is not None:
        plot.summary(report, figure.result())
        figure.result().savefig(args.plot, dpi=110)
    return INCONCLUSIVE if report.verdict == "inconclusive" else VERDICT


def _sweep(args: argparse.Namespace) -> int:
    options = _options(args)
    _check_picture(args.plot)
    figure = _figure((7, 5), "constrained") if args.plot else None
    model = load_model(args.model)
    values = parameters(model, args.words, ranges=True)
    ranges = [name for name, value in values.items() if isinstance(value, np.ndarray)]
    if figure is not None and len(ranges) > 2:
        raise InputError(
            "--plot shows one or two parameters. Leave it out, and draw slices with je.plot.stability_map."
        )
    others = {name: values.pop(name) for name in list(values) if isinstance(values[name], list | str)}
    model = partial(model, **others) if others else model
    with suppress(Exception):
        options = _along_first_axis(options, model(**values | {name: values[name][0] for name in ranges}))
    with ExitStack() as stack:
        client = stack.enter_context(_client(args.scheduler)) if args.scheduler else None
        dataset = sweep(model, values, args.out, client=client, **options)
    for name in ("results.nc", "results.csv"):
        export_sweep(dataset, Path(args.out) / name)
    tally = Counter(dataset["verdict"].values.ravel().tolist())
    print(", ".join(f"{count} {verdict}" for verdict, count in sorted(tally.items())))
    print(f"results.nc and results.csv, with the reason for any point without a verdict, are in {args.out}")
    if figure is not None:
        plot.stability_map(dataset, figure.subplots())
        figure.savefig(args.plot, dpi=110)
    return INCONCLUSIVE if tally["inconclusive"] or tally["failed"] else VERDICT


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask: install it with `pip install distributed`.") from error
    try:
        return Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from error


def main(argv: list[str] | None = None) -> int:
    try:
        args = _parse(sys.argv[1:] if argv is None else argv)
        if getattr(args, "verbose", False):
            logging.basicConfig(format="%(relativeCreated)7.0f ms  %(message)s")
            logger.setLevel(logging.INFO)
        _cache_compilations()
        gc.freeze()  # or every collection would search all that the imports have made
        return {"models": _models, "info": _info, "check": _check, "sweep": _sweep}[args.command](args)
    except (JaxEvansError, OSError) as error:
        print(f"{type(error).__name__}: {error}", file=sys.stderr)
        return INCONCLUSIVE if isinstance(error, ContourError | ConvergenceError) else BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted. A sweep resumes where it stopped when you run it again.", file=sys.stderr)
        return INTERRUPTED

"""The subcommands of `jaxevans`, and the cache of compiled programs that makes a second command start sooner."""

import argparse
import gc
import glob
import inspect
import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from typing import Any

import jax

from .. import models, plot
from ..errors import ContourError, ConvergenceError, JaxEvansError, StorageError
from ..profiles.profile import pattern_of
from ..stability.verdict import check_stability
from ..support import ctrl_c
from ..support.cache import cache_folder
from ..support.files import is_full
from ..support.internals import setting
from ..support.progress import logger
from ..support.settings import leave_accelerators_alone
from ..sweeps.points import build
from .flags import check_flags_against, check_picture, in_dimension, new_figure, parse, save_picture, verdict_options
from .info import check_installation, describe_installation
from .model_files import guarded, load_model
from .parsing import parameters
from .sweeping import run_sweep

FAILED_ENTRY = re.compile(r"Error (?:reading|writing) persistent compilation cache entry for '([^']+)'")


@contextmanager
def cached_compilations() -> Iterator[None]:
    """JAX's own settings win, and the lack of a folder that can be written only costs time."""
    if setting("compilation_cache_dir") is None and (folder := cache_folder()) is not None:
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

    show = warnings.showwarning

    def mend_or_show(message: Any, *others: Any, **options: Any) -> None:
        if failure := FAILED_ENTRY.match(str(message)):
            _forget(failure[1])
        else:
            show(message, *others, **options)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", FAILED_ENTRY.pattern)
        warnings.showwarning = mend_or_show
        yield


def _forget(program: str) -> None:
    """JAX never writes an entry twice, so one that a full disk has cut short would stay broken."""
    with suppress(OSError):
        for entry in Path(setting("compilation_cache_dir")).glob(f"{glob.escape(program)}-*cache"):
            entry.unlink()


VERDICT = 0
INCONCLUSIVE = 1
BAD_INPUT = 2
CANNOT_WRITE = 3


def _collect_garbage_rarely() -> None:
    """Imports make many lasting objects. Searching them again and again slows a short command."""
    gc.freeze()
    gc.set_threshold(100_000)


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
        print(f"{name} {' '.join(shown)}\n    {(inspect.getdoc(model) or '').partition(chr(10))[0]}")
    return VERDICT


def _info(args: argparse.Namespace) -> int:
    print(describe_installation(), flush=True)
    return INCONCLUSIVE if args.check and not check_installation() else VERDICT


def _check(args: argparse.Namespace) -> int:
    leave_accelerators_alone()
    options = verdict_options(args)
    check_picture(args.plot)
    # A user's file may print, and standard output is for the result.
    with redirect_stdout(sys.stderr), ThreadPoolExecutor(1) as meanwhile:
        model = load_model(args.model)
        check_flags_against(args, model)
        figure = meanwhile.submit(new_figure, (13, 4)) if args.plot else None  # matplotlib loads while XLA compiles
        problem = guarded(args.model, partial(build, model, parameters(model, args.words, ranges=False)))
        dim = pattern_of(problem).dim
        report = check_stability(problem, **in_dimension(options, dim))
    report.settings["model"] = " ".join([args.model, *args.words])
    print(report.to_json() if args.json else report)
    if figure is not None:
        plot.summary(report, figure.result())
        save_picture(figure.result(), args.plot)
    return INCONCLUSIVE if report.verdict == "inconclusive" else VERDICT


def _sweep(args: argparse.Namespace) -> int:
    leave_accelerators_alone()
    return VERDICT if run_sweep(args) else INCONCLUSIVE


def _show_warnings(is_verbose: bool) -> logging.Handler:
    handler = logging.StreamHandler()
    if is_verbose:
        handler.setFormatter(logging.Formatter("%(relativeCreated)7.0f ms  %(message)s"))
        logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    return handler


def main(argv: list[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else argv
    handler = None
    try:
        args = parse(words)
        handler = _show_warnings(getattr(args, "verbose", False))
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may lack the letters of a user's names
        _collect_garbage_rarely()
        with ctrl_c.as_exception(), cached_compilations():
            status = {"models": _models, "info": _info, "check": _check, "sweep": _sweep}[args.command](args)
            sys.stdout.flush()
            return status
    except (JaxEvansError, OSError) as error:
        print(f"{type(error).__name__}: {error}", file=sys.stderr)
        if isinstance(error, StorageError) or is_full(error):
            return CANNOT_WRITE
        return INCONCLUSIVE if isinstance(error, ContourError | ConvergenceError) else BAD_INPUT
    except KeyboardInterrupt:
        print(ctrl_c.message(words), file=sys.stderr)
        return ctrl_c.INTERRUPTED
    finally:
        if handler:
            logger.removeHandler(handler)

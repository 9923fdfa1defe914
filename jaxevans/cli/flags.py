"""The flags of `jaxevans`, and what they ask for: the options of a verdict, and a figure."""

import argparse
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError
from ..support.files import atomically, behind_links
from ..version import __version__
from .parsing import (
    FLAGS,
    MINUS_SIGNS,
    matlab_reading,
    number,
    parameters_of,
    refuse_shadowed_constants,
    value_range,
    vector,
)

NEGATIVE_NUMBER = re.compile(r"-([\d.(\u03c0]|pi\b|e\b|[a-z]\w+\()")
NAMED_PAIR = re.compile(r"""["']?([^\W\d]\w*)["']?\s*[:=]""")
"""The name in u:[0,1]."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


class _Once(argparse.Action):
    """A flag with one value. By default the last of several would win without a word."""

    def __call__(self, parser: Any, namespace: Any, value: Any, option_string: str | None = None) -> None:
        earlier = getattr(namespace, self.dest)
        if earlier not in (None, value):
            raise InputError(f"{option_string} is given twice, as {earlier.strip()} and as {value.strip()}. Keep one.")
        setattr(namespace, self.dest, value)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="jaxevans", description="Spectral stability of viscous shocks and travelling waves.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("models", help="list the built-in models")
    info = commands.add_parser("info", help="the versions, the devices, and which back end is in use and why")
    info.add_argument("--check", action="store_true", help="also check some known values, and time a short scan")
    check = commands.add_parser("check", help="is one shock or wave stable?")
    grid = commands.add_parser("sweep", help="verdicts over a grid of parameters")
    for command, example in (
        (check, "u_plus=0.6 gamma=5/3"),
        (grid, "u_plus=0.6:0.9:16 (first:last:count), or h1=[2,3]"),
    ):
        add = command.add_argument
        add("model", help="a built-in name, file.toml, file.py, or file.py:function")
        add("words", nargs="*", metavar="name=value", help=f"such as {example}")
        add("--xi", nargs="+", action="extend", help="only these wave numbers or ranges; in 3-D, [0.3,0.4] is one")
        add("--floquet", nargs="+", action="extend", help="for a wave train, only these exponents or ranges")
        add("--radius", action=_Once, help="a bound on unstable |lam| (default: estimated)")
        add("--max-xi", action=_Once, help="a bound on unstable |xi| (default: estimated)")
        add("--inner", action=_Once, help="leave out |lam| below this")
        add("--weight", action=_Once, help="for a front or a pulse: auto, a pair such as [0,1], or u:[0,1],v:[0,0.5]")
        add("--rtol", action=_Once, help="accuracy of the Evans function (default: 1e-8)")
        add("--plot", action=_Once, metavar="FILE", help="save a picture, such as shock.png")
        add("--verbose", action="store_true", help="print every step of the work")
    check.add_argument("--json", action="store_true", help="print one JSON object")
    grid.add_argument("--out", action=_Once, required=True, metavar="DIR", help="keeps the points; run again to resume")
    grid.add_argument("--scheduler", action=_Once, metavar="ADDRESS", help="run on this Dask scheduler")
    return parser


def parse(argv: list[str]) -> argparse.Namespace:
    # A leading space keeps argparse from reading a negative number as a flag.
    words = [f" {word}" if NEGATIVE_NUMBER.match(word.translate(MINUS_SIGNS)) else word for word in argv]
    words = [re.sub(r"^--max_xi\b", "--max-xi", word) for word in words]
    parser = _parser()
    args, rest = parser.parse_known_args(words)
    takes_model = args.command in ("check", "sweep")
    flags = [word for word in rest if word.translate(MINUS_SIGNS).startswith("-")]
    if flags and takes_model:
        name, _, value = flags[0].translate(MINUS_SIGNS).lstrip("-").partition("=")
        if name.replace("-", "_") in FLAGS:
            parser.error(f"unrecognised flag {flags[0]}. Write --{name}, with two plain hyphens")
        following = words[words.index(flags[0]) + 1 :]
        value = value or (following[0].strip() if following else "VALUE")
        parser.error(f"unrecognised flag {flags[0]}. A parameter of the model takes no dashes: write {name}={value}")
    if rest and not takes_model:
        parser.error(f"unrecognised arguments: {' '.join(rest)}")
    if takes_model:
        args.words += rest
        for name in ("xi", "floquet"):  # their lists swallow the parameters that follow
            listed = getattr(args, name)
            args.words += [word for word in listed or () if "=" in word]
            setattr(args, name, listed and [word for word in listed if "=" not in word])
    return args


def note_on_range(text: str) -> str:
    """For a range that also fits MATLAB's order exactly."""
    advice = matlab_reading(text)
    start, step, end = map(number, text.split(":"))
    return f" ({advice})" if advice and abs((end - start) / step - round((end - start) / step)) < 1e-9 else ""


def check_flags_against(args: argparse.Namespace, model: Callable[..., Any]) -> None:
    """Their numbers cannot depend on the parameters of the model."""
    known = parameters_of(model)
    for text in (args.radius, args.max_xi, args.inner, args.rtol, args.weight, *(args.xi or ()), *(args.floquet or ())):
        refuse_shadowed_constants(text or "", known)


def verdict_options(args: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(args, name) for name in ("radius", "max_xi", "inner", "rtol")}
    options: dict[str, Any] = {name: float(number(text)) for name, text in given.items() if text is not None}
    if args.weight is not None:
        options["weight"] = _weight(args.weight)
    if args.xi is not None:
        options["xi"] = [xi for word in args.xi for xi in _listed("xi", word)]
    if args.floquet is not None:
        options["floquet"] = [float(mu) for word in args.floquet for mu in np.ravel(_listed("floquet", word))]
    return options


def _weight(text: str) -> Any:
    if text.isalpha():
        return text
    before, *parts = NAMED_PAIR.split(text.strip("{} "))
    if not parts:
        return vector(text)
    names = parts[::2]
    if before.strip() or len(set(names)) < len(names):
        raise InputError(f"--weight {text} is not understood. Name each unknown once, as in u:[0,1],v:[0,0.5].")
    return {name: vector(pair.strip(",; ")) for name, pair in zip(names, parts[1::2])}


def _listed(name: str, word: str) -> list[Any]:
    if ":" not in word:
        return [vector(word)]
    values = value_range(word).tolist()
    print(f"{name}: {len(values)} values from {values[0]:g} to {values[-1]:g}{note_on_range(word)}", file=sys.stderr)
    return values


def in_dimension(options: dict[str, Any], dim: int) -> dict[str, Any]:
    """In 3-D a plain number stands for (xi, 0), so that two are never read as one vector. In 2-D a list is a list."""
    listed = options.get("xi", [])
    if dim == 3 and listed:
        return options | {"xi": [xi if isinstance(xi, list) else [xi, 0] for xi in listed]}
    if len({len(xi) if isinstance(xi, list) else 0 for xi in listed}) > 1:
        return options | {"xi": [part for xi in listed for part in (xi if isinstance(xi, list) else [xi])]}
    return options


def new_figure(size: tuple[float, float], layout: Any = None) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=size, layout=layout)


def save_picture(figure: Any, name: str) -> None:
    path = Path(name)
    with atomically(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=110)


def check_picture(name: str | None, folder_to_be_made: str | None = None) -> None:
    """Before the work, so that a mistyped name loses nothing."""
    if name is None:
        return
    path = Path(name)
    suffix = path.suffix[1:].lower()
    if suffix not in ("png", "pdf", "svg") and suffix not in new_figure((1, 1)).canvas.get_supported_filetypes():
        raise InputError(f"cannot tell the format of {name}: end its name with .png, .pdf or .svg.")
    will_be_made = folder_to_be_made is not None and path.parent == Path(folder_to_be_made)
    if path.is_dir() or not (will_be_made or os.access(behind_links(path).parent, os.W_OK)):
        raise InputError(f"cannot write {name}: its folder does not exist or is not writable. Choose another place.")

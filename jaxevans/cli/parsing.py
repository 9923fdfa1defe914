"""What people type on the command line: numbers, ranges and models."""

import inspect
import math
import re
import runpy
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import models
from ..errors import InputError, JaxEvansError
from ..studies.sweeps import MAX_POINTS
from ..support import arguments

MINUS_SIGNS = dict.fromkeys([0x2212, 0x2013, 0x2010, 0x2011], "-")


def number(text: str) -> int | float:
    """2, 0.6, 1e-3 or 5/3."""
    text = text.translate(MINUS_SIGNS).strip()
    if "," in text:
        raise InputError(
            f"{text!r} has a comma. Write decimals with a point, as in 0.6, and separate values by spaces."
        )
    try:
        top, slash, bottom = text.partition("/")
        value = int(text) if re.fullmatch(r"[+-]?\d{1,15}", text) else float(top) / (float(bottom) if slash else 1)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{text!r} is not a finite number. Write it like 0.6, 1e-3 or 5/3.")
    return value


def vector(text: str) -> Any:
    """A number, or a list such as [0.3,0.4]."""
    if text.startswith("[") and text.endswith("]"):
        return [number(part) for part in text[1:-1].split(",")]
    return number(text)


def value_range(text: str) -> Any:
    parts = text.split(":")
    count = number(parts[-1])
    if len(parts) != 3 or not isinstance(count, int) or not 1 <= count <= MAX_POINTS:
        raise InputError(
            f"{text!r} is not a range. Write first:last:count, with a count from 1 to the limit of {MAX_POINTS:,}."
        )
    return np.linspace(number(parts[0]), number(parts[1]), count)


def load_model(name: str) -> Callable[..., Any]:
    """A built-in name, or file.py:function."""
    file, colon, function = name.rpartition(":")
    if name.endswith(".py"):
        raise InputError(f"name the function too, as in {name}:shock.")
    if not colon:
        return getattr(models, arguments.choice("model", name, models.__all__))
    if not Path(file).is_file():
        raise InputError(f"there is no file {file}. Give the model as path/to/file.py:function.")
    sys.path.insert(0, str(Path(file).resolve().parent))
    names = guarded(file, lambda: runpy.run_path(file))
    return names[arguments.choice("function", function, [key for key in names if callable(names[key])])]


def guarded(source: str, work: Callable[[], Any]) -> Any:
    """Run a user's code, and report its failure without a traceback."""
    try:
        return work()
    except JaxEvansError:
        raise
    except Exception as error:
        raise InputError(f"{source} failed with {type(error).__name__}: {error}") from error


def parameters(model: Callable[..., Any], words: list[str], *, ranges: bool) -> dict[str, Any]:
    """name=value words, checked against the model's arguments."""
    known = inspect.signature(model).parameters
    values: dict[str, Any] = {}
    for word in words:
        name, equals, text = word.partition("=")
        if not equals or not text:
            raise InputError(f"{word!r} is not of the form name=value. Write no spaces around the equals sign.")
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values()):
            arguments.choice("parameter", name, list(known))
        if name in values:
            raise InputError(f"{name} is given twice. Keep one.")
        if name in known and isinstance(known[name].default, str):
            values[name] = text
        else:
            values[name] = value_range(text) if ranges and ":" in text else vector(text)
            # Whole numbers stay whole only where the model may need that, as for dim.
            whole = name not in known or isinstance(known[name].default, int) or "int" in str(known[name].annotation)
            values[name] = float(values[name]) if isinstance(values[name], int) and not whole else values[name]
    missing = [
        n for n, p in known.items() if p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD and n not in values
    ]
    if missing:
        raise InputError(f"the model needs {' and '.join(missing)}. Add {missing[0]}=VALUE.")
    return values

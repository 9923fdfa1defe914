"""The words name=value of a command: numbers, lists and ranges, and the parameters that they belong to.

Numbers as people type them, such as 5/3, 2^3 or sqrt(2). Python parses the text, and nothing in it is ever run.
"""

import ast
import inspect
import math
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable, Container, Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..support import arguments
from ..sweeps.grids import MAX_POINTS
from ..text.tokens import spelt_out
from .problem_files import ProblemFile

MAX_LENGTH = 200
LARGEST_WHOLE = 1e15
MINUS_SIGNS = dict.fromkeys([0x2212, 0x2013, 0x2010, 0x2011], "-")
SYMBOLS = MINUS_SIGNS | {0x03C0: "pi", 0x00D7: "*", 0x00A0: " "}

OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
FUNCTIONS: dict[str, Callable[[float], float]] = {
    name: getattr(math, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "atan", "tanh")
} | {"abs": abs}
CONSTANTS = {"pi": math.pi, "e": math.e}
DECIMAL = re.compile(r"(\d[\d_]*\.?[\d_]*|\.\d[\d_]*)(e[+-]?\d+)?", re.IGNORECASE)


def number(text: str) -> int | float:
    """An integer if the text has only integers, and no division; otherwise a float."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"a number of {len(text):,} characters is beyond the limit of {MAX_LENGTH}. Shorten it.")
    plain = text.translate(SYMBOLS).strip()
    if plain.startswith(("linspace", "np.linspace")):
        raise InputError("write linspace(first,last,count) as the range first:last:count.")
    if "," in plain:
        raise InputError(
            f"{text!r} has a comma, so it may be one decimal or several values. "
            "Write a decimal with a point, as in 0.6, and a list in brackets, as in [0,6]."
        )
    if re.search(r"[\w.)]\s+[+-][\w.(]", plain):
        raise InputError(f"{text!r} may be a sum or two values. Write a sum without spaces, and a list as in [1,-2].")
    try:
        value = _evaluate(plain)
    except InputError:
        raise
    except (SyntaxError, ValueError, ArithmeticError, RecursionError, MemoryError) as error:
        raise InputError(
            f"{text!r} is not a finite real number. Write it like 0.6, 1e-3, 5/3, 2^3 or 2*pi. "
            f"The functions are {', '.join(FUNCTIONS)}."
        ) from error
    is_whole = re.fullmatch(r"[\d+\-*^() ]+", plain) and value.is_integer() and abs(value) < LARGEST_WHOLE
    return int(value) if is_whole else value


def _evaluate(text: str) -> float:
    if not re.fullmatch(r"[a-zA-Z0-9_.+\-*/^() ]+", text):
        raise ValueError
    # Python refuses leading zeros, and ^ must bind as tightly as a power does.
    source = re.sub(r"(?<![\w.])0+(?=\d)", "", text).replace("^", "**")
    with warnings.catch_warnings(action="ignore"):
        return _evaluated(ast.parse(source, mode="eval").body, source)


def _evaluated(node: ast.expr, source: str) -> float:
    match node:
        case ast.Constant():
            result = _decimal(source[node.col_offset : node.end_col_offset])
        case ast.Name(id=name) if name in CONSTANTS:
            result = CONSTANTS[name]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in OPERATORS:
            result = OPERATORS[type(sign)](_evaluated(operand, source))
        case ast.BinOp(left=left, op=operation, right=right) if type(operation) in OPERATORS:
            if isinstance(operation, ast.Pow):
                _refuse_tower(node, source)
            result = OPERATORS[type(operation)](_evaluated(left, source), _evaluated(right, source))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in FUNCTIONS:
            result = FUNCTIONS[name](_evaluated(argument, source))
        case _:
            raise ValueError
    if not math.isfinite(result):
        raise OverflowError
    return result


def _decimal(text: str) -> float:
    match = DECIMAL.fullmatch(text)
    if not match or (float(text) == 0 and float(match[1]) != 0):
        raise ValueError
    return float(text)


def _refuse_tower(power: ast.BinOp, source: str) -> None:
    exponent = power.right
    while isinstance(exponent, ast.UnaryOp):
        exponent = exponent.operand
    is_tower = isinstance(exponent, ast.BinOp) and isinstance(exponent.op, ast.Pow)
    if is_tower and "(" not in source[power.left.end_col_offset : exponent.col_offset]:
        raise InputError("a^b^c is (a^b)^c in MATLAB, but a^(b^c) in Python. Write the brackets.")


MAX_LIST_LENGTH = 10_000
"""In characters."""
WORDS = {"true": True, "false": False, "none": None}
OPTIONAL_NUMBER = inspect.Parameter("number", inspect.Parameter.KEYWORD_ONLY, default=0.0)
FLAGS = ("xi", "floquet", "radius", "max_xi", "inner", "rtol", "plot", "out")
NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


def vector(text: str) -> Any:
    """A number, a list such as [0.3,0.4], or a list of such lists."""
    text = text.strip()
    if not text.startswith("["):
        return number(text)
    if len(text) > MAX_LIST_LENGTH:
        raise InputError(f"a list of {len(text):,} characters is beyond the limit of {MAX_LIST_LENGTH:,}. Use a range.")
    inside = text[1:-1].strip()
    if text.endswith("]") and not re.search(r"[\[\];]|[\d.]\s+[\d.]", inside):
        return [number(part) for part in inside.split(",")]
    if text.endswith("]") and re.fullmatch(r"\[[^\[\]]*\](\s*,\s*\[[^\[\]]*\])*", inside):
        return [vector(part) for part in re.findall(r"\[[^\[\]]*\]", inside)]
    raise InputError(f"{text!r} is not a list. Write it with commas and without spaces, as in [1,0.5].")


def value_range(text: str) -> np.ndarray:
    """first:last:count."""
    parts = text.split(":", 3)
    if len(parts) != 3:
        raise InputError(f"{text[:80]!r} is not a range. Write first:last:count, as in 1:5:5 for 1, 2, 3, 4, 5.")
    first, last, count = map(number, parts)
    if not isinstance(count, int) or count < 1 or (count == 1 and first != last):
        raise InputError(
            f"{text!r} is not a range first:last:count, since a count of {count:g} cannot lead from {first:g} to "
            f"{last:g}. {matlab_reading(text) or 'Give a whole number of values, at least 2.'}"
        )
    if count > MAX_POINTS:
        raise InputError(f"the range {text!r} has {count:,} values, beyond the limit of {MAX_POINTS:,}.")
    with np.errstate(all="ignore"):
        values = np.linspace(first, last, count)
    if not np.isfinite(values).all():
        raise InputError(f"the range {text!r} is too wide for double precision.")
    return values


def matlab_reading(text: str) -> str:
    """How to write what this range means as start:step:end. Nothing, if that has fewer than two values."""
    start, step, end = map(number, text.split(":"))
    steps = (end - start) / step if step else 0
    if not 1 - 1e-9 <= steps < MAX_POINTS:
        return ""
    count = int(steps + 1e-9) + 1
    last = start + (count - 1) * step
    return f"If you mean MATLAB's start:step:end, with steps of {step:g}, write {start:.12g}:{last:.12g}:{count}."


def parameters_of(model: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    if isinstance(model, ProblemFile):  # its names need not be Python's
        return dict.fromkeys(model.parameters, OPTIONAL_NUMBER)
    return inspect.signature(model).parameters


def parameters(model: Callable[..., Any], words: list[str], *, ranges: bool) -> dict[str, Any]:
    """name=value words, checked against the model's arguments. A range becomes an array, and a list stays a list.

    For a problem file, an expression in its parameters stays a text.
    """
    known = parameters_of(model)
    values: dict[str, Any] = {}
    for word in words:
        typed, equals, text = word.partition("=")
        if not equals or not typed or not text:
            raise InputError(
                f"{word.strip()[:80]!r} is not of the form name=value. "
                "Write no spaces around the equals sign or in a list."
            )
        name = _name(typed, known)
        if name in values:
            raise InputError(f"{name} is given twice. Keep one, or write a list for a sweep, as in {name}=[1,2].")
        if isinstance(model, ProblemFile) and _is_formula(text, known):
            values[name] = text
            continue
        values[name] = _value(text, known.get(name), ranges)
        if not isinstance(values[name], str):
            refuse_shadowed_constants(text, known)
    missing = [name for name, parameter in known.items() if _is_required(parameter) and name not in values]
    if missing:
        raise InputError(f"the model needs {' and '.join(missing)}. Add {missing[0]}=VALUE.")
    return values


def _names(text: str) -> set[str]:
    """The e of 1e-3 is none."""
    return {spelt_out(name) for name in NAME.findall(text)}


def _is_formula(text: str, known: Container[str]) -> bool:
    """Whether it is one value, which depends on parameters."""
    is_single = ":" not in text and not text.strip().startswith("[")
    return is_single and any(name in known for name in _names(text))


def refuse_shadowed_constants(text: str, known: Container[str]) -> None:
    """A constant whose name is that of one of the `known` parameters has two readings."""
    for name in sorted(_names(text)):
        if name in CONSTANTS and name in known:
            raise InputError(
                f"in {text.strip()[:80]!r}, {name} may be the model's parameter or the constant {CONSTANTS[name]:.4f}. "
                "Write the number that you mean."
            )


def _is_required(parameter: inspect.Parameter) -> bool:
    is_named = parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    return is_named and parameter.default is parameter.empty


def _name(typed: str, known: Mapping[str, inspect.Parameter]) -> str:
    name = unicodedata.normalize("NFKC", typed)  # as Python reads the names in the model's file
    alike = [other for other in known if spelt_out(other) == spelt_out(name)]
    if name in known or len(alike) == 1:
        return name if name in known else alike[0]
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values()):
        return name
    if name in FLAGS:
        raise InputError(f"{name} is no parameter of the model, but an option. Write --{name.replace('_', '-')} VALUE.")
    if not known:
        raise InputError(f"this model has no parameters, so it cannot take {name}. Define a function of {name}.")
    return arguments.choice("parameter", spelt_out(name), list(known))


def _value(text: str, parameter: inspect.Parameter | None, ranges: bool) -> Any:
    annotation = str(parameter.annotation) if parameter else ""
    if parameter and (isinstance(parameter.default, str) or re.search(r"\bstr\b", annotation)):
        return text
    if text.lower() in WORDS:
        return WORDS[text.lower()]
    # Whole numbers stay whole only where the model may need that, as for dim.
    needs_whole = parameter is None or isinstance(parameter.default, int) or bool(re.search(r"\bint\b", annotation))
    if ":" in text:
        if not ranges:
            raise InputError(
                f"{text[:80]!r} is a range, and `check` takes one value. Use `jaxevans sweep` for a range."
            )
        values = value_range(text)
        return values.astype(int) if needs_whole and (values % 1 == 0).all() and abs(values).max() < 1e15 else values
    value = vector(text)
    return float(value) if isinstance(value, int) and not needs_whole else value

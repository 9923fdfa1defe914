"""Numbers as people type them, such as 5/3, 2^3 or sqrt(2). Python parses the text, and nothing in it is ever run."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable

from ..errors import InputError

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
        return _value(ast.parse(source, mode="eval").body, source)


def _value(node: ast.expr, source: str) -> float:
    match node:
        case ast.Constant():
            result = _decimal(source[node.col_offset : node.end_col_offset])
        case ast.Name(id=name) if name in CONSTANTS:
            result = CONSTANTS[name]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in OPERATORS:
            result = OPERATORS[type(sign)](_value(operand, source))
        case ast.BinOp(left=left, op=operation, right=right) if type(operation) in OPERATORS:
            if isinstance(operation, ast.Pow):
                _refuse_tower(node, source)
            result = OPERATORS[type(operation)](_value(left, source), _value(right, source))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in FUNCTIONS:
            result = FUNCTIONS[name](_value(argument, source))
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

"""Where in the user's own code something happened, and errors that name that place and the way out."""

import inspect
import linecache
import re
import sysconfig
import traceback
from functools import cache, partial
from itertools import starmap
from pathlib import Path
from typing import Any, NamedTuple

import jax

from ..errors import InputError
from .internals import callers_of

PACKAGE = Path(__file__).parents[1]
STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
INSTALLED = ("site-packages", "dist-packages")
OUR_LIBRARIES = (
    "jaxlib",
    "numpy",
    "scipy",
    "opt_einsum",
    "equinox",
    "jaxtyping",
    "diffrax",
    "optimistix",
    "lineax",
    "optax",
)


class CodeLocation(NamedTuple):
    file: str
    line: int
    function: str

    @property
    def code(self) -> str:
        return linecache.getline(self.file, self.line).strip()

    def __str__(self) -> str:
        function = "" if self.function == "<module>" else f", in {self.function}"
        code = f" (`{self.code}`)" if self.code else ""
        return f"{self.file}, line {self.line}{function}{code}"


@cache
def is_users(file: str) -> bool:
    """Whether a file may hold the user's equations. A model counts as such even if it is built in, or installed."""
    path = Path(file)
    if path.is_relative_to(PACKAGE):
        return path.is_relative_to(PACKAGE / "models")
    if file.startswith("<frozen") or path.is_relative_to(Path(jax.__file__).parent):
        return False
    if package := _installed_package(path):
        return package not in OUR_LIBRARIES
    return not path.is_relative_to(STANDARD_LIBRARY)


def _installed_package(path: Path) -> str | None:
    return next((name for folder, name in zip(path.parts, path.parts[1:]) if folder in INSTALLED), None)


def is_loose(file: str) -> bool:
    """Whether it is the user's, and not installed."""
    return is_users(file) and not _installed_package(Path(file))


def place_of_error(error: BaseException, built_in: bool = True) -> CodeLocation | None:
    """The last line of the user's code that ran before the error. It may be in a `built_in` model."""
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return CodeLocation(error.filename, error.lineno, "<module>")
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if is_users(frame.filename)]
    frames = [frame for frame in frames if built_in or not Path(frame.filename).is_relative_to(PACKAGE)]
    frames = [frame for frame in frames if is_loose(frame.filename)] or frames
    return CodeLocation(frames[-1].filename, frames[-1].lineno or 0, frames[-1].name) if frames else None


def place_of_function(function: Any) -> CodeLocation | None:
    """The line on which it is defined."""
    while isinstance(function, partial):
        function = function.func
    code = getattr(inspect.unwrap(function), "__code__", None)
    return code and CodeLocation(code.co_filename, code.co_firstlineno, code.co_name)


def place_of_operation(equation: Any) -> tuple[CodeLocation | None, str]:
    """The user's line that made an operation of a jaxpr, and the name of the file of JAX which that line called."""
    called = ""
    for place in starmap(CodeLocation, callers_of(equation)):
        if is_users(place.file):
            return place, called
        called = Path(place.file).name
    return None, ""


def located(place: CodeLocation | None, text: str) -> str:
    return f"{place}: {text}" if place else text


HINTS = {
    "is not callable": "Index with square brackets, counting from 0: MATLAB's U(1) is U[0]. Write products with *.",
    "xor|for \\^": "Write a power as **, not as ^.",
    "immutable|item assignment": "JAX arrays cannot be changed in place. Write A = A.at[i].set(value).",
    "setting an array element": "A NumPy array cannot hold a value that JAX traces. Build it with jnp.array([...]).",
    "positional argument": "Check the function's arguments: a law takes (U, params), even if it ignores params.",
    "values to unpack": "Give one name for each component of the state.",
    "'NoneType' object is not subscriptable": "Give the parameters to the shock, as in params={'mu': 1.0}.",
    "None is not a valid|NoneType": "Check that the function ends with `return`.",
    "^KeyError": "Check the spelling, and that params has this entry.",
}
"""By a pattern in the exception's type and text."""


def explained(error: Exception, subject: str, function: Any = None) -> InputError:
    """`subject` names what was running, such as "flux(U, params)". An error in the very call points to `function`."""
    if isinstance(error, jax.errors.TracerBoolConversionError):
        text = f"{subject} branches on a value that JAX traces. Use jnp.where for `if`, and jnp.maximum for `max`."
    elif isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError):
        text = (
            f"{subject} gives a value that JAX traces to NumPy, to `math` or to float(). "
            "Use jax.numpy, as in jnp.exp for np.exp or math.exp, and jnp.array for np.array."
        )
    else:
        first_line = error.msg if isinstance(error, SyntaxError) else str(error).strip().split("\n")[0]
        summary = f"{type(error).__name__}: {first_line.rstrip('.')}"
        hint = next((hint for pattern, hint in HINTS.items() if re.search(pattern, summary)), "")
        text = f"{subject} failed with {summary}. {hint}".rstrip()
    return InputError(located(place_of_error(error) or place_of_function(function), text))

"""From an exception in the user's code to an error that names its place and the way out."""

import re
from typing import Any

import jax

from ..errors import InputError
from .places import located, place_of_error, place_of_function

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

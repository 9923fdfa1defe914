"""A wall as the user states it, and its conditions as a program h(U, dU) whose one output must vanish there.

U has all n components, with those that the reduction of typed equations has added. The rows of dU are the derivatives
of U in t, x, y and z, and then those in yy, yz and zz.
"""

import copy
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ...equations.by_name import evaluated
from ...equations.laws import Equations
from ...equations.system import System
from ...errors import InputError, JaxEvansError
from ...support import arguments
from ...support.program import Program, trace
from ...support.tracing import Numbers, array_module, eagerly, is_inexact, is_traced
from ...support.user_errors import explained, located, place_of_function
from ...text import syntax
from ...text.algebra import Jet, X
from ...text.boundary import (
    TypedConditions,
    Vocabulary,
    constraint_values,
    read_conditions,
    rows_of_derivatives,
    value_of_jet,
)
from ...text.pde import Typed, names_in
from ...text.tokens import spelt_out

if TYPE_CHECKING:
    from .wave import Wall


Function = Callable[[Any, Any, Any], Any]

MOST_DIMENSIONS = 3
"""A system of functions shows its dimension only when it is traced. Until then, text may use any direction."""


def checked_conditions(conditions: Any) -> str | Function:
    if conditions is None:
        return ""
    if isinstance(conditions, str):
        syntax.conditions(conditions)
        return conditions
    if not callable(conditions):
        raise InputError(
            'the conditions of a wall must be one text, such as "u = 1; v_x = 0", or a function of (U, U_x, params), '
            f"not {conditions!r}."
        )
    try:
        inspect.signature(conditions).bind("U", "U_x", "params")
    except ValueError:
        pass  # a compiled function may have no signature
    except TypeError:
        text = "the function of a wall must take (U, U_x, params), even if it ignores some of them."
        raise InputError(located(place_of_function(conditions), text)) from None
    return conditions


def _checked_place(at: Any) -> Numbers:
    if isinstance(at, float) and np.isinf(at):
        raise InputError("a wall stands at a finite x. For an end at infinity, give the end state in place of a Wall.")
    place = arguments.scalar("at", at)
    return place if is_traced(place) else float(place)


def place_of(wall: "Wall", params: Any) -> Numbers:
    """Its x, as a number."""
    return arguments.scalar("at", evaluated(wall.at, params))


def parameters_of(wall: "Wall", system: System) -> set[str]:
    """The names, spelt out, of those that its text and its place use."""
    names = names_in(wall.at) - {"pi"} if isinstance(wall.at, str) else set()
    if isinstance(wall.conditions, str):
        names.update(typed_conditions(wall, system).parameters)
    return names


def typed_conditions(wall: "Wall", system: System) -> TypedConditions:
    """Of a wall with a text."""
    assert isinstance(wall.conditions, str)
    dim = system.typed.pde.dim if system.typed else MOST_DIMENSIONS
    return read_conditions(wall.conditions, _vocabulary(wall.conditions, system, dim))


def conditions_of(wall: "Wall", system: System, equations: Equations, params: Any) -> Program:
    """The program h(U, dU) of its conditions, with these params."""
    conditions = wall.conditions
    if isinstance(conditions, str):
        return _of_text(conditions, system, equations, params)
    if isinstance(conditions, RecordedFunction):
        return conditions.with_params(params)
    return _of_function(conditions, equations, params)


def hidden_constraints(system: System, equations: Equations, params: Any) -> Program | None:
    """The program h(U, dU) of the conditions that exclude the added modes: one for each. None if there are none.

    The reduction has replaced a constraint C = 0 by C_x = rate C. If C vanishes at one place, it does so everywhere.
    """
    if system.typed is None or not equations.added_rates:
        return None
    return _with_values(_constraint_program(system.typed), system.typed.pde.parameters, params)


def _examples(n: int, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Of U and dU."""
    return np.zeros(n), np.zeros((len(rows_of_derivatives(dim)), n))


def _vocabulary(text: str, system: System, dim: int) -> Vocabulary:
    if system.typed:
        return Vocabulary(system.typed.pde.unknowns, dim, system.typed)
    if system.names is None and syntax.conditions(text):
        raise InputError(
            f"this system has no names, so the wall's text {text!r} means nothing. Give System(..., names=[...]), or "
            "give the wall a function of (U, U_x, params)."
        )
    return Vocabulary(tuple(map(spelt_out, system.names or ())), dim, None)


def _spellings(params: Any) -> dict[str, str]:
    """The keys of params, by their spelt-out names. Text can use only the entries of a dict."""
    keys = params if isinstance(params, Mapping) else ()
    return {spelt_out(key): key for key in keys if isinstance(key, str)}


def _of_text(text: str, system: System, equations: Equations, params: Any) -> Program:
    vocabulary = _vocabulary(text, system, equations.dim)
    typed = read_conditions(text, vocabulary)
    given = _spellings(params)
    for name in typed.parameters:
        if name not in given:
            raise typed.missing_value(name, list(given))
    return _with_values(_text_program(text, vocabulary, equations.n), typed.parameters, params)


def _with_values(program: Program, names: Mapping[str, Any], params: Any) -> Program:
    """For a program that was traced with a dict of these names."""
    spellings = _spellings(params)
    keys = [spellings[name] for name in sorted(names)]
    return replace(program, parameters=[arguments.scalar(f"params[{key!r}]", params[key]) for key in keys])


@lru_cache(maxsize=256)
def _text_program(text: str, vocabulary: Vocabulary, n: int) -> Program:
    """Text reads no global, so it is traced only once."""
    names = read_conditions(text, vocabulary).parameters
    with eagerly():
        return trace(partial(_text_values, text, vocabulary), _examples(n, vocabulary.dim), dict.fromkeys(names, 1.0))


def _text_values(text: str, vocabulary: Vocabulary, U: jax.Array, dU: jax.Array, params: Any) -> list[jax.Array]:
    return [read_conditions(text, vocabulary)(U, dU, params)]


@lru_cache(maxsize=256)
def _constraint_program(typed: Typed) -> Program:
    pde = typed.pde
    examples = _examples(len(pde.jets), pde.dim)
    with eagerly():
        return trace(partial(_constraint_values, typed), examples, dict.fromkeys(pde.parameters, 1.0))


def _constraint_values(typed: Typed, U: jax.Array, dU: jax.Array, params: Any) -> list[jax.Array]:
    return [constraint_values(typed.pde, U, dU, params)]


def _of_function(function: Function, equations: Equations, params: Any) -> Program:
    values = partial(_function_values, function, equations.added, equations.dim)
    try:
        with eagerly(params):
            return trace(values, _examples(equations.n, equations.dim), params)
    except jax.errors.JAXTypeError as error:
        raise explained(error, "the function of a wall") from error


def _function_values(
    function: Function, added: tuple[Jet, ...], dim: int, U: jax.Array, dU: jax.Array, params: Any
) -> list[jax.Array]:
    shown = [Jet(index) for index in range(len(U) - len(added))]
    U_x = jnp.stack([value_of_jet(jet.raised(X), [*shown, *added], dim, U, dU) for jet in shown])
    try:
        returned = function(U[: len(shown)], U_x, params)
    except (jax.errors.JAXTypeError, JaxEvansError, MemoryError):
        raise
    except Exception as error:
        raise explained(error, f"the function of a wall, for a state U of shape {U_x.shape},", function) from error
    return [_as_residuals(returned, function)]


def _as_residuals(returned: Any, function: Function) -> jax.Array:
    """What the user's function has returned, as one real vector."""

    def refusal(text: str) -> InputError:
        return InputError(located(place_of_function(function), f"the function of a wall {text}"))

    entries = returned if isinstance(returned, list | tuple) else [returned]
    try:
        parts = [jnp.ravel(jnp.asarray(entry)) for entry in entries]
    except (TypeError, ValueError) as error:
        raise refusal("must return a number, or a list or an array of numbers. Check its `return`.") from error
    if any(part.dtype == bool for part in parts):
        raise refusal("returns a comparison. Return what must vanish: U[0] - 1 in place of U[0] == 1.")
    if any(jnp.iscomplexobj(part) for part in parts):
        raise refusal("returns complex numbers. Return the real and imaginary parts as separate conditions.")
    return jnp.concatenate(parts).astype(float) if parts else jnp.zeros(0)


@dataclass(frozen=True, eq=False)
class RecordedFunction:
    """It stands for a wall's function: the program that was made from it with these params."""

    program: Program
    params: Any

    def with_params(self, params: Any) -> Program:
        values, others = eqx.partition(params, is_inexact)
        numbers = jax.tree.leaves(values)
        has_same_others = eqx.tree_equal(others, eqx.filter(self.params, is_inexact, inverse=True))
        if not has_same_others or list(map(np.shape, numbers)) != list(map(np.shape, self.program.parameters)):
            raise InputError(
                "this wall belongs to a function that was the argument of a JAX transformation, so only the real "
                "numbers in its params can change, and only if its conditions do not branch on them. Use the Wall "
                "that you began with."
            )
        return replace(self.program, parameters=[array_module(number).asarray(number) for number in numbers])


def without_function(wall: "Wall") -> "Wall":
    """So that it has the same structure as any other wall with a function. Text stays."""
    return wall if isinstance(wall.conditions, str) else _with_conditions(wall, _absent)


def with_recorded_function(wall: "Wall", program: Program, params: Any) -> "Wall":
    """This undoes `without_function`. The program is the one that `conditions_of` made with these params."""
    return wall if isinstance(wall.conditions, str) else _with_conditions(wall, RecordedFunction(program, params))


def _absent(U: Any, U_x: Any, params: Any) -> None:
    """Holds the place of a wall's function."""


def _with_conditions(wall: "Wall", conditions: Function | RecordedFunction) -> "Wall":
    other = copy.copy(wall)
    vars(other).update(conditions=conditions)
    return other

"""The operations of a traced function, as a value: two traces are equal if they compute in the same way."""

import hashlib
from enum import Enum
from typing import Any
from weakref import WeakValueDictionary

import jax
import jax.numpy as jnp
import numpy as np

from .internals import is_literal, run_jaxpr
from .slips import calls_users_function
from .tracing import is_inexact, is_traced

RULE = ("custom_jvp_call", "jvp_jaxpr_fun")
"""This setting of this operation is a new object in each trace. What it does shows in the `_second_derivative`."""
SHOWN_IN_FULL = ("UnspecifiedValue", "Mesh", "AbstractMesh", "NamedSharding", "FTTuple", "SearchSorted")
"""Types of settings whose text says all there is to know of them."""


class RuleHoldsTracer(TypeError):
    """A derivative rule uses a traced value that is not among its arguments."""


class _Key:
    """Equal descriptions share one. Each call of a compiled program compares its code, and so need not read it."""

    def __init__(self, description: tuple[Any, ...]) -> None:
        self.description = description


_keys: WeakValueDictionary[tuple[Any, ...], _Key] = WeakValueDictionary()


class Code:
    """A jaxpr without constants, which equals every other with the same operations and the same derivative rules."""

    def __init__(self, jaxpr: Any) -> None:
        self.jaxpr = jaxpr
        self.shapes: list[tuple[int, ...]] = [variable.aval.shape for variable in jaxpr.outvars]
        """Of its outputs."""
        description = _describe(jaxpr)
        if calls_users_function(jaxpr, "custom_jvp_call"):
            description += _describe(_second_derivative(jaxpr))
        self._key = _keys.setdefault(description, _Key(description))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and self._key is other._key

    def digest(self) -> str:
        """The same in every process."""
        return hashlib.sha256(repr(self._key.description).encode()).hexdigest()


class _Opaque:
    """What cannot be read, such as Python that runs outside JAX, equals nothing but itself."""

    def __repr__(self) -> str:
        return "callback"


def _second_derivative(jaxpr: Any) -> Any:
    """JAX runs a `custom_jvp` rule only when it is first needed. This runs each now, and shows what it does."""
    inputs = [np.zeros(variable.aval.shape, variable.aval.dtype) for variable in jaxpr.invars]

    def differentiated(function: Any) -> Any:
        def derivative(*values: Any) -> Any:
            tangents = [
                jnp.ones_like(value) if is_inexact(value) else np.zeros(value.shape, jax.dtypes.float0)
                for value in values
            ]
            return jax.jvp(function, values, tuple(tangents))

        return derivative

    try:
        closed = jax.make_jaxpr(differentiated(differentiated(lambda *own: run_jaxpr(jaxpr, *own))))(*inputs)
    except (jax.errors.UnexpectedTracerError, TypeError) as error:
        raise RuleHoldsTracer from error
    if is_traced(closed.consts):
        raise RuleHoldsTracer
    return closed


def _describe(jaxpr: Any) -> tuple[Any, ...]:
    """The operations of a jaxpr as nested tuples, in which each variable is the number of its definition."""
    constants = tuple(map(_describe_setting, getattr(jaxpr, "consts", ())))
    jaxpr = getattr(jaxpr, "jaxpr", jaxpr)
    places: dict[Any, int] = {}

    def define(variables: list[Any]) -> tuple[Any, ...]:
        for variable in variables:
            places[variable] = len(places)
        return tuple((variable.aval.shape, variable.aval.dtype.name) for variable in variables)

    def use(atoms: list[Any]) -> tuple[Any, ...]:
        return tuple(_describe_setting(atom.val) if is_literal(atom) else places[atom] for atom in atoms)

    steps = [define([*jaxpr.constvars, *jaxpr.invars])]
    for equation in jaxpr.eqns:
        settings = tuple(
            (name, "rule" if (equation.primitive.name, name) == RULE else _describe_setting(value))
            for name, value in equation.params.items()
        )
        steps.append((equation.primitive.name, use(equation.invars), settings, define(equation.outvars)))
    return constants, tuple(steps), use(jaxpr.outvars)


def _describe_setting(value: Any) -> Any:
    """A constant, or a setting of an operation, by its contents."""
    if value is None or type(value) in (int, bool, str):
        return value
    if hasattr(value, "eqns"):
        return _describe(value)
    if isinstance(value, tuple):
        return tuple(map(_describe_setting, value))
    if hasattr(value, "__array__") or isinstance(value, int | float | complex):
        array = np.asarray(value)
        return array.dtype.name, array.shape, array.tobytes()
    is_plain = isinstance(value, np.dtype | Enum) or type(value).__name__ in SHOWN_IN_FULL
    return repr(value) if is_plain else _Opaque()

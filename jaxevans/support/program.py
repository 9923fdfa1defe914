"""A user's function as a pytree: its operations are static and its numbers are data.

`jax.jit` recognises a function by identity. A new closure for each parameter would compile anew, and a function that
reads a changed global would silently keep the old value. Tracing it once per use cures both.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.extend import core
from jaxtyping import Array

from .tracing import is_inexact


class _Code:
    """A jaxpr that equals every other jaxpr with the same operations."""

    def __init__(self, jaxpr: Any) -> None:
        self.jaxpr = jaxpr
        self._key = _describe(jaxpr)
        self._hash = hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, _Code) and self._key == other._key)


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
        return tuple(_describe_setting(atom.val) if isinstance(atom, core.Literal) else places[atom] for atom in atoms)

    steps = [define([*jaxpr.constvars, *jaxpr.invars])]
    for equation in jaxpr.eqns:
        settings = tuple((name, _describe_setting(value)) for name, value in equation.params.items())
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
    if hasattr(value, "__array__") or isinstance(value, float | complex):
        array = np.asarray(value)
        return array.dtype.name, array.shape, array.tobytes()
    # A derivative rule is a new object in each trace.
    return type(value).__name__ if hasattr(value, "call_wrapped") or callable(value) else repr(value)


class Program(eqx.Module):
    """`function(*arguments, params)` with the params bound. Returns the flat list of its outputs."""

    code: _Code = eqx.field(static=True)
    constants: list[Any]
    parameters: list[Any]
    literals: Any

    def __call__(self, *arguments: Array) -> list[Array]:
        jaxpr = self.code.jaxpr
        first = len(jaxpr.invars) - len(self.literals)
        literals = [self.literals[i].astype(var.aval.dtype) for i, var in enumerate(jaxpr.invars[first:])]
        return jax.core.eval_jaxpr(jaxpr, [], *self.constants, *arguments, *self.parameters, *literals)

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        return [var.aval.shape for var in self.code.jaxpr.outvars]


def trace(function: Callable[..., Any], examples: tuple[Any, ...], params: Any = None) -> Program:
    """Record `function(*examples, params)`."""
    dynamic, static = eqx.partition(params, is_inexact)
    leaves, structure = jax.tree.flatten(dynamic)
    leaves = [leaf if isinstance(leaf, jax.Array) else np.asarray(leaf) for leaf in leaves]
    try:
        closed = jax.make_jaxpr(
            lambda arguments, values: function(*arguments, eqx.combine(jax.tree.unflatten(structure, values), static))
        )(examples, leaves)
    except jax.errors.JAXTypeError:
        # The function branches on a parameter or gives it to NumPy, so it needs the number itself.
        leaves = []
        closed = jax.make_jaxpr(lambda arguments: function(*arguments, params))(examples)
    jaxpr, literals = _lift_literals(closed.jaxpr)
    return Program(_Code(jaxpr), list(closed.consts), leaves, literals)


def _lift_literals(jaxpr: Any) -> tuple[Any, np.ndarray]:
    """Turn the constants, and the real numbers written into the code, into leading and trailing arguments."""
    variables, values = [], []

    def lift(atom: Any) -> Any:
        if not (isinstance(atom, core.Literal) and atom.aval.shape == () and atom.aval.dtype.kind == "f"):  # type: ignore[attr-defined]
            return atom
        variables.append(core.Var(atom.aval))
        values.append(float(atom.val))
        return variables[-1]

    equations = [equation.replace(invars=[lift(atom) for atom in equation.invars]) for equation in jaxpr.eqns]
    inputs = [*jaxpr.constvars, *jaxpr.invars, *variables]
    lifted = core.Jaxpr([], inputs, jaxpr.outvars, equations, jaxpr.effects, jaxpr.debug_info.with_unknown_names())
    return lifted, np.array(values)

"""A user's function as a pytree: its operations are static and its numbers are data.

`jax.jit` recognises a function by identity. A new closure for each parameter would compile anew, and a function that
reads a changed global would silently keep the old value. Tracing it once per use cures both. The numbers are copied, so
nothing that the user does afterwards changes the program.
"""

import copy
import pickle
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from ..errors import InputError
from .code import Code, RuleHoldsTracer
from .internals import is_literal, jaxpr_of, outside_any_trace, plain_type, run_jaxpr, variable_like
from .pytrees import dumps, pytree, static
from .slips import calls_users_function, has_lookup, refuse_slips, source_of_nan
from .switches import are_thresholds, has_switches, switches
from .tracing import is_inexact, is_traced
from .user_errors import CodeLocation, located, place_of_error, place_of_operation


class _Recorded(Code):
    """Code that can be pickled. A jaxpr cannot, so the function is stored, and traced again on loading."""

    recipe: tuple[Any, ...] | None = None
    """The arguments of `trace`."""

    def __reduce__(self) -> tuple[Any, ...]:
        if self.recipe is None:
            raise InputError("what was built under jax.grad or jax.jit cannot be pickled. Build it again outside.")
        return _traced_again, (dumps(self.recipe), self.digest())

    def __deepcopy__(self, memo: Any) -> "_Recorded":
        return self


def _traced_again(recipe: bytes, digest: str) -> Code:
    code = trace(*pickle.loads(recipe)).code
    if code.digest() != digest:
        raise InputError(
            "this was pickled with other equations or with another version of JAX, so its numbers no longer fit. "
            "Restore those, or compute it again. Reports and sweeps have formats that last."
        )
    return code


@pytree
class Program:
    """`function(*arguments, params)` with the params bound. Returns the flat list of its outputs."""

    code: Code = static()
    constants: list[Any]
    parameters: list[Any]
    literals: Any

    def __call__(self, *arguments: Array) -> list[Array]:
        return run_jaxpr(self.code.jaxpr, *self._inputs(arguments))

    def _inputs(self, arguments: tuple[Any, ...]) -> list[Any]:
        variables = self.code.jaxpr.invars
        first = len(variables) - len(self.literals)
        literals = [self.literals[index].astype(own.aval.dtype) for index, own in enumerate(variables[first:])]
        return [*self.constants, *arguments, *self.parameters, *literals]

    def switches(self, *arguments: Array) -> list[Array]:
        """See switches.py."""
        inputs = self._inputs(arguments)
        return switches(self.code.jaxpr, inputs, self._are_arguments())

    def _are_arguments(self) -> list[bool]:
        """For each input of the jaxpr."""
        first = len(self.constants)
        count = len(self.code.jaxpr.invars)
        last = count - len(self.parameters) - len(self.literals)
        return [first <= index < last for index in range(count)]

    @property
    def has_switches(self) -> bool:
        return has_switches(self.code.jaxpr, self._are_arguments())

    @property
    def thresholds(self) -> np.ndarray:
        """Which entries of the `switches` are such."""
        return _thresholds(self.code, tuple(self._are_arguments()))

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        return self.code.shapes

    @property
    def has_lookup(self) -> bool:
        return has_lookup(self.code.jaxpr)

    def place_of_nan(self, output: int, *arguments: Any) -> CodeLocation | None:
        """The user's line at which this output stops being finite."""
        source = source_of_nan(self.code.jaxpr, self._inputs(arguments), output)
        return source and place_of_operation(source)[0]


@lru_cache(maxsize=256)
def _thresholds(code: Code, are_arguments: tuple[bool, ...]) -> np.ndarray:
    with outside_any_trace():
        return are_thresholds(code.jaxpr, list(are_arguments))


def own_copy(tree: Any) -> Any:
    """The same pytree in new containers, with copies of its NumPy arrays and of plain records such as dataclasses."""

    def copied(leaf: Any) -> Any:
        if isinstance(leaf, np.ndarray):
            return leaf.copy()
        if isinstance(leaf, SimpleNamespace) or (is_dataclass(type(leaf)) and hasattr(leaf, "__dict__")):
            record = copy.copy(leaf)
            vars(record).update(own_copy(vars(leaf)))
            return record
        return leaf

    return jax.tree.map(copied, tree)


def trace(function: Callable[..., Any], examples: tuple[Any, ...], params: Any = None) -> Program:
    """Record `function(*examples, params)`, and refuse the slips of slips.py."""
    dynamic, fixed = eqx.partition(params, is_inexact)
    leaves, structure = jax.tree.flatten(dynamic)

    def with_any_params(arguments: tuple[Any, ...], values: list[Any]) -> Any:
        return function(*arguments, eqx.combine(jax.tree.unflatten(structure, values), fixed))

    try:
        program = _record(with_any_params, examples, [_owned(leaf) for leaf in leaves])
    except (jax.errors.JAXTypeError, RuleHoldsTracer) as error:
        # The function needs the numbers themselves: it branches on one, or gives it to NumPy or to a derivative rule.
        _refuse_hidden_rounding(error)
        try:
            program = _record(lambda arguments, _: function(*arguments, params), examples, [])
        except RuleHoldsTracer as cause:
            raise InputError(
                "a jax.custom_jvp rule uses a value that is being differentiated, and that is not among the rule's "
                "arguments. Pass that value as an argument of the function."
            ) from cause
    if not is_traced(program):
        program.code.recipe = function, examples, own_copy(params)  # type: ignore[attr-defined]
    return program


def _refuse_hidden_rounding(error: Exception) -> None:
    place = place_of_error(error)
    if "`int` function" in str(error) and place and "] =" in place.code and "int(" not in place.code:
        text = "a real number is written into an array of integers, which rounds it. Use jnp.array([...]) instead."
        raise InputError(located(place, text)) from error


def _owned(value: Any) -> Any:
    return value if is_traced(value) else np.array(value)


def _record(function: Callable[..., Any], examples: tuple[Any, ...], parameters: list[Any]) -> Program:
    inputs = jax.tree.map(plain_type, (examples, parameters))
    closed = jax.make_jaxpr(function)(*inputs)
    if calls_users_function(closed.jaxpr, "jit"):
        # The user's own jit would remember the globals of its first call.
        with jax.disable_jit():
            closed = jax.make_jaxpr(lambda *own: function(*own))(*inputs)
    refuse_slips(closed)
    jaxpr, arrays, literals = _lift_literals(closed.jaxpr)
    return Program(_Recorded(jaxpr), [_owned(value) for value in (*closed.consts, *arrays)], parameters, literals)


def _lift_literals(jaxpr: Any) -> tuple[Any, list[Any], np.ndarray]:
    """Turn the constants and the arrays in the code into leading arguments, and its real numbers into trailing ones."""
    arrays: dict[Any, Any] = {}
    reals: dict[Any, float] = {}

    def lift(atom: Any) -> Any:
        if not is_literal(atom):
            return atom
        aval: Any = atom.aval
        variable = variable_like(atom)
        if aval.shape:
            arrays[variable] = atom.val
        elif aval.dtype.kind == "f":
            reals[variable] = float(atom.val)
        else:
            return atom
        return variable

    equations = [equation.replace(invars=[lift(atom) for atom in equation.invars]) for equation in jaxpr.eqns]
    outputs = [lift(atom) for atom in jaxpr.outvars]
    inputs = [*jaxpr.constvars, *arrays, *jaxpr.invars, *reals]
    return jaxpr_of(inputs, equations, outputs), list(arrays.values()), np.array(list(reals.values()))

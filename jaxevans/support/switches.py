"""The *switches* of a traced function: the inner values that decide where it can change abruptly.

A sum or a product of smooth things is smooth. A narrow peak or a step needs an operation such as exp, a division or a
comparison, and lies where the argument of that operation changes sign or turns. Those arguments are the switches. In
exp(-((u - 0.2) / 1e-4)^2) the exponent is one: it shows from far away where the peak is, which no sample would hit.

The switch of a comparison, or of abs or sign, is a *threshold*: the function may have a step or a kink at its zero.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .internals import is_literal, jaxpr_of, run_jaxpr
from .slips import inner_jaxprs

ARITHMETIC = {"add", "add_any", "sub", "neg", "mul", "square", "dot_general", "reduce_sum", "cumsum", "scatter-add"}
REARRANGEMENTS = {
    *("slice", "dynamic_slice", "dynamic_update_slice", "gather", "scatter", "select_n", "pad", "split", "rev"),
    *("concatenate", "stack", "unstack", "tile", "broadcast_in_dim", "reshape", "squeeze", "transpose", "copy"),
    *("convert_element_type", "real", "imag", "complex", "conj"),
}
COMPARISONS = {"lt", "le", "gt", "ge", "max", "min"}
SIGNS = {"abs", "sign"}
CALLS = {"jit", "closed_call", "custom_jvp_call", "checkpoint"}
"""These are looked into. A loop is not, so its operands are its only switches."""
HIGHEST_POWER = 8
"""Up to it, a power counts as a product."""
MOST_ENTRIES = 4096
"""Of one switch. More come from a search in a table."""


def has_switches(jaxpr: Any, varies: list[bool]) -> bool:
    return bool(_abrupt_operations(jaxpr, varies)[0])


def _abrupt_operations(jaxpr: Any, varies: list[bool]) -> tuple[list[Any], set[Any]]:
    """Those that depend on an input which `varies`; and all the variables that do."""
    varying = {variable for variable, own in zip(jaxpr.invars, varies) if own}
    operations = []
    for operation in jaxpr.eqns:
        if any(not is_literal(atom) and atom in varying for atom in operation.invars):
            varying.update(operation.outvars)
            operations += [] if _is_smooth(operation) else [operation]
    return operations, varying


def switches(jaxpr: Any, inputs: list[Any], varies: list[bool]) -> list[Array]:
    """Flat arrays. Only those that depend on an input which `varies` are kept."""
    return [values for values, _ in _switches(jaxpr, inputs, varies)]


def are_thresholds(jaxpr: Any, varies: list[bool]) -> np.ndarray:
    """For each entry of the `switches`. It is empty if there can be no threshold."""
    flags = [np.zeros(0, bool)]

    def note(*inputs: Any) -> None:
        flags.extend(np.full(values.size, flag) for values, flag in _switches(jaxpr, list(inputs), varies))

    if _may_have_thresholds(jaxpr):
        jax.eval_shape(note, *(jax.ShapeDtypeStruct(own.aval.shape, own.aval.dtype) for own in jaxpr.invars))
    return np.concatenate(flags)


def _may_have_thresholds(jaxpr: Any) -> bool:
    return any(
        own.primitive.name in (*COMPARISONS, *SIGNS, "clamp") or any(map(_may_have_thresholds, inner_jaxprs(own)))
        for own in jaxpr.eqns
    )


def _switches(jaxpr: Any, inputs: list[Any], varies: list[bool]) -> list[tuple[Array, bool]]:
    """Each with whether it is a threshold."""
    operations, varying = _abrupt_operations(jaxpr, varies)
    if not operations:
        return []
    atoms = [atom for operation in operations for atom in operation.invars]
    values = iter(run_jaxpr(jaxpr_of(jaxpr.invars, jaxpr.eqns, atoms), *inputs))
    found = []
    for operation in operations:
        name = operation.primitive.name
        operands = [next(values) for _ in operation.invars]
        own_varies = [not is_literal(atom) and atom in varying for atom in operation.invars]
        inner = next(inner_jaxprs(operation), None)
        if name in CALLS and inner and len(inner.invars) == len(operands) and not inner.constvars:
            found += _switches(inner, operands, own_varies)
        elif name in COMPARISONS:
            found.append((operands[0] - operands[1], True))
        elif name == "clamp":
            found += [(operands[1] - bound, True) for bound in operands[::2]]
        else:
            first = int(name == "div")
            found += [(operand, name in SIGNS) for operand, own in zip(operands[first:], own_varies[first:]) if own]
    return [
        (jnp.ravel(values).real, flag)
        for values, flag in found
        if jnp.result_type(values).kind in "fc" and jnp.size(values) <= MOST_ENTRIES
    ]


def _is_smooth(operation: Any) -> bool:
    name = operation.primitive.name
    is_low_power = name == "integer_pow" and 0 <= operation.params["y"] <= HIGHEST_POWER
    return is_low_power or name in ARITHMETIC or name in REARRANGEMENTS

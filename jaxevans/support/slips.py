"""Slips that JAX lets pass in silence, found by reading the operations of a traced function.

JAX clamps an index past the end when it reads, drops it when it writes, and rounds what is written into an array of
integers. Each gives other equations than the user meant. An index is checked if it does not depend on the arguments.
"""

import re
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from ..errors import InputError
from .internals import OPERATOR_FILES, file_of_jaxpr, is_literal, jaxpr_of, outside_any_trace, run_jaxpr
from .tracing import is_traced
from .user_errors import is_users, located, place_of_operation

Known = Callable[[], np.ndarray] | None
"""Computes a value when asked. None stands for a value that depends on the arguments."""

LONGEST_LOOP = 64

IN_NUMPY: dict[str, Callable[..., Any]] = {
    "add": lambda a, b, **_: a + b,
    "lt": lambda a, b, **_: a < b,
    "select_n": lambda which, *cases: np.choose(which.astype(int), cases),
    "convert_element_type": lambda a, new_dtype, **_: a.astype(new_dtype),
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "broadcast_in_dim": lambda a, shape, broadcast_dimensions, **_: np.broadcast_to(
        np.expand_dims(a, [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]), shape
    ),
}
"""The operations of which indices are usually made. JAX would compile each before it could run it."""


def inner_jaxprs(equation: Any) -> Iterator[Any]:
    for setting in equation.params.values():
        for part in setting if isinstance(setting, tuple) else (setting,):
            if hasattr(part, "eqns"):
                yield getattr(part, "jaxpr", part)


def calls_users_function(jaxpr: Any, primitive: str) -> bool:
    """Whether a function of the user's is called through this primitive, such as "jit", at any depth."""
    for equation in jaxpr.eqns:
        for inner in inner_jaxprs(equation):
            if equation.primitive.name == primitive and is_users(file_of_jaxpr(inner) or __file__):
                return True
            if calls_users_function(inner, primitive):
                return True
    return False


def has_lookup(jaxpr: Any) -> bool:
    """Whether it takes entries from an array by their index, or calls back into Python."""
    return any(
        equation.primitive.name in ("gather", "dynamic_slice", "pure_callback")
        or any(map(has_lookup, inner_jaxprs(equation)))
        for equation in jaxpr.eqns
    )


def refuse_slips(closed: Any) -> None:
    """Raise an InputError for the first slip in a closed jaxpr."""
    reader = _Reader()
    reader.read(closed, [None] * len(closed.jaxpr.invars))
    for equation, quotient in reader.divisions:
        is_an_index = quotient.cache_info().currsize if quotient else reader.has_lookup
        if not is_an_index:
            _refuse(equation, "// rounds the quotient down to a whole number. Write / for division.")


def _refuse(equation: Any, text: str) -> None:
    """Only what the user's own line did counts as a slip. JAX's functions may index past the end on purpose."""
    place, called = place_of_operation(equation)
    if place and called in OPERATOR_FILES:
        raise InputError(located(place, text))


def _check_empty_slice(equation: Any) -> None:
    """U[1:] may well be empty, but U[1:2] asks for an entry. The operation is the same, so the line itself is read."""
    place, _ = place_of_operation(equation)
    shapes = zip(equation.invars[0].aval.shape, equation.outvars[0].aval.shape)
    length = next(before for before, after in shapes if not after)
    for start, stop in re.findall(r"[\[,]\s*(\d+)\s*:\s*(\d+)\s*[\],]", place.code if place else ""):
        if 0 < length <= int(start) < int(stop):
            _refuse(
                equation,
                f"the slice {start}:{stop} is past the end of an axis of length {length}, so it is empty. "
                "Python counts from 0, and leaves out the last index: MATLAB's U(1:2) is U[0:2].",
            )


def _constant(value: Any) -> Known:
    return None if is_traced(value) else lambda: np.asarray(value)


class _Reader:
    def __init__(self) -> None:
        self.divisions: list[tuple[Any, Any]] = []
        self.has_lookup = False
        """Whether some index depends on the arguments, as it does in a table."""

    def read(self, closed: Any, inputs: list[Known]) -> list[Known]:
        jaxpr = getattr(closed, "jaxpr", closed)
        values = dict(zip(jaxpr.constvars, map(_constant, getattr(closed, "consts", ()))))
        values.update(zip(jaxpr.invars, inputs))
        fractions_written = set()

        def look_up(atom: Any) -> Known:
            return _constant(atom.val) if is_literal(atom) else values.get(atom)

        for equation in jaxpr.eqns:
            name = equation.primitive.name
            operands = [look_up(atom) for atom in equation.invars]
            if name in ("dynamic_slice", "gather") or name.startswith("scatter"):
                self._check_indices(equation, operands)
            if name == "slice" and not equation.outvars[0].aval.size:
                _check_empty_slice(equation)
            if name.startswith("scatter") and not _is_whole(equation.invars[2], operands[2]):
                fractions_written.add(equation.outvars[0])
            if name == "convert_element_type" and equation.outvars[0].aval.dtype.kind in "iu":
                source = equation.invars[0]
                if not is_literal(source) and source in fractions_written:
                    _refuse(
                        equation,
                        "a real number is written into an array of integers, which rounds it. "
                        "Start from jnp.zeros(shape), or write the array's entries as 0.0.",
                    )
            if name.startswith("custom_vjp_call"):
                text = "jaxevans differentiates forwards, which jax.custom_vjp forbids. Use jax.custom_jvp."
                raise InputError(located(place_of_operation(equation)[0], text))
            results = self._results(equation, operands)
            if equation.params.get("name") == "floor_divide":
                self.divisions.append((equation, results[0]))
            values.update(zip(equation.outvars, results))
        return [look_up(atom) for atom in jaxpr.outvars]

    def _results(self, equation: Any, operands: list[Known]) -> list[Known]:
        name = equation.primitive.name
        settings = equation.params
        if name == "scan":
            self._read_loop(equation, operands)
        elif name == "cond":
            branches = settings["branches"]
            for branch in [branches[int(operands[0]())]] if operands[0] else branches:
                self.read(branch, operands[1:])
        else:
            for inner in inner_jaxprs(equation):
                is_call = name != "while" and len(inner.invars) == len(operands)
                if is_users(file_of_jaxpr(inner) or __file__):
                    self.read(inner, operands if is_call else [])
        if not all(operands) or equation.effects:
            return [None] * len(equation.outvars)

        @cache
        def result(index: int) -> np.ndarray:
            numbers = [operand() for operand in operands if operand]
            if name in IN_NUMPY:
                return np.asarray(IN_NUMPY[name](*numbers, **settings))
            with outside_any_trace():
                return np.asarray(_evaluated([equation], equation.invars, numbers, equation.outvars)[index])

        return [cache(lambda index=index: result(index)) for index in range(len(equation.outvars))]

    def _read_loop(self, equation: Any, operands: list[Known]) -> None:
        """The operands of a scan are its constants, what it carries, and the arrays that it runs through."""
        body = equation.params["jaxpr"]
        length = equation.params["length"]
        carried = sum(outer.aval.shape == inner.aval.shape for outer, inner in zip(equation.outvars, body.outvars))
        whole = sum(outer.aval.shape == inner.aval.shape for outer, inner in zip(equation.invars, body.invars))
        constants = operands[: whole - carried]
        state = operands[whole - carried : whole]
        arrays = operands[whole:]
        for step in range(min(length, LONGEST_LOOP)):
            rows = [array and _constant(array()[-1 - step if equation.params["reverse"] else step]) for array in arrays]
            results = self.read(body, [*constants, *state, *rows])[:carried]
            are_counters = [variable.aval.dtype.kind == "i" for variable in body.outvars]
            state = [_constant(own()) if own and is_counter else None for own, is_counter in zip(results, are_counters)]

    def _check_indices(self, equation: Any, operands: list[Known]) -> None:
        shape = equation.invars[0].aval.shape
        settings = equation.params
        name = equation.primitive.name
        starts = operands[1:] if name == "dynamic_slice" else operands[1:2]
        known = [start() for start in starts if start]
        if len(known) < len(starts):
            self.has_lookup = True
            return
        if "CLIP" in str(settings.get("mode")):
            return
        if name == "dynamic_slice":
            axes = range(len(shape))
            indices = np.array(known)
        else:
            numbers = settings["dimension_numbers"]
            axes = numbers.start_index_map if name == "gather" else numbers.scatter_dims_to_operand_dims
            indices = known[0]
        for position, axis in enumerate(axes):
            own = indices[..., position]
            length = shape[axis]
            is_outside = (own < 0) | (own >= length)
            if is_outside.any():
                index = int(own[is_outside][0])
                _refuse(
                    equation,
                    f"the index {index if index > 0 else index - length} is past the end of an axis of length "
                    f"{length}. Python counts from 0, so the entries are 0 to {length - 1}: MATLAB's U(1) is U[0].",
                )


def _is_whole(atom: Any, value: Known) -> bool:
    return atom.aval.dtype.kind in "iub" or (value is not None and atom.aval.size == 1 and not (value() % 1).any())


def _evaluated(equations: list[Any], inputs: list[Any], numbers: list[Any], outputs: list[Any]) -> list[Any]:
    given = {atom: number for atom, number in zip(inputs, numbers) if not is_literal(atom)}
    return run_jaxpr(jaxpr_of(list(given), equations, outputs), *given.values())


def source_of_nan(jaxpr: Any, inputs: list[Any], output: int) -> Any:
    """The operation at which an output first stops being finite, or None if it is finite."""
    makers = {variable: equation for equation in jaxpr.eqns for variable in equation.outvars}
    variables = list(makers)
    with outside_any_trace():
        results = _evaluated(jaxpr.eqns, jaxpr.invars, inputs, variables)
    spoilt = {variable for variable, result in zip(variables, results) if not np.isfinite(result).all()}
    source = None
    suspects = [jaxpr.outvars[output]]
    while suspects := [atom for atom in suspects if not is_literal(atom) and atom in spoilt]:
        source = makers[suspects[0]]
        suspects = source.invars
    return source

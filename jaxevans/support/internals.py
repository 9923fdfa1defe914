"""Every use of a part of JAX that may change without notice. tests/support/test_internals.py tests each of them.

A *jaxpr* is JAX's record of a traced function. Its documented form, a list of operations with named settings, is read
in code.py and slips.py. Whatever builds a jaxpr, runs one or asks where it came from is here.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import cache, partial
from typing import Any, Protocol

import jax
import numpy as np
from jax._src import config as _private_config
from jax._src import xla_bridge
from jax.experimental.buffer_callback import buffer_callback
from jax.extend import core
from jax.interpreters import ad, batching, mlir

Tracer = jax.core.Tracer


def number_behind(leaf: Any) -> Any:
    """The number that a tracer stands for, or None. `jacfwd` maps over tangents only, but wraps values as if mapped."""
    while isinstance(leaf, Tracer):
        tracer: Any = leaf
        if hasattr(tracer, "primal"):
            leaf = tracer.primal
        elif getattr(tracer, "batch_dim", 0) is None:
            leaf = tracer.val
        else:
            return tracer.to_concrete_value()
    return leaf


def outside_any_trace() -> AbstractContextManager:
    """Inside it, JAX computes at once, even while somebody's `jit` is being traced."""
    return jax.core.eval_context()


def setting(name: str) -> Any:
    """The value of `jax_<name>` on this thread."""
    return getattr(jax.config, f"jax_{name}")


def has_started() -> bool:
    """Whether JAX has its devices, and so its threads."""
    return xla_bridge.backends_are_initialized()


# Jaxprs


def is_literal(atom: Any) -> bool:
    """Whether an operand is a number written in the code, and not a variable."""
    return isinstance(atom, core.Literal)


def variable_like(atom: Any) -> Any:
    return core.Var(atom.aval)


def jaxpr_of(inputs: list[Any], operations: list[Any], outputs: list[Any]) -> Any:
    """A jaxpr without constants."""
    effects = {effect for own in operations for effect in own.effects}
    return core.Jaxpr([], inputs, outputs, operations, effects, _no_debug_info())


@cache
def _no_debug_info() -> Any:
    return jax.make_jaxpr(lambda: None)().jaxpr.debug_info.with_unknown_names()


def run_jaxpr(jaxpr: Any, *inputs: Any) -> list[Any]:
    return as_on_one_device(partial(jax.core.eval_jaxpr, jaxpr, []), *inputs)


def file_of_jaxpr(jaxpr: Any) -> str | None:
    """The file that defines the function which was traced."""
    return jaxpr.debug_info.func_filename


def callers_of(operation: Any) -> Iterator[tuple[str, int, str]]:
    """The file, line and function of each call that led to an operation, from the innermost outwards."""
    for frame in getattr(operation.source_info.traceback, "frames", ()):
        yield frame.file_name, frame.line_num, frame.function_name.rpartition(".")[2]


OPERATOR_FILES = ("array_methods.py", "array.py", "core.py")
"""The files of JAX that define an array's operators, such as indexing and //."""


# Several devices


def _varying_axes(tree: Any) -> frozenset[Any]:
    """The axes of a `shard_map` along which any of these arrays differs between the devices."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return frozenset()
    tracers = [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, Tracer)]
    return frozenset().union(*(jax.typeof(leaf).manual_axis_type.varying for leaf in tracers))


def varying_alike(tree: Any, *others: Any) -> Any:
    """The same numbers, each marked as differing between the devices wherever any of them, or of the others, does.

    JAX demands that of the operands of an operation, and of a loop's first state if a later one will differ.
    """
    axes = _varying_axes((tree, others))
    if not axes:
        return tree
    return jax.tree.map(lambda leaf: jax.lax.pcast(leaf, tuple(axes - _varying_axes(leaf)), to="varying"), tree)


def as_on_one_device(function: Callable[..., Any], *inputs: Any) -> Any:
    """`function(*inputs)`, for a function that uses nothing else and need not know that it is inside `shard_map`."""
    axes = _varying_axes(inputs)
    if not axes:
        return function(*inputs)

    def unmarked(leaf: Any) -> Any:
        # A gradient in a number that the devices share is their sum, which `varying_alike` arranges.
        return _marked.bind(varying_alike(leaf, inputs), axes=frozenset()) if isinstance(leaf, Tracer) else leaf

    return jax.tree.map(partial(_marked.bind, axes=axes), function(*jax.tree.map(unmarked, inputs)))


_marked = core.Primitive("jaxevans_marked")
"""The identity. JAX takes its result to differ between the devices along exactly the given `axes`."""
_marked.def_impl(lambda array, axes: array)
_marked.def_abstract_eval(lambda own, axes: own.update(manual_axis_type=own.manual_axis_type.update(varying=axes)))
mlir.register_lowering(_marked, lambda _, array, axes: [array])
ad.deflinear2(_marked, lambda back, own, axes: [_marked.bind(back, axes=own.aval.manual_axis_type.varying)])
batching.defvectorized(_marked)


def plain_type(leaf: Any) -> Any:
    """What to trace a function with, so that its jaxpr suits `run_jaxpr`: it says nothing of `shard_map`."""
    if not _varying_axes(leaf):
        return leaf
    return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, weak_type=leaf.weak_type)


def unsplit(array: Any) -> Any:
    """The whole array on every device, if it is traced and its type says that it is split among them."""
    if not isinstance(array, Tracer):
        return array
    sharding = jax.typeof(array).sharding
    return jax.sharding.reshard(array, sharding.update(spec=jax.P())) if any(sharding.spec) else array


# Calls from a compiled program to Python


def call_on_host(function: Callable[..., object], results: Any, *inputs: Any) -> Any:
    """Let `function(results, *inputs)` fill in the results, which are given here by their shapes and types.

    It gets pytrees of NumPy arrays that last only for the call. Each `vmap` adds a leading axis to all of them, of
    length 1 where it does not map. What it returns is let go of last.

    On a CPU it must not compute with JAX, whose threads may all be waiting for it. That rules out `jax.pure_callback`,
    which copies its arguments with JAX. On any other platform they must be copied, since NumPy cannot read them there.
    """
    on_cpu = partial(_call_in_place, function, results)
    elsewhere = partial(call_with_copies, function, results)
    return jax.lax.platform_dependent(*inputs, cpu=on_cpu, default=elsewhere)


def call_with_copies(function: Callable[..., object], results: Any, *inputs: Any) -> Any:
    dimensions = [np.ndim(leaf) for leaf in jax.tree.leaves(inputs)]

    def callback(*copies: Any) -> Any:
        arrays = jax.tree.map(np.asarray, copies)
        leading = (leaf.shape[: leaf.ndim - own] for leaf, own in zip(jax.tree.leaves(arrays), dimensions))
        mapped = np.broadcast_shapes(*leading)
        outputs = jax.tree.map(lambda result: np.empty((*mapped, *result.shape), result.dtype), results)
        function(outputs, *arrays)
        return outputs

    return jax.pure_callback(callback, results, *inputs, vmap_method="expand_dims")


def _call_in_place(function: Callable[..., object], results: Any, *inputs: Any) -> Any:
    def callback(_: Any, *buffers: Any) -> None:
        outputs, *arrays = jax.tree.map(np.asarray, buffers)
        _kept_until_the_end = function(outputs, *arrays)

    return buffer_callback(callback, results, vmap_method="expand_dims")(*inputs)


# A new operation

Arrays = Sequence[Any]
Axes = Sequence[int | None]


class Rules(Protocol):
    """How one use of an `operation` behaves. It must be hashable. In a list, None stands for zero or for unknown."""

    def shapes(self, operands: Arrays) -> list[jax.ShapeDtypeStruct]:
        """Of the results."""

    def run(self, operands: Arrays) -> Arrays:
        """The results for plain numbers."""

    def expand(self, operands: Arrays, platform: str | None) -> Arrays:
        """The same by other operations, traced only once the program's platform is known.

        It is None for a program that is exported, or is for several. That must be plain JAX.
        """

    def mapped(self, operands: Arrays, axes: Axes) -> tuple[Arrays, Axes]:
        """The results under `vmap`, and their mapped axes."""

    def differentiated(self, operands: Arrays, tangents: Arrays) -> tuple[Arrays, Arrays]:
        """The results and their tangents."""

    def transposed(self, operands: Arrays, cotangents: Arrays) -> Arrays:
        """The cotangents of the unknown operands, in which the results are linear."""


def operation(name: str) -> Callable[[Rules, Arrays], list[Any]]:
    """A JAX primitive, as a function of its rules and its operands."""
    primitive = core.Primitive(name)
    primitive.multiple_results = True

    def abstract(*operands: Any, rules: Rules) -> list[Any]:
        model = next((own for own in operands if not own.sharding.mesh.empty), operands[0])
        whole = model.sharding.update(spec=jax.P())
        return [
            model.update(shape=result.shape, dtype=result.dtype, weak_type=False, sharding=whole)
            for result in rules.shapes(operands)
        ]

    def lowered(context: Any, *operands: Any, rules: Rules) -> Any:
        module = context.module_context
        platforms = context.platforms or module.platforms
        platform = platforms[0] if len(platforms) == 1 and not module.lowering_parameters.for_export else None
        # `bind` has made all operands vary alike, so the expansion need not know that it is inside `shard_map`.
        plain_types = [jax.core.ShapedArray(own.shape, own.dtype) for own in context.avals_in]
        with _private_config._check_vma(False):
            expanded = mlir.lower_fun(lambda *own: rules.expand(own, platform))
            return expanded(context.replace(avals_in=plain_types), *operands)

    def differentiated(operands: Arrays, tangents: Arrays, rules: Rules) -> tuple[Arrays, Arrays]:
        return rules.differentiated(operands, [None if type(own) is ad.Zero else own for own in tangents])

    def transposed(cotangents: Arrays, *operands: Any, rules: Rules) -> Arrays:
        known = [None if ad.is_undefined_primal(own) else own for own in operands]
        return rules.transposed(known, [ad.instantiate_zeros(own) for own in cotangents])

    primitive.def_impl(lambda *operands, rules: rules.run(operands))
    primitive.def_abstract_eval(abstract)
    # A callback is known by its place in one program, so its lowering must not be kept for another.
    mlir.register_lowering(primitive, lowered, cacheable=False)
    batching.primitive_batchers[primitive] = lambda operands, axes, rules: rules.mapped(operands, axes)
    ad.primitive_jvps[primitive] = differentiated
    ad.primitive_transposes[primitive] = transposed
    return lambda rules, operands: primitive.bind(*map(unsplit, varying_alike(operands)), rules=rules)

"""Where Python that validates and adapts meets JAX's transformations.

A value is *plain* (no tracer), *differentiated* (a tracer whose number is known, as under `jax.grad`) or *abstract*
(under `jit` or `vmap`). Meshes and checks need numbers, so they work on the first two.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import wraps
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jax.tree_util import tree_leaves

from ..errors import InputError
from .internals import Tracer, as_on_one_device, number_behind, outside_any_trace
from .settings import (
    NEEDED,
    current_platform,
    has_complex128,
    on_the_cpu,
    require_double_precision,
    require_unforked,
    with_settings,
)

Tree = TypeVar("Tree")
if TYPE_CHECKING:
    AnyArray = Any  # type checkers cannot do arithmetic on the union
else:
    AnyArray = jax.Array | np.ndarray
Numbers = Any
"""A Python number, a NumPy array or a JAX array, traced or not."""


PIECE_ENTRIES = 2_000_000
"""A piece of this many doubles takes 16 MB, which bounds the memory and still outweighs Python's overhead."""


def is_traced(*trees: Any) -> bool:
    # This runs thousands of times in a study, mostly on plain arrays, so those are not even flattened.
    for tree in trees:
        if type(tree) is not np.ndarray:
            for leaf in tree_leaves(tree):
                if type(leaf) is not np.ndarray and isinstance(leaf, Tracer):
                    return True
    return False


def is_inexact(leaf: Any) -> bool:
    """Whether a leaf of a pytree is a real or complex number, or an array of them."""
    if isinstance(leaf, jax.Array | np.ndarray | np.generic):
        return bool(jnp.issubdtype(leaf.dtype, jnp.inexact))
    return isinstance(leaf, float | complex)


def is_abstract(*trees: Any) -> bool:
    return is_traced(*trees) and any(number_behind(leaf) is None for leaf in tree_leaves(trees))


def detach(tree: Tree) -> Tree:
    """The same numbers without their derivatives."""
    if not is_traced(tree):
        return tree
    if is_abstract(tree):
        raise InputError(
            "this call adapts to the numbers it is given, so it cannot run under jax.jit or jax.vmap. Make it outside. "
            "Inside them you can evaluate a function, refine its zeros, and build Evans(shock, like=reference)."
        )
    return jax.tree.map(_detached_leaf, tree)


def _detached_leaf(leaf: Any) -> Any:
    """A tracer becomes a NumPy array, because each eager operation on a JAX array would compile."""
    number = number_behind(leaf)
    return np.asarray(number) if isinstance(leaf, Tracer) and is_inexact(number) else number


def numbers(value: Numbers) -> np.ndarray:
    return value if type(value) is np.ndarray else np.asarray(detach(value))


def array_module(*trees: Any) -> Any:
    """NumPy unless something is traced: an eager JAX operation compiles for every new shape."""
    return jnp if is_traced(*trees) else np


def nan_unless(condition: Numbers, value: Numbers) -> Numbers:
    """A refusal under `jit`. As a factor the NaN reaches the derivative too, which `where` would leave at 0."""
    return value * array_module(condition).where(condition, 1.0, np.nan)


@contextmanager
def eagerly(*inputs: Any) -> Iterator[None]:
    """Compute now, even inside somebody's `jit`, provided that none of the inputs is traced.

    Every public computation runs inside this, so it also makes the settings that they need. It runs on the CPU,
    unless it is becoming part of the caller's own program.
    """
    require_unforked()
    require_double_precision()
    stays = current_platform() == "cpu" or (has_complex128() and is_abstract(*inputs))
    device = nullcontext() if stays else on_the_cpu()
    with with_settings(NEEDED), device, nullcontext() if is_traced(*inputs) else outside_any_trace():
        yield


def frozen(tree: Tree) -> Tree:
    """`stop_gradient` that leaves NumPy arrays in NumPy."""
    if not is_traced(tree):
        return tree
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if isinstance(leaf, Tracer) else leaf, tree)


def jvp_where_given(function: Callable[[Any], Tree], primals: Any, tangents: Any) -> tuple[Tree, Tree]:
    """`jax.jvp` of a function of one pytree. Where `tangents` has None for a leaf, that leaf is a constant."""
    structure: Any
    leaves, structure = jax.tree.flatten(primals)
    changes = structure.flatten_up_to(tangents)
    moving = [index for index, change in enumerate(changes) if change is not None]

    def of_moving_leaves(*values: Any) -> Tree:
        new = dict(zip(moving, values))
        return function(structure.unflatten([new.get(index, leaf) for index, leaf in enumerate(leaves)]))

    return jax.jvp(of_moving_leaves, [leaves[index] for index in moving], [changes[index] for index in moving])


def numpy_or_jit(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """For a function written with `array_module`. A small job is done in NumPy before XLA could compile it."""
    compiled = jax.jit(function)

    @wraps(function)
    def run(*inputs: Any) -> Tree:
        if is_traced(inputs):
            return as_on_one_device(compiled, *inputs)
        with np.errstate(all="ignore"):
            return function(*jax.tree.map(np.asarray, inputs))

    return run


def in_pieces(count: int, entries_each: int) -> list[slice]:
    """Runs of the indices below `count`, so short that arrays with this many entries for each index stay small."""
    size = max(PIECE_ENTRIES // entries_each, 1)
    return [slice(first, first + size) for first in range(0, count, size)]


def padded(count: int, size: int) -> np.ndarray:
    """The indices below `count` in rows of `size`. The last row is filled up from the first."""
    return (np.arange(-(-count // size) * size) % count).reshape(-1, size)


def padded_size(count: int, smallest: int) -> int:
    """The next power of two. Arrays that are filled up to it give compiled programs few shapes."""
    return max(smallest, 1 << (count - 1).bit_length())


@custom_vmap
def largest_anywhere(values: jax.Array) -> jax.Array:
    """The largest entry, also over the axes of an enclosing vmap. A `cond` on it stays a branch under vmap."""
    return values.max()


largest_anywhere.def_vmap(lambda _, __, values: (largest_anywhere(values), False))


@jax.custom_jvp
def first_order_only(tree: Any) -> Any:
    """Mark a result whose first derivative is exact and whose second would be silently wrong."""
    return tree


@jax.custom_jvp
def _already_differentiated(tree: Any) -> Any:
    return tree


@_already_differentiated.defjvp
def _refuse(primals: Any, tangents: Any) -> NoReturn:
    raise InputError(
        "second derivatives of profiles and zeros are not available, nor are third ones of end states. "
        "Take a finite difference of the derivative before."
    )


first_order_only.defjvp(lambda primals, tangents: (_already_differentiated(primals[0]), tangents[0]))


@jax.custom_jvp
def second_order_only(tree: Any) -> Any:
    """The same for a result whose first two derivatives are exact."""
    return tree


second_order_only.defjvp(lambda primals, tangents: (first_order_only(primals[0]), tangents[0]))


def change_of(value: Numbers) -> Numbers:
    """Zero, with the derivative of the value."""
    return value - numbers(value)

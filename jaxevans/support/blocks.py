"""A compiled function of many points, called in blocks of one size, so that it compiles once.

Each array that passes to or from XLA costs as much time as a small program. So plain real arrays travel packed in one.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import tree_flatten

from .pytrees import pytree, static
from .tracing import Numbers, Tree, eagerly, is_abstract, is_traced, padded

MOST_PACKED_RESULTS = 50_000
"""Entries. For more, copying them into one array costs more than it saves."""


def in_blocks(compiled: Callable[..., Tree], size: int, shared: Any, *arrays: Numbers) -> Tree:
    """`compiled(shared, *arrays)` for any length of the arrays' first axis, through one compiled shape."""
    count = len(arrays[0])
    traced = is_traced(shared, *arrays)
    if not count or (traced and (count == size or is_abstract(shared, arrays))):
        return compiled(shared, *arrays)
    if traced:
        parts = [compiled(shared, *(array[index] for array in arrays)) for index in padded(count, size)]
        return jax.tree.map(lambda *own: (jnp.concatenate(own) if len(own) > 1 else own[0])[:count], *parts)
    with eagerly():
        blocks = [(shared, *(np.asarray(array)[index] for array in arrays)) for index in padded(count, size)]
        calls = [_start(compiled, block) for block in blocks]
    columns = zip(*(call.results() for call in calls))
    return calls[0].structure.unflatten([(np.concatenate(own) if len(own) > 1 else own[0])[:count] for own in columns])


@pytree
class _Call:
    """One that XLA may still be running."""

    arrays: list[jax.Array]
    shapes: tuple[tuple[int, ...], ...] | None = static()
    """Of the results, if they are packed."""
    structure: Any = static()

    def results(self) -> list[np.ndarray]:
        arrays = list(map(np.asarray, self.arrays))
        return arrays if self.shapes is None else _unpacked(arrays[0], self.shapes)


def _unpacked(vector: Numbers, shapes: Sequence[tuple[int, ...]]) -> list[Numbers]:
    ends = list(accumulate(map(math.prod, shapes)))
    return [vector[start:end].reshape(shape) for start, end, shape in zip([0, *ends], ends, shapes)]


def _start(compiled: Callable[..., Any], inputs: tuple[Any, ...]) -> _Call:
    leaves, structure = tree_flatten(inputs)
    arrays = list(map(np.asarray, leaves))
    shapes = tuple(array.shape if array.dtype == float else None for array in arrays)
    reals = np.concatenate([np.zeros(0), *(array.ravel() for array in arrays if array.dtype == float)])
    return _packed_call(compiled, structure, shapes, reals, [array for array in arrays if array.dtype != float])


@partial(jax.jit, static_argnums=(0, 1, 2))
def _packed_call(
    compiled: Callable[..., Any], structure: Any, shapes: tuple[Any, ...], reals: Any, others: Any
) -> _Call:
    """`shapes` has None for each of the others."""
    remaining = {True: iter(others), False: iter(_unpacked(reals, [shape for shape in shapes if shape is not None]))}
    results, structure = tree_flatten(compiled(*structure.unflatten([next(remaining[own is None]) for own in shapes])))
    if any(own.dtype != float for own in results) or sum(own.size for own in results) > MOST_PACKED_RESULTS:
        return _Call(results, None, structure)
    return _Call([jnp.concatenate([own.ravel() for own in results])], tuple(own.shape for own in results), structure)

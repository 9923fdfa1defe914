"""Work on a batch of independent items, as one operation that JAX can transform.

The work is traced as late as possible. By then every `vmap` over items has been joined to the batch, every derivative
has been taken, and the platform is known. So a program can hand the whole batch to Python in a few calls, or to kernels
for its platform, or else be plain JAX. A large batch runs in *chunks*, which bounds the memory of its derivatives too.

An operand is *shared* by all items, or has one entry for each item along its first axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .internals import Arrays, Axes, operation
from .settings import NEEDED, devices_of, has_accelerator, on_the_cpu, on_the_default_device, with_settings
from .tracing import eagerly, jvp_where_given


class Way(Enum):
    """How the work is to be traced."""

    ON_HOST = auto()
    """It may call back to Python."""
    BY_KERNELS = auto()
    """It may launch those of its own: see `Work.has_kernels_for`."""
    IN_JAX = auto()
    DIFFERENTIABLE = auto()
    """In JAX, and fit for a further derivative."""


class Work(ABC):
    """What is done with a batch. Equal instances must do the same, since they share compiled programs."""

    @abstractmethod
    def __call__(self, way: Way, shared: Any, items: Any) -> Any:
        """The results of one chunk, with one entry for each item."""

    @abstractmethod
    def largest_on_host(self, beside_accelerator: bool) -> float:
        """Larger batches run in JAX."""

    @abstractmethod
    def chunk_on_host(self, count: int, copies: int) -> int:
        """Its size for a batch of `count` items, each of which `vmap` has turned into this many."""

    @abstractmethod
    def largest_chunk(self, way: Way, count: int) -> int:
        """For any other way. Here the copies that `vmap` has made of an item count as items too."""

    def has_kernels_for(self, platform: str) -> bool:
        return False

    def for_numbers(self, shared: Any, items: Any) -> Any:
        """The results for NumPy arrays, or None to have them traced like any others."""
        return None


def batched(work: Work, shared: Any, items: Any, result: Any) -> Any:
    """`work` on pytrees. `result` is a pytree of arrays with the shapes and types of one item's results."""
    operands, structure = jax.tree.flatten((shared, items))
    first_item = len(jax.tree.leaves(shared))
    inputs = [_slot_of(operand, is_per_item=index >= first_item) for index, operand in enumerate(operands)]
    examples, result_structure = jax.tree.flatten(result)
    outputs = [_Slot(example.shape, example.dtype, is_per_item=True) for example in examples]
    job = _Call(work, tuple(inputs), tuple(outputs), 1, structure)
    return jax.tree.unflatten(result_structure, _bind(job, operands))


_bind = operation("jaxevans_batch")


class _Slot(NamedTuple):
    """An operand or a result. A result that is not per item is a sum over the items."""

    shape: tuple[int, ...]
    """Without the axis of the items."""
    dtype: np.dtype
    is_per_item: bool
    is_cotangent: bool = False

    def struct(self, count: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((count, *self.shape) if self.is_per_item else self.shape, self.dtype)

    @property
    def mapped_axis(self) -> int:
        """The items keep the first axis."""
        return int(self.is_per_item)

    def mapped(self, size: int) -> "_Slot":
        return self._replace(shape=(size, *self.shape))


def _slot_of(operand: Any, is_per_item: bool) -> _Slot:
    return _Slot(np.shape(operand)[int(is_per_item) :], jnp.result_type(operand), is_per_item)


@dataclass(frozen=True)
class _Job(ABC):
    """The work, with the transformations that have been applied to it. These are the `Rules` of the operation."""

    work: Work
    inputs: tuple[_Slot, ...]
    outputs: tuple[_Slot, ...]
    copies: int

    @abstractmethod
    def chunk(self, way: Way, operands: Arrays) -> Arrays:
        """The results of one chunk."""

    def count(self, operands: Arrays) -> int:
        return next(own.shape[0] for own, slot in zip(operands, self.inputs) if slot.is_per_item)

    def shapes(self, operands: Arrays) -> list[jax.ShapeDtypeStruct]:
        return [slot.struct(self.count(operands)) for slot in self.outputs]

    def run(self, operands: Arrays) -> Arrays:
        """Python loops over the chunks, so that one compiled program serves batches of many sizes."""
        count = self.count(operands)
        on_host = count * self.copies <= self.work.largest_on_host(has_accelerator())
        way = Way.ON_HOST if on_host else Way.IN_JAX
        size = self._chunk_size(way, count)
        arrays = [np.asarray(own) for own in operands]
        results = [np.zeros(result.shape, result.dtype) for result in self.shapes(operands)]
        with with_settings(NEEDED), on_the_cpu() if on_host else on_the_default_device():
            for first in range(0, count, size):
                chunk = self._taken(np, arrays, first + np.arange(size))
                for slot, result, part in zip(self.outputs, results, _compiled_chunk(self, way, chunk)):
                    if slot.is_per_item:
                        result[first : first + size] = np.asarray(part)[: count - first]
                    else:
                        result += np.asarray(part)
        return jax.device_put(results)

    def _chunk_size(self, way: Way, count: int) -> int:
        if way is Way.ON_HOST:
            return self.work.chunk_on_host(count, self.copies)
        return max(self.work.largest_chunk(way, count * self.copies) // self.copies, 1)

    def _taken(self, xp: Any, operands: Arrays, index: Any) -> Arrays:
        """A chunk. Places past the end repeat earlier items, and add nothing to a sum."""
        count = self.count(operands)

        def taken(operand: Any, slot: _Slot) -> Any:
            if not slot.is_per_item:
                return operand
            part = operand[index % count]
            is_real_item = (index < count).reshape(-1, *[1] * len(slot.shape))
            return xp.where(is_real_item, part, 0) if slot.is_cotangent else part

        return list(map(taken, operands, self.inputs))

    def expand(self, operands: Arrays, platform: str | None) -> Arrays:
        with with_settings(NEEDED):
            return self.in_chunks(self._way_on(platform, self.count(operands)), operands)

    def _way_on(self, platform: str | None, count: int) -> Way:
        if platform is None:
            return Way.IN_JAX
        if self.copies == 1 and self.work.has_kernels_for(platform):
            return Way.BY_KERNELS
        is_for_host = count * self.copies <= self.work.largest_on_host(beside_accelerator=platform != "cpu")
        can_call_back = devices_of("cpu") and devices_of(platform)
        return Way.ON_HOST if is_for_host and can_call_back else Way.IN_JAX

    def in_chunks(self, way: Way, operands: Arrays) -> Arrays:
        count = self.count(operands)
        if not count * self.copies:
            return [jnp.zeros(result.shape, result.dtype) for result in self.shapes(operands)]
        chunks = -(-count // self._chunk_size(way, count))
        if chunks == 1:
            return self.chunk(way, operands)
        size = -(-count // chunks)

        def step(sums: list[Any], first: jax.Array) -> tuple[list[Any], list[Any]]:
            parts = self.chunk(way, self._taken(jnp, operands, first + jnp.arange(size)))
            sums = [None if total is None else total + part for total, part in zip(sums, parts)]
            return sums, [part if total is None else None for total, part in zip(sums, parts)]

        zeros = [None if slot.is_per_item else jnp.zeros(slot.shape, slot.dtype) for slot in self.outputs]
        sums, stacks = lax.scan(step, zeros, size * jnp.arange(chunks))
        return [
            stack.reshape(chunks * size, *slot.shape)[:count] if slot.is_per_item else total
            for slot, total, stack in zip(self.outputs, sums, stacks)
        ]

    def mapped(self, operands: Arrays, axes: Axes) -> tuple[Arrays, Axes]:
        size = next(own.shape[axis] for own, axis in zip(operands, axes) if axis is not None)
        only_items = all(slot.is_per_item or axis is None for slot, axis in zip(self.inputs, axes))
        if only_items and all(slot.is_per_item for slot in self.outputs):
            return self._joined(operands, axes, size), [0] * len(self.outputs)
        inputs = [slot if axis is None else slot.mapped(size) for slot, axis in zip(self.inputs, axes)]
        new_axes = [None if axis is None else slot.mapped_axis for slot, axis in zip(self.inputs, axes)]
        moved = [
            own if axis is None else jnp.moveaxis(own, axis, slot.mapped_axis)
            for own, axis, slot in zip(operands, axes, self.inputs)
        ]
        outputs = [slot.mapped(size) for slot in self.outputs]
        job = _Mapped(self.work, tuple(inputs), tuple(outputs), self.copies * size, self, tuple(new_axes))
        return _bind(job, moved), [slot.mapped_axis for slot in self.outputs]

    def _joined(self, operands: Arrays, axes: Axes, size: int) -> Arrays:
        """A mapped axis that only the items have makes the batch longer."""
        stacks = [
            (jnp.broadcast_to(own, (size, *own.shape)) if axis is None else jnp.moveaxis(own, axis, 0))
            if slot.is_per_item
            else own
            for own, axis, slot in zip(operands, axes, self.inputs)
        ]
        count = next(own.shape[1] for own, slot in zip(stacks, self.inputs) if slot.is_per_item)
        flat = [
            own.reshape(size * count, *slot.shape) if slot.is_per_item else own
            for own, slot in zip(stacks, self.inputs)
        ]
        return [own.reshape(size, count, *slot.shape) for own, slot in zip(_bind(self, flat), self.outputs)]

    def differentiated(self, operands: Arrays, tangents: Arrays) -> tuple[Arrays, Arrays]:
        """Callers give their own rule for the first derivative, so this one serves the higher ones."""
        with with_settings(NEEDED):
            return jvp_where_given(partial(_compiled_whole, self), list(operands), list(tangents))

    def transposed(self, operands: Arrays, cotangents: Arrays) -> Arrays:
        is_unknown = tuple(own is None for own in operands)
        inputs = [slot._replace(is_cotangent=False) for slot, unknown in zip(self.inputs, is_unknown) if not unknown]
        inputs += [slot._replace(is_cotangent=True) for slot in self.outputs]
        outputs = [slot for slot, unknown in zip(self.inputs, is_unknown) if unknown]
        job = _Transposed(self.work, tuple(inputs), tuple(outputs), self.copies, self, is_unknown)
        results = iter(_bind(job, [*(own for own in operands if own is not None), *cotangents]))
        return [next(results) if unknown else None for unknown in is_unknown]


@partial(jax.jit, static_argnums=(0, 1))
def _compiled_chunk(job: _Job, way: Way, operands: Arrays) -> Arrays:
    return job.chunk(way, operands)


@partial(jax.jit, static_argnums=0)
def _compiled_whole(job: _Job, operands: Arrays) -> Arrays:
    return job.in_chunks(Way.DIFFERENTIABLE, operands)


@dataclass(frozen=True)
class _Call(_Job):
    structure: Any
    """Of the pair (shared, items)."""

    def run(self, operands: Arrays) -> Arrays:
        with eagerly():
            found = self.work.for_numbers(*jax.tree.unflatten(self.structure, map(np.asarray, operands)))
        return super().run(operands) if found is None else jax.device_put(jax.tree.leaves(found))

    def chunk(self, way: Way, operands: Arrays) -> Arrays:
        results = jax.tree.leaves(self.work(way, *jax.tree.unflatten(self.structure, operands)))
        return [jnp.asarray(result, slot.dtype) for result, slot in zip(results, self.outputs)]


@dataclass(frozen=True)
class _Mapped(_Job):
    inner: _Job
    axes: tuple[int | None, ...]

    def chunk(self, way: Way, operands: Arrays) -> Arrays:
        out_axes = [slot.mapped_axis for slot in self.outputs]
        largest = self.copies if way is Way.ON_HOST else self.work.largest_chunk(way, self.copies)
        if self.copies <= largest:
            return jax.vmap(partial(self.inner.chunk, way), (list(self.axes),), out_axes)(list(operands))

        # Even the copies of one item are too many for a chunk, so they take turns.
        def one_copy(mapped: Arrays) -> Arrays:
            return self.inner.chunk(way, [whole if own is None else own for own, whole in zip(mapped, operands)])

        mapped = [None if axis is None else jnp.moveaxis(own, axis, 0) for own, axis in zip(operands, self.axes)]
        results = lax.map(one_copy, mapped, batch_size=max(largest // self.inner.copies, 1))
        return [jnp.moveaxis(result, 0, axis) for result, axis in zip(results, out_axes)]


@dataclass(frozen=True)
class _Transposed(_Job):
    """Its operands are the known ones of the inner job, and then the cotangents of that job's results."""

    inner: _Job
    is_unknown: tuple[bool, ...]

    def chunk(self, way: Way, operands: Arrays) -> Arrays:
        known = operands[: -len(self.inner.outputs)]
        cotangents = operands[-len(self.inner.outputs) :]

        def linear(unknowns: Sequence[Any]) -> Arrays:
            sources = {True: iter(unknowns), False: iter(known)}
            return self.inner.chunk(way, [next(sources[unknown]) for unknown in self.is_unknown])

        zeros = [jnp.zeros(result.shape, result.dtype) for result in self.shapes(operands)]
        return jax.vjp(linear, zeros)[1](list(cotangents))[0]

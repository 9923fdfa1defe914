"""Records that JAX can see into, and records that can be pickled although they hold a user's lambdas."""

import copy
import pickle
from collections.abc import Callable
from dataclasses import MISSING, dataclass, field
from typing import Any, Generic, Self, TypeVar, dataclass_transform

import jax
import numpy as np

from .packages import required

Record = TypeVar("Record")


def static(default: Any = MISSING) -> Any:
    """Marks a field that is part of a compiled program, like a size, and not one of its inputs."""
    return field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[Record]) -> type[Record]:
    """Make a class a frozen dataclass and a pytree."""
    return jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(cls))


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def constant_pytree(cls: type[Record]) -> type[Record]:
    """The same for a class without numbers. Equal records are equal, so one can be a static field of another pytree."""
    return jax.tree_util.register_dataclass(dataclass(frozen=True)(cls))


def pytree_of(data: tuple[str, ...], static: tuple[str, ...] = ()) -> Callable[[type[Record]], type[Record]]:
    """Make a class with an `__init__` of its own a pytree of these attributes. Any others must be caches."""

    def register(cls: type[Record]) -> type[Record]:
        def flatten(record: Record) -> tuple[list[Any], tuple[Any, ...]]:
            return [getattr(record, name) for name in data], tuple(getattr(record, name) for name in static)

        def unflatten(fixed: tuple[Any, ...], children: Any) -> Record:
            record = object.__new__(cls)
            vars(record).update(zip((*static, *data), (*fixed, *children)))
            return record

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)
        return cls

    return register


class ByValue(Generic[Record]):
    """A pytree of plain numbers as the key of a cache. It equals any other with the same structure and numbers."""

    def __init__(self, tree: Record) -> None:
        leaves, structure = jax.tree.flatten(tree)
        self.tree = tree
        self._key = (structure, tuple(np.asarray(leaf).tobytes() for leaf in leaves))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByValue) and self._key == other._key


def dumps(value: Any) -> bytes:
    return required("cloudpickle", "pickling a system's functions").dumps(value)


class HoldsFunctions:
    """Lets the standard `pickle` store an object's functions, by value where they cannot be imported."""

    def __getstate__(self) -> bytes:
        return dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        other = object.__new__(type(self))
        vars(other).update(copy.deepcopy(vars(self), memo))
        return other

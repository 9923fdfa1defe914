"""Plain records that JAX can see into."""

from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar, dataclass_transform

import jax
import numpy as np

Record = TypeVar("Record")


def static() -> Any:
    """Marks a field that is part of a compiled program, like a size, and not one of its inputs."""
    return field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[Record]) -> type[Record]:
    """Make a class a frozen dataclass and a pytree."""
    return jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(cls))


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

"""Plain records that JAX can see into."""

from dataclasses import dataclass, field
from typing import Any, TypeVar, dataclass_transform

import jax

Record = TypeVar("Record")


def static() -> Any:
    """Marks a field that is part of a compiled program, like a size, and not one of its inputs."""
    return field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[Record]) -> type[Record]:
    """Make a class a frozen dataclass and a pytree."""
    return jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(cls))

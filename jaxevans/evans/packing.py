"""A determinant as the argument of a jitted function: its numbers are data, and the rest is its `Layout`.

JAX compiles once for each layout and set of shapes. So that similar problems share them, meshes are filled up to a few
sizes, and the user's functions are left out. The `Program` that was recorded from them takes their place.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from ..equations.planar import Planar, with_recorded_functions, without_functions
from ..errors import InputError
from ..profiles.curves import Curve
from ..profiles.profile import Profile, filled
from ..subspaces.solver import Discretisation
from ..support.tracing import is_inexact, is_traced


class _Number(NamedTuple):
    """The place of a leaf that is data."""

    ndim: int
    python_type: type | None
    """`float` or `complex`, if it was no array."""


class _Fixed:
    """Any other leaf, such as a count or a name. If it has no hash, it equals only itself."""

    def __init__(self, value: Any) -> None:
        self.value = value
        try:
            hash(value)
            self._key = (type(value), value)
        except TypeError:
            self._key = (type(value), id(value))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Fixed) and self._key == other._key


class Layout(NamedTuple):
    structure: Any
    places: tuple[_Number | _Fixed, ...]


def pack(parts: Any) -> tuple[list[Any], Layout]:
    leaves, structure = jax.tree.flatten(_uniform(parts))
    places = tuple(map(_place_of, leaves))
    data = [leaf for leaf, place in zip(leaves, places) if isinstance(place, _Number)]
    return [leaf if isinstance(leaf, jax.Array) else np.asarray(leaf) for leaf in data], Layout(structure, places)


def _place_of(leaf: Any) -> _Number | _Fixed:
    if isinstance(leaf, jax.Array | np.ndarray):
        return _Number(leaf.ndim, None)
    if is_inexact(leaf):
        return _Number(0, complex if np.iscomplexobj(leaf) else float)
    return _Fixed(leaf)


def _uniform(parts: Any) -> Any:
    def changed(node: Any) -> Any:
        if isinstance(node, Planar):
            return without_functions(node)
        if isinstance(node, Profile):
            return replace(filled(node), shock=without_functions(node.shock))
        return node.filled() if isinstance(node, Curve | Discretisation) else node

    return jax.tree.map(
        changed, parts, is_leaf=lambda node: isinstance(node, Planar | Profile | Curve | Discretisation)
    )


def unpack(data: list[Any], layout: Layout) -> Any:
    remaining = iter(data)
    leaves = [_number(next(remaining), place) if isinstance(place, _Number) else place.value for place in layout.places]

    def with_functions(node: Any) -> Any:
        return with_recorded_functions(node) if isinstance(node, Planar) else node

    parts = jax.tree.unflatten(layout.structure, leaves)
    return jax.tree.map(with_functions, parts, is_leaf=lambda node: isinstance(node, Planar))


def _number(leaf: Any, place: _Number) -> Any:
    if leaf is None or np.ndim(leaf) != place.ndim:
        raise InputError(
            "this holds a stack of functions, or only a part of one, so it cannot be used as it is. "
            "Call a stack inside jax.vmap, as in jax.vmap(lambda D: D(lam))(stack)."
        )
    if is_traced(leaf):
        return leaf
    return np.asarray(leaf) if place.python_type is None else place.python_type(leaf)

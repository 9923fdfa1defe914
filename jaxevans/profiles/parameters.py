"""The numbers that `free=` can name: the speed, and each single number in params."""

from typing import Any

import jax
import numpy as np

from ..equations.planar import Planar
from ..support import arguments
from ..support.tracing import Numbers


def _named_leaves(params: Any) -> dict[str, int]:
    """Each number in params by its own name, such as "mu", and by its path, such as "gas.mu"."""
    names = {}
    for index, (path, leaf) in enumerate(jax.tree.leaves_with_path(params)):
        if path and np.ndim(leaf) == 0 and not callable(leaf):
            names[jax.tree_util.keystr(path, simple=True, separator=".")] = index
            names.setdefault(jax.tree_util.keystr(path[-1:], simple=True), index)
    return names


def value_of(problem: Planar, name: str) -> Numbers:
    names = _named_leaves(problem.params)
    arguments.choice("free parameter", name, ["speed", *names])
    return problem.speed if name == "speed" else jax.tree.leaves(problem.params)[names[name]]


def speed_and_params(problem: Planar, name: str, value: Numbers) -> tuple[Numbers, Any]:
    """The problem's own, with one number changed."""
    if name == "speed":
        return value, problem.params
    leaves, structure = jax.tree.flatten(problem.params)
    leaves[_named_leaves(problem.params)[name]] = value
    return problem.speed, jax.tree.unflatten(structure, leaves)

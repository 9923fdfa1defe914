"""Narrow features of the laws along a profile, such as a gain that acts only near one value of u.

A mesh adapts to what its nodes see, and a peak between two nodes is not seen. But a peak lies where a *switch* changes
sign or turns (see support/switches.py). *Probes* are points that close in on each such place, at every scale.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..equations.laws import Equations, local
from ..numerics.nodes import interpolation
from ..subspaces.survey import NO_PROBES, Probes
from ..support.blocks import in_blocks
from ..support.program import Program
from ..support.pytrees import ByValue
from ..support.tracing import Numbers, in_pieces, is_inexact, is_traced, jvp_where_given
from .curves import DEGREE, NODES, Curve

ZOOM = np.linspace(0, 1, 33)
"""The points of one zoom, as shares of the interval that is left."""
ZOOMS = 7
"""Each narrows a place down 16 times, so together they reach 4e-9 of the distance between two nodes."""
OFFSETS = np.outer([-1, 1], 4.0 ** -np.arange(14)).ravel()
"""Of the probes from their place, relative to that distance."""
PROFILE_ERROR = 1e-9
"""A change of a switch or of a state below this share of its size may be the profile's own error."""
FOR_DERIVATIVES = 1e-10
"""The least tolerance for the changes of the laws with a parameter."""

Entries = Callable[[np.ndarray], np.ndarray]
"""From states to a row of numbers for each."""


def _switch_errors(equations: Equations, states: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of the switches at these states. One that is constant along the profile changes its sign at every other node."""
    ranges = np.ptp(states[:, : equations.n], axis=0)
    sizes = PROFILE_ERROR * ranges + 1e-12 * ranges.max()
    errors = sizes * np.random.default_rng(0).normal(size=(len(states), len(ranges)))
    shaken = local(equations, states[:, : equations.n] + errors).switches
    return np.nan_to_num(abs(shaken - values), posinf=0) + PROFILE_ERROR * np.nan_to_num(abs(values), posinf=0).max(0)


def probes_along(equations: Equations, curve: Curve) -> Probes:
    return _probes_along(ByValue((equations.moved(frame=None), curve)))


@lru_cache(maxsize=2)
def _probes_along(key: ByValue[tuple[Equations, Curve]]) -> Probes:
    """The search for the profile asks for them, and then each Evans function of it."""
    equations, curve = key.tree
    if not equations.program.has_switches:
        return NO_PROBES
    x, states, _ = curve.samples()
    values = local(equations, states).switches
    with np.errstate(all="ignore"):
        steps = np.diff(values, axis=0)
        errors = _switch_errors(equations, states, values)
        steps[abs(steps) < np.maximum(errors[1:], errors[:-1])] = np.nan
        crossings = np.argwhere((values[:-1] * values[1:] <= 0) & (abs(steps) > 0))
        # A turn may lie midway between two nodes, and then the step between them is nothing.
        following = np.where(np.isnan(steps[1:-1]), steps[2:], steps[1:-1])
        turns = np.argwhere(steps[:-2] * following < 0)
    for jump in curve.jumps:  # the profile passes through no state between the two of a jump
        crossings = crossings[(x[crossings[:, 0]] > jump) | (x[crossings[:, 0] + 1] <= jump)]
        turns = turns[(x[turns[:, 0]] > jump) | (x[turns[:, 0] + 3] <= jump)]
    first, switch = np.vstack([crossings, turns]).T
    if not len(first):
        return NO_PROBES

    is_turn = np.arange(len(first)) >= len(crossings)
    low = x[first]
    high = x[first + np.where(is_turn, 3, 1)]
    lengths = high - low
    rises = np.sign(steps[first, switch])
    entries = len(ZOOM) * (values.shape[1] + equations.dim**2 * equations.n**2)

    def switch_at(points: np.ndarray, switch: np.ndarray) -> np.ndarray:
        every = local(equations, curve(points.ravel())).switches.reshape(*points.shape, -1)
        return every[np.arange(len(points)), :, switch]

    def distances_at(points: np.ndarray) -> np.ndarray:
        """They are least at the turn, or at the change of sign."""
        found = np.concatenate([switch_at(points[piece], switch[piece]) for piece in in_pieces(len(points), entries)])
        return np.where(is_turn[:, None], -rises[:, None] * found, abs(found))

    low, high = _closed_in(distances_at, low, high)
    return _probes_about(low, high, lengths, x)


def _closed_in(
    function: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each interval, narrowed down about the least value in it. The function takes a row of points for each."""
    rows = np.arange(len(low))
    for _ in range(ZOOMS):
        points = low[:, None] + (high - low)[:, None] * ZOOM
        best = np.clip(np.argmin(np.nan_to_num(function(points), nan=np.inf), 1), 1, len(ZOOM) - 2)
        low = points[rows, best - 1]
        high = points[rows, best + 1]
    return low, high


def _probes_about(low: np.ndarray, high: np.ndarray, lengths: np.ndarray, x: np.ndarray) -> Probes:
    """About intervals that had these lengths before they were narrowed down, on a mesh with the nodes x."""
    # Several switches may point to one place.
    order = np.argsort(low)
    distinct = order[np.diff(low[order], prepend=-np.inf) > abs(OFFSETS).min() * lengths[order]]
    offsets = lengths[distinct, None] * OFFSETS
    places = ((low + high)[distinct, None] / 2 + offsets).ravel()
    is_inside = (x[0] < places) & (places < x[-1])
    return Probes(places[is_inside], abs(offsets).ravel()[is_inside])


@jax.jit
def _changes(inputs: tuple[Equations, Program], states: Numbers) -> Numbers:
    equations, direction = inputs

    def laws_of(program: Program) -> Numbers:
        parts = jax.vmap(equations.moved(program=program).laws)(states)
        return jnp.hstack([part.reshape(len(states), -1) for part in parts])

    return jvp_where_given(laws_of, equations.program, direction)[1]


def changes_of_laws(traced: Equations, plain: Equations) -> Entries | None:
    """The derivatives of the laws in each parameter that JAX is differentiating in. None if there is none."""
    if not is_traced(traced.program):
        return None
    structure: Any
    leaves, structure = jax.tree.flatten(plain.program)
    still = [np.zeros_like(leaf) if is_inexact(leaf) else None for leaf in leaves]
    directions = []
    for place, leaf in enumerate(jax.tree.leaves(traced.program)):
        if is_traced(leaf) and is_inexact(leaf):
            in_general_position = np.cos(np.arange(leaf.size)).reshape(leaf.shape).astype(leaf.dtype)
            directions.append(structure.unflatten([*still[:place], in_general_position, *still[place + 1 :]]))

    def at(states: np.ndarray) -> np.ndarray:
        found = [in_blocks(_changes, plain.block, (plain, direction), states[:, : plain.n]) for direction in directions]
        return np.nan_to_num(np.hstack(found), posinf=0, neginf=0)

    return at if directions else None


def missed_edges(equations: Equations, curve: Curve, tolerance: float, changes: Entries | None = None) -> np.ndarray:
    """Further edges for a profile's mesh, at the probes where the laws differ from what its nodes suggest.

    If their `changes` are given, it looks at those instead.
    """
    probes = probes_along(equations, curve)
    if not len(probes.x):
        return probes.x

    def laws_at(states: np.ndarray) -> np.ndarray:
        if changes is not None:
            return changes(states)
        laws = local(equations, states)
        return np.hstack([laws.flux[:, 0], laws.viscosity[:, 0, 0].reshape(len(states), -1), laws.source])

    edges = np.asarray(curve.edges)
    # At a step of the laws, the node at an edge must take the branch of its own interval.
    at_nodes = laws_at(np.vstack(interpolation(NODES, NODES.clip(1e-10, 1 - 1e-10)) @ curve.nodes))
    at_probes = laws_at(curve(probes.x))
    interval = np.searchsorted(edges, probes.x) - 1
    shares = interpolation(NODES, (probes.x - edges[interval]) / np.diff(edges)[interval])
    suggested = (shares[:, None] @ at_nodes[(DEGREE + 1) * interval[:, None] + np.arange(DEGREE + 1)])[:, 0]
    sizes = abs(np.vstack([at_nodes, at_probes])).max(0)
    differences = (abs(at_probes - suggested) / (sizes + PROFILE_ERROR * sizes.max() + 1e-300)).max(1)
    missed = np.unique(probes.x[differences * probes.widths * np.max(curve.rates) > 1e3 * tolerance])
    # Several switches may point to one place.
    return missed[np.diff(missed, prepend=-np.inf) > probes.widths.min()]

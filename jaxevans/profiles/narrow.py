"""Narrow features of the laws along a profile, such as a gain that acts only near one value of u.

A mesh adapts to what its nodes see, and a peak between two nodes is not seen. But a peak lies where a *switch* changes
sign or turns (see support/switches.py). *Probes* are points that close in on each such place, at every scale.
"""

from functools import lru_cache

import numpy as np

from ..equations.laws import Equations, local
from ..numerics.nodes import interpolation
from ..subspaces.survey import NO_PROBES, Probes
from ..support.pytrees import ByValue
from ..support.tracing import in_pieces
from .curves import DEGREE, NODES, Curve, JumpCurve

ZOOM = np.linspace(0, 1, 33)
ZOOMS = 7
"""Each narrows a place down 16 times, so together they reach 4e-9 of the distance between two nodes."""
OFFSETS = np.outer([-1, 1], 4.0 ** -np.arange(14)).ravel()
"""Of the probes from their place, relative to that distance."""
NOISE = 1e-9
"""A change of a switch or of a state below this share of its size may be the profile's own error."""


def _noise(equations: Equations, states: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of the switches at these states. One that is constant along the profile changes its sign at every other node."""
    ranges = np.ptp(states[:, : equations.n], axis=0)
    errors = (NOISE * ranges + 1e-12 * ranges.max()) * np.random.default_rng(0).normal(size=(len(states), len(ranges)))
    shaken = local(equations, states[:, : equations.n] + errors).switches
    return np.nan_to_num(abs(shaken - values), posinf=0) + NOISE * np.nan_to_num(abs(values), posinf=0).max(0)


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
        noise = _noise(equations, states, values)
        steps[abs(steps) < np.maximum(noise[1:], noise[:-1])] = np.nan
        crossings = np.argwhere((values[:-1] * values[1:] <= 0) & (abs(steps) > 0))
        # A turn may lie midway between two nodes, and then the step between them is nothing.
        following = np.where(np.isnan(steps[1:-1]), steps[2:], steps[1:-1])
        turns = np.argwhere(steps[:-2] * following < 0)
    if isinstance(curve, JumpCurve):  # the profile passes through no state between the two of its jump
        crossings, turns = (
            own[(x[own[:, 0]] > 0) | (x[own[:, 0] + span] <= 0)] for own, span in ((crossings, 1), (turns, 3))
        )
    first, switch = np.vstack([crossings, turns]).T
    if not len(first):
        return NO_PROBES

    is_turn = np.arange(len(first)) >= len(crossings)
    low = x[first]
    high = x[first + 1 + 2 * is_turn]
    lengths = high - low
    rises = np.sign(steps[first, switch])
    rows = np.arange(len(first))
    entries = len(ZOOM) * (values.shape[1] + equations.dim**2 * equations.n**2)

    def switch_at(points: np.ndarray, switch: np.ndarray) -> np.ndarray:
        every = local(equations, curve(points.ravel())).switches.reshape(*points.shape, -1)
        return every[np.arange(len(points)), :, switch]

    for _ in range(ZOOMS):
        points = low[:, None] + (high - low)[:, None] * ZOOM
        own = np.concatenate([switch_at(points[piece], switch[piece]) for piece in in_pieces(len(points), entries)])
        distances = np.where(is_turn[:, None], -rises[:, None] * own, abs(own))
        best = np.clip(np.argmin(np.nan_to_num(distances, nan=np.inf), 1), 1, len(ZOOM) - 2)
        low = points[rows, best - 1]
        high = points[rows, best + 1]

    # Several switches may point to one place.
    order = np.argsort(low)
    distinct = order[np.diff(low[order], prepend=-np.inf) > abs(OFFSETS).min() * lengths[order]]
    offsets = lengths[distinct, None] * OFFSETS
    places = ((low + high)[distinct, None] / 2 + offsets).ravel()
    is_inside = (x[0] < places) & (places < x[-1])
    return Probes(places[is_inside], abs(offsets).ravel()[is_inside])


def missed_edges(equations: Equations, curve: Curve, tolerance: float) -> np.ndarray:
    """Further edges for a profile's mesh, at the probes where the laws differ from what its nodes suggest."""
    probes = probes_along(equations, curve)
    if not len(probes.x):
        return probes.x

    def laws_at(states: np.ndarray) -> np.ndarray:
        laws = local(equations, states)
        return np.hstack([laws.flux[:, 0], laws.viscosity[:, 0, 0].reshape(len(states), -1), laws.source])

    edges = np.asarray(curve.edges)
    at_nodes = laws_at(np.vstack(curve.nodes))
    at_probes = laws_at(curve(probes.x))
    interval = np.searchsorted(edges, probes.x) - 1
    shares = interpolation(NODES, (probes.x - edges[interval]) / np.diff(edges)[interval])
    suggested = (shares[:, None] @ at_nodes[(DEGREE + 1) * interval[:, None] + np.arange(DEGREE + 1)])[:, 0]
    sizes = abs(np.vstack([at_nodes, at_probes])).max(0)
    differences = (abs(at_probes - suggested) / (sizes + NOISE * sizes.max())).max(1)
    missed = np.unique(probes.x[differences * probes.widths * np.max(curve.rates) > 1e3 * tolerance])
    # Several switches may point to one place.
    return missed[np.diff(missed, prepend=-np.inf) > probes.widths.min()]

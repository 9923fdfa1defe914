"""Where a profile passes a step or a kink of its laws. equations/thresholds.py has the terms."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.polynomial import legendre

from ..equations.laws import Equations, LocalLaws, local
from ..equations.thresholds import Passes, Step, jacobians_of, switch_gradients, switch_values, values_of
from ..numerics.nodes import interpolation
from ..support.tracing import Numbers, array_module
from .curves import DEGREE, NODES, TO_LEGENDRE, Curve
from .narrow import ZOOM, ZOOMS, Entries
from .switch_refusals import refuse_other_steps

SIGNIFICANT = 1e-7
"""A switch that stays within this share of its range on one side of 0 only touches its threshold."""
MOST_PASSES = 64
"""A switch that changes its sign more often than this is only noise about 0."""
OFFSETS = np.array([1e-7, 1e-5, 1e-3])
"""From a threshold, in lengths of its interval. The least that lies on both sides of it serves."""
ABRUPT = 100
"""Across those offsets, a jump is this many times what the whole interval's variation would give."""
ROUNDING = 1e-14
"""A jump must also exceed what a change of U by this share does, since a term may be only noise."""
BEYOND_ROUNDING = 3e-14
"""At the ends of a bracket a switch should exceed this share of its size, so that JAX and NumPy agree on its sign."""
BRACKETS = 10.0 ** np.arange(-12, -3)
"""Half widths that are tried, relative to the interval."""


class Thresholds(NamedTuple):
    """Those at which a curve has a step or a kink, in rising order."""

    interval: Int[np.ndarray, " k"]
    t: Float[np.ndarray, " k"]
    """The place within the interval, from 0 to 1."""
    switch: Int[np.ndarray, " k"]
    is_step: np.ndarray
    states: Float[np.ndarray, "k m"]
    before: LocalLaws
    after: LocalLaws

    def x(self, edges: np.ndarray) -> np.ndarray:
        return edges[self.interval] + self.t * np.diff(edges)[self.interval]

    def only(self, index: np.ndarray) -> "Thresholds":
        interval, t, switch, is_step, states = (part[index] for part in self[:5])
        return Thresholds(interval, t, switch, is_step, states, self.before.at(index), self.after.at(index))

    def step(self, equations: Equations) -> Step:
        gradients = switch_gradients(equations, self.states, self.switch)
        return Step.between(self.before, self.after, gradients, equations.hyperbolic)


def _root(values: np.ndarray, node: int) -> float:
    """Of the polynomial through the values, between this node and the next."""
    from scipy.optimize import brentq

    series = TO_LEGENDRE @ values
    ends = 2 * NODES[node : node + 2] - 1
    at_ends = legendre.legval(ends, series)
    if not at_ends.prod() < 0:
        return float(NODES[node + np.argmin(abs(values[node : node + 2]))])
    return (brentq(legendre.legval, *ends, args=(series,), xtol=1e-15) + 1) / 2


def _closed_in(
    equations: Equations, nodes: np.ndarray, switch: np.ndarray, t: np.ndarray, node: np.ndarray
) -> np.ndarray:
    """The roots t, mended where the switch is no polynomial on its interval, as the outer one of min(max(...)) is."""
    rows = np.arange(len(t))

    def are_positive(points: np.ndarray) -> np.ndarray:
        states = (interpolation(NODES, points) @ nodes).reshape(points.size, -1)
        return local(equations, states).switches.reshape(*points.shape, -1)[rows, :, switch] > 0

    is_root = np.diff(are_positive(t[:, None] + OFFSETS[0] * np.array([-1, 1])))[:, 0]
    if is_root.all():
        return t
    low, high = NODES[node], NODES[node + 1]
    for _ in range(ZOOMS):
        points = low[:, None] + (high - low)[:, None] * ZOOM
        first = np.diff(are_positive(points)).argmax(1)
        low, high = points[rows, first], points[rows, first + 1]
    return np.where(is_root, t, (low + high) / 2)


@np.errstate(all="ignore")
def thresholds_on(
    equations: Equations, nodes: np.ndarray, switches: np.ndarray | None = None, changes: Entries | None = None
) -> Thresholds | None:
    """The `switches` at the first node and at the later nodes of each interval may be known already.

    With the `changes` of the laws in some parameters, it keeps every threshold, and a jump of those is a step too.
    """
    if not equations.program.thresholds.any():
        return None
    M = len(nodes)
    if switches is None:
        switches = local(equations, np.vstack([nodes[0, :1], *nodes[:, 1:]])).switches
    least = SIGNIFICANT * np.ptp(switches, axis=0)
    is_passed = equations.program.thresholds & (switches.max(0) > least) & (switches.min(0) < -least)
    changes_sign = np.diff(switches > 0, axis=0)
    place, switch = np.nonzero(changes_sign & is_passed & (changes_sign.sum(0) <= MOST_PASSES))
    if not len(place):
        return None
    interval, node = np.divmod(place, DEGREE)
    on_intervals = switches[DEGREE * interval[:, None] + np.arange(DEGREE + 1), switch[:, None]]
    t = np.array(list(map(_root, on_intervals, node)))
    t = _closed_in(equations, nodes[interval], switch, t, node)

    found = _steps_and_kinks(equations, nodes, interval, t, switch, changes)
    found = found.only(np.argsort(found.interval + found.t))
    # Several switches may stand for one threshold.
    is_distinct = np.diff(found.interval + found.t, prepend=-M) > 10 * OFFSETS[0]
    found = found.only(np.flatnonzero(is_distinct))
    return found if len(found.t) else None


def _steps_and_kinks(
    equations: Equations,
    nodes: np.ndarray,
    interval: np.ndarray,
    t: np.ndarray,
    switch: np.ndarray,
    changes: Entries | None,
) -> Thresholds:
    """Among these roots of the switches. With `changes`, all are kept."""
    m = nodes.shape[-1]
    # The laws beside each threshold, and across its whole interval.
    points = np.hstack([t[:, None] - OFFSETS, t[:, None] + OFFSETS, np.tile(NODES[::3], (len(t), 1))])
    states = (interpolation(NODES, points) @ nodes[interval]).reshape(-1, m)
    slopes = np.tile(np.cos(1 + np.arange(equations.n)), (len(states), 1))
    laws = local(equations, states, slopes)
    rounding = ROUNDING * abs(nodes[..., : equations.n]).max()
    shaken = local(equations, states[:, : equations.n] + rounding * slopes, slopes)
    places = np.arange(len(states)).reshape(points.shape)
    before, after, across = np.split(places, [len(OFFSETS), 2 * len(OFFSETS)], 1)
    is_straddled = (laws.switches[before, switch[:, None]] > 0) != (laws.switches[after, switch[:, None]] > 0)
    rows, nearest = np.arange(len(t)), is_straddled.argmax(1)
    before, after = before[rows, nearest], after[rows, nearest]

    def jumps(values: np.ndarray, shaken_values: np.ndarray | None = None) -> np.ndarray:
        smooth = ABRUPT * OFFSETS[nearest, None] * np.ptp(values[across], axis=1) + 1e-12 * abs(values[across]).max(1)
        if shaken_values is not None:  # one of the points may itself lie on the threshold
            smooth += np.median(abs(shaken_values - values)[across], 1)
        return is_straddled.any(1) & (abs(values[after] - values[before]) > smooth).any(1)

    is_step = jumps(values_of(laws), values_of(shaken))
    is_kink = jumps(jacobians_of(laws), jacobians_of(shaken))
    if changes is not None:  # those jump at a kink that moves, too, but a wave takes no harm from a step of size 0
        is_step |= jumps(changes(states)) & ((equations.geometry.why_no_steps is None) | ~is_kink)
    centres = (states[before] + states[after]) / 2
    found = Thresholds(interval, t, switch, is_step, centres, laws.at(before), laws.at(after))
    return found.only(np.flatnonzero(is_step | is_kink | (changes is not None)))


def steps_on(equations: Equations, nodes: np.ndarray, switches: np.ndarray | None = None) -> Thresholds | None:
    """Only the steps, and only on a continuous curve of V."""
    if equations.geometry.jumps or nodes.shape[-1] == equations.n:
        return None
    found = thresholds_on(equations, nodes, switches)
    return found.only(np.flatnonzero(found.is_step)) if found and found.is_step.any() else None


def passes_along(equations: Equations, curve: Curve, changes: Entries | None = None) -> Passes | None:
    """For the Evans function of a solved profile. It refuses the steps that `Linearisation` cannot cross."""
    edges = np.asarray(curve.edges)
    equations = equations.moved(frame=None)
    found = thresholds_on(equations, np.asarray(curve.nodes), changes=changes)
    if found:  # the profile passes through no state between the two of a jump
        is_at_jump = np.isin(edges[found.interval], curve.jumps) & (found.t <= NODES[1])
        found = found.only(np.flatnonzero(~is_at_jump))
    if found is None or not len(found.t):
        return None
    x = found.x(edges)
    if found.is_step.any():
        refuse_other_steps(equations, found.only(np.flatnonzero(found.is_step)), x[found.is_step][0])
    before, after = _brackets(equations, curve, found)
    return Passes(before, after, found.switch, found.is_step, edges[[0, -1]], bool(found.is_step.any()))


def _brackets(equations: Equations, curve: Curve, found: Thresholds) -> tuple[np.ndarray, np.ndarray]:
    """The x before and after each threshold. A bracket holds both the change of sign, and the edge at a step."""
    edges = np.asarray(curve.edges)
    x = found.x(edges)
    is_at_edge = found.is_step & (np.minimum(found.t, 1 - found.t) < BRACKETS[-1])
    edge = np.where(is_at_edge, edges[found.interval + (found.t > 0.5)], x)
    widths = np.diff(edges)[found.interval, None] * BRACKETS
    before, after = np.minimum(x, edge)[:, None] - widths, np.maximum(x, edge)[:, None] + widths
    switch = found.switch.repeat(len(BRACKETS))
    first = switch_values(equations, curve(before.ravel()), switch).reshape(before.shape)
    second = switch_values(equations, curve(after.ravel()), switch).reshape(after.shape)
    sizes = abs(local(equations, curve(edges)).switches[:, found.switch]).max(0)
    is_clear = np.minimum(abs(first), abs(second)) > BEYOND_ROUNDING * np.nan_to_num(sizes, posinf=0)[:, None]
    changes_sign = first * second < 0
    merit = np.select([changes_sign & is_clear, changes_sign], [2, 1])
    narrowest_of_best = np.arange(len(x)), merit.argmax(1)
    return before[narrowest_of_best], after[narrowest_of_best]


def with_reach(passes: Passes | None, left: Numbers, right: Numbers) -> Passes | None:
    """For a domain with these ends. Rounding must not put its outermost nodes beyond them."""
    return passes and replace(passes, reach=array_module(left, right).stack([left, right]) * (1 + 1e-12))

"""A profile that passes a step of its laws, where V' jumps. equations/thresholds.py has the terms.

Newton's method must see that the step moves with the profile. So the search *blurs* it. In the end the mesh has an edge
at each step, and each interval keeps to one branch of the laws. A step that is off its edge then acts as a *kick*: V
jumps at the edge by as much as the other branch would have added. The edge follows, until there is no kick.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.polynomial import legendre

from ..equations.laws import Equations, LocalLaws, at_ends, local
from ..equations.planar import SIDES
from ..equations.thresholds import (
    Passes,
    Step,
    jacobians_of,
    jumps_at,
    kink_at,
    switch_gradients,
    switch_values,
    values_of,
)
from ..errors import HypothesisError, ProfileError
from ..numerics.nodes import gauss, interpolation
from ..support.tracing import AnyArray, Numbers, array_module
from .collocation import gauss_slopes
from .curves import DEGREE, NODES, TO_LEGENDRE, Curve
from .narrow import ZOOM, ZOOMS, Entries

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
AT_ZERO = 1e-9
"""A step this near to x = 0, relative to the interval there, is held there by a phase condition."""
LONGEST_EXTRAPOLATION = 0.02
"""Of a polynomial, relative to its interval."""
TINY_INTERVAL = 1e-4
"""Relative to the longest. The move of a shorter one is measured against that length."""
BEYOND_ROUNDING = 3e-14
"""At the ends of a bracket a switch should exceed this share of its size, so that JAX and NumPy agree on its sign."""
BRACKETS = 10.0 ** np.arange(-12, -3)
"""Half widths that are tried, relative to the interval."""
LONGEST_IN_BLUR = 4
"""Across an interval that meets a blur, the switch may change by this many of its half widths."""
MOST_HALVINGS = 8
TAIL = (1e-9, 1e-5)
"""Relative distances from an end state, between which a tail is above its noise and is linear."""
VISIBLE = 1e-3
"""A state that is this far from the end states, relative to the profile's height, is no part of a tail."""
ON_A_KINK = 2
"""A profile that meets a threshold at this many of the states that are tried, away from its ends, lies along it."""
REWRITING = (
    "Divide by a step that multiplies the highest derivative, and put any other term with a derivative into "
    "conservation form, as max(u - a, 0)_x for where(u > a, 1, 0)*u_x. Or"
)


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
    is_threshold = equations.program.thresholds
    if not is_threshold.any():
        return None
    M, _, m = nodes.shape
    if switches is None:
        switches = local(equations, np.vstack([nodes[0, :1], *nodes[:, 1:]])).switches
    least = SIGNIFICANT * np.ptp(switches, axis=0)
    is_passed = is_threshold & (switches.max(0) > least) & (switches.min(0) < -least)
    changes_sign = np.diff(switches > 0, axis=0)
    place, switch = np.nonzero(changes_sign & is_passed & (changes_sign.sum(0) <= MOST_PASSES))
    if not len(place):
        return None
    interval, node = np.divmod(place, DEGREE)
    on_intervals = switches[DEGREE * interval[:, None] + np.arange(DEGREE + 1), switch[:, None]]
    t = np.array(list(map(_root, on_intervals, node)))
    t = _closed_in(equations, nodes[interval], switch, t, node)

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
    found = found.only(np.flatnonzero(is_step | is_kink | (changes is not None)))
    found = found.only(np.argsort(found.interval + found.t))
    # Several switches may stand for one threshold.
    found = found.only(np.flatnonzero(np.diff(found.interval + found.t, prepend=-M) > 10 * OFFSETS[0]))
    return found if len(found.t) else None


def steps_on(equations: Equations, nodes: np.ndarray, switches: np.ndarray | None = None) -> Thresholds | None:
    """Only the steps, and only on a continuous curve of V."""
    if equations.geometry.jumps or nodes.shape[-1] == equations.n:
        return None
    found = thresholds_on(equations, nodes, switches)
    return found.only(np.flatnonzero(found.is_step)) if found and found.is_step.any() else None


class Jumps(NamedTuple):
    """Of the laws in the profile equation, at each step."""

    flux: Float[AnyArray, "k n"]
    viscosity: Float[AnyArray, "k n n"]
    source: Float[AnyArray, "k n"]

    @classmethod
    def at(cls, steps: Thresholds) -> "Jumps":
        before, after = steps.before, steps.after
        viscosity = after.viscosity[:, 0, 0] - before.viscosity[:, 0, 0]
        return cls(after.flux[:, 0] - before.flux[:, 0], viscosity, after.source - before.source)

    def added_to(self, laws: LocalLaws, shares: Float[np.ndarray, "points k"]) -> LocalLaws:
        """The first states are the Gauss points, and each takes its share of each jump."""
        shares = np.pad(shares, ((0, len(laws.source) - len(shares)), (0, 0)))
        flux, viscosity = laws.flux.copy(), laws.viscosity.copy()
        flux[:, 0] += shares @ self.flux
        viscosity[:, 0, 0] += np.tensordot(shares, self.viscosity, 1)
        return laws._replace(flux=flux, viscosity=viscosity, source=laws.source + shares @ self.source)


def _nearest_of_its_switch(edges: np.ndarray, x: np.ndarray, switch: np.ndarray) -> Bool[np.ndarray, "points k"]:
    """If one switch has steps at several x, each Gauss point belongs to the nearest."""
    points = edges[:-1, None] + np.diff(edges)[:, None] * gauss(DEGREE)[0]
    distances = abs(points.reshape(-1, 1) - x)
    is_rival = switch[:, None] == switch
    return distances <= np.where(is_rival, distances[:, None], np.inf).min(-1)


class Blur(NamedTuple):
    """For the search."""

    width: float
    """To each side of a threshold, as a share of how far the switch goes on the nearer side."""

    def _half_widths(self, equations: Equations, values: np.ndarray, steps: Thresholds) -> np.ndarray:
        """In the switch of each step, which has these values along the curve."""
        reaches = np.minimum(values.max(0), -values.min(0))
        least = 1e-3 * reaches
        for side in equations.geometry.open_sides:  # a blur that reached an end state would move it
            reaches = np.minimum(reaches, abs(at_ends(equations).switches[side, steps.switch]) + least)
        return self.width * reaches

    def resolved(self, equations: Equations, curve: Curve) -> Curve:
        """With short intervals about each step. Otherwise the misfit would jerk as Gauss points pass through it."""
        for _ in range(MOST_HALVINGS):
            nodes = np.asarray(curve.nodes)
            steps = steps_on(equations, nodes)
            if steps is None:
                break
            values = local(equations, nodes.reshape(-1, nodes.shape[-1])).switches[:, steps.switch]
            scaled = (values / self._half_widths(equations, values, steps)).reshape(*nodes.shape[:2], -1)
            is_near = (scaled.min(1) < 1) & (scaled.max(1) > -1)
            is_long = (is_near & (np.ptp(scaled, axis=1) > LONGEST_IN_BLUR)).any(1)
            if not is_long.any():
                break
            curve = curve.with_edges(((curve.edges[1:] + curve.edges[:-1]) / 2)[is_long])
        return curve

    def nodes(self, equations: Equations, nodes: Numbers) -> Numbers:
        return nodes

    def laws(self, equations: Equations, edges: np.ndarray, nodes: np.ndarray, laws: LocalLaws) -> LocalLaws:
        """From those on the mesh. The Jacobians leave out that the jumps themselves change."""
        points = len(nodes) * DEGREE
        steps = steps_on(equations, nodes, np.vstack([laws.switches[-3], laws.switches[points:-3]]))
        if steps is None:
            return laws
        # Each switch is scaled so that it rises through its step, from -1 to 1 across the blur.
        values = laws.switches[:, steps.switch]
        signs = np.sign((steps.after.switches - steps.before.switches)[np.arange(len(steps.t)), steps.switch])
        factors = signs / self._half_widths(equations, values, steps)
        scaled = np.clip(factors * values[:points], -1, 1)
        is_past = (values[:points] > 0) == (signs > 0)
        is_own = _nearest_of_its_switch(edges, steps.x(edges), steps.switch)

        jumps = Jumps.at(steps)
        laws = jumps.added_to(laws, is_own * ((2 + 3 * scaled - scaled**3) / 4 - is_past))
        gradients = factors[:, None] * switch_gradients(equations, steps.states, steps.switch)
        share_by_U = (is_own * 3 * (1 - scaled**2) / 4)[..., None] * gradients
        slopes = gauss_slopes(equations.geometry.mesh(edges), nodes).reshape(points, -1)[:, : equations.n]
        A, on_slope, dg = laws.A.copy(), laws.on_slope.copy(), laws.dg.copy()
        A[:points, 0] += jumps.flux.T @ share_by_U
        on_slope[:points, 0] += np.einsum("kab,pb->pak", jumps.viscosity, slopes) @ share_by_U
        dg[:points] += jumps.source.T @ share_by_U
        return laws._replace(A=A, on_slope=on_slope, dg=dg)

    def jacobian(self, rows: np.ndarray) -> np.ndarray:
        return rows


class Kicks(NamedTuple):
    """For steps that lie at edges of the mesh."""

    edge: Int[AnyArray, " k"]
    switch: Int[AnyArray, " k"]
    step: Step
    jumps: Jumps

    @staticmethod
    def of(equations: Equations, curve: Curve) -> "Kicks | None":
        steps = steps_on(equations, np.asarray(curve.nodes))
        if steps is None:
            return None
        edge = np.clip(steps.interval + (steps.t > 0.5), 1, len(curve.nodes) - 1)
        return Kicks(edge, steps.switch, steps.step(equations), Jumps.at(steps))

    @property
    def _slope_jumps(self) -> Float[AnyArray, "k m"]:
        """Of V'."""
        return array_module(self).concatenate([self.step.slope_jump, self.step.source_jump], 1)

    def offsets(self, equations: Equations, nodes: Numbers) -> Numbers:
        """Of the steps from their edges."""
        starts = array_module(self, nodes).asarray(nodes)[self.edge, 0]
        return -switch_values(equations, starts, self.switch) / self.step.rate

    def nodes(self, equations: Equations, nodes: Numbers) -> Numbers:
        is_kicked = np.arange(len(nodes))[:, None] == self.edge
        kicks = (is_kicked * self.offsets(equations, nodes)) @ self._slope_jumps
        return nodes - np.eye(DEGREE + 1, 1) * kicks[:, None]

    def laws(self, equations: Equations, edges: np.ndarray, nodes: np.ndarray, laws: LocalLaws) -> LocalLaws:
        """From those on the mesh. Gauss points that a step has passed on leaving its edge get their own branch back."""
        points = len(nodes) * DEGREE
        beyond_edge = np.arange(points)[:, None] + 0.5 - DEGREE * self.edge
        is_past = (laws.switches[:points, self.switch] > 0) == (self.step.rate > 0)
        is_own = _nearest_of_its_switch(edges, edges[self.edge], self.switch)
        return self.jumps.added_to(laws, is_own * ((beyond_edge > 0) - 1.0 * is_past))

    def jacobian(self, rows: np.ndarray) -> np.ndarray:
        """From that of each interval's rows in the kicked nodes."""
        rows = rows.copy()
        m = self._slope_jumps.shape[1]
        for edge, jump, shift in zip(self.edge, self._slope_jumps, self.step.shift):
            rows[edge, :, : m // 2] -= np.outer(rows[edge, :, :m] @ jump, shift)
        return rows

    def with_edges_moved(self, equations: Equations, curve: Curve) -> tuple[Curve, float]:
        """To the steps. And the largest move, relative to the intervals."""
        old = np.asarray(curve.edges)
        edges = old.copy()
        edges[self.edge] += self.offsets(equations, curve.nodes) * (old[self.edge] != 0)
        t = ((edges - old)[:-1, None] + np.diff(edges)[:, None] * NODES) / np.diff(old)[:, None]
        lengths = np.diff(old)[:, None]
        move = float((abs(t - NODES) * np.minimum(1, lengths / (TINY_INTERVAL * lengths.max()))).max())
        kicked = self.nodes(equations, np.asarray(curve.nodes))
        if abs(t - NODES).max() > LONGEST_EXTRAPOLATION:
            return with_edges_at_steps(equations, replace(curve, nodes=kicked), edges[self.edge]), move
        nodes = kicked[:, :1] + interpolation(NODES, t) @ (kicked - kicked[:, :1])
        return curve.with_nodes(edges, nodes), move


def with_edges_at_steps(equations: Equations, curve: Curve, places: np.ndarray | None = None) -> Curve:
    """By default, the places are those of the curve's own steps."""
    edges = np.asarray(curve.edges)
    if places is None:
        steps = steps_on(equations, np.asarray(curve.nodes))
        if steps is None:
            return curve
        places = steps.x(edges)
    return curve.on_mesh(_aligned(edges, np.clip(places, edges[0] * 0.99, edges[-1] * 0.99)))


def _aligned(edges: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The mesh, stretched so that it has an edge at each place. Those at its ends and at x = 0 stay."""
    middle = int(np.argmin(abs(edges)))
    knots = {0: edges[0], middle: 0.0, len(edges) - 1: edges[-1]}
    for place in places[abs(places) > AT_ZERO * np.diff(edges)[middle - 1 : middle + 1].min()]:
        lower = max(index for index, x in knots.items() if x < place)
        upper = min(index for index, x in knots.items() if x > place)
        if upper - lower < 2:
            return _aligned(np.insert(edges, upper, (edges[lower] + edges[upper]) / 2), places)
        knots[lower + 1 + int(np.argmin(abs(edges[lower + 1 : upper] - place)))] = place
    indices = sorted(knots)
    return np.interp(edges, edges[indices], [knots[index] for index in indices])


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
        _refuse_other_steps(equations, found.only(np.flatnonzero(found.is_step)), x[found.is_step][0])

    # A bracket holds both the change of sign, and the edge at a step.
    is_at_edge = found.is_step & (np.minimum(found.t, 1 - found.t) < BRACKETS[-1])
    edge = np.where(is_at_edge, edges[found.interval + (found.t > 0.5)], x)
    widths = np.diff(edges)[found.interval, None] * BRACKETS
    before, after = np.minimum(x, edge)[:, None] - widths, np.maximum(x, edge)[:, None] + widths
    switch = found.switch.repeat(len(BRACKETS))
    first, second = (switch_values(equations, curve(own.ravel()), switch).reshape(own.shape) for own in (before, after))
    sizes = abs(local(equations, curve(edges)).switches[:, found.switch]).max(0)
    is_clear = np.minimum(abs(first), abs(second)) > BEYOND_ROUNDING * np.nan_to_num(sizes, posinf=0)[:, None]
    least = np.arange(len(x)), ((first * second < 0) * (1 + is_clear)).argmax(1)
    return Passes(before[least], after[least], found.switch, found.is_step, edges[[0, -1]], bool(found.is_step.any()))


def _refuse_other_steps(equations: Equations, steps: Thresholds, x: float) -> None:
    before, after = steps.before, steps.after
    r = equations.hyperbolic
    states = abs(steps.states[:, : equations.n]).max(0) + abs(before.slope(r)).max(0)

    def jumps(one: np.ndarray, other: np.ndarray, jacobian: np.ndarray) -> bool:
        return bool((abs(one - other) > 1e-5 * (abs(one) + abs(jacobian) @ states)).any())

    has_mixed_viscosity = before.viscosity[:, 1:, 0].any() or after.viscosity[:, 1:, 0].any()
    slope_jumps = (abs(after.slope(r) - before.slope(r)) > 1e-5 * abs(before.slope(r)).max()).any()
    mixed_jumps = not np.allclose(before.viscosity[:, 1:, 0], after.viscosity[:, 1:, 0], rtol=1e-5, atol=0)
    causes = {
        "in what stands under the derivative in t, as in a Stefan problem. That is not supported, so": jumps(
            before.conserved, after.conserved, before.A0
        ),
        "in the flux of an equation without viscosity. That is not supported, so": jumps(
            before.flux[:, 0, :r], after.flux[:, 0, :r], before.A[:, 0, :r]
        ),
        "in a flux along the front. That is not supported, so": jumps(
            before.flux[:, 1:], after.flux[:, 1:], before.A[:, 1:]
        )
        or (has_mixed_viscosity and (slope_jumps or mixed_jumps)),
    }
    cause = next((cause for cause, applies in causes.items() if applies), None)
    if cause and equations.added:  # it lies in rows that the user has not written
        cause = f"in a term that cannot be linearised as it is written. {REWRITING}"
    cause = equations.geometry.why_no_steps or cause
    if cause:
        raise HypothesisError(
            f"the laws have a step near x = {x:.3g}, {cause} smooth the step, as with (1 + tanh(s/0.001))/2."
        )


def with_close_edges(halves: list[np.ndarray], edges: np.ndarray | None, passes: Passes | None) -> list[np.ndarray]:
    """Falling distances from x = 0 on each half line, with these edges and those on both sides of each pass added."""
    more = np.concatenate([[] if edges is None else edges, *([passes.before, passes.after] if passes else [])])
    return [np.union1d(own, side * more[side * more > 0])[::-1] for side, own in zip((-1, 1), halves)]


def with_reach(passes: Passes | None, left: Numbers, right: Numbers) -> Passes | None:
    """For a domain with these ends. Rounding must not put its outermost nodes beyond them."""
    return passes and replace(passes, reach=array_module(left, right).stack([left, right]) * (1 + 1e-12))


@contextmanager
def naming_steps(equations: Equations, states: np.ndarray) -> Iterator[None]:
    """The unknowns that a reduction adds must be continuous. So if no profile is found, a step is a likely cause."""
    try:
        yield
    except ProfileError as error:
        if equations.added and equations.program.thresholds.any():
            switches = local(equations, states).switches[:, equations.program.thresholds]
            if np.diff(switches > 0, axis=0).any():
                error.args = (f"{error} A switch in the laws may be the cause. {REWRITING} smooth it.",)
        raise


def refuse_lying_on_a_kink(equations: Equations, curve: Curve) -> None:
    """As a profile with v = 0 does on that of abs(v). Perturbations then feel both sides, and are not linear."""
    x, V, _ = curve.samples()
    U = V[:, : equations.n]
    ranges = np.ptp(U, axis=0)
    sizes = np.where(ranges > 1e-6 * ranges.max(), ranges, ranges.max())
    distances = (abs(U[:, None] - np.array([equations.left, equations.right])) / sizes).max(-1).min(-1)
    tried = np.flatnonzero(distances > VISIBLE)[1::DEGREE]
    jumps = [jumps_at(equations, U[tried], sizes, entries).any(1) for entries in (values_of, jacobians_of)]
    on_a_kink = tried[np.any(jumps, 0)]
    if len(on_a_kink) >= ON_A_KINK and np.ptp(distances[on_a_kink]) > VISIBLE:
        raise HypothesisError(
            f"from x = {x[on_a_kink[0]]:.3g} to {x[on_a_kink[-1]]:.3g} the profile lies right on a kink or a step of "
            "the laws, from a max, min, abs, sign or where. So they have no linearisation there. Write them as they "
            "are on the side that the perturbation lies on, such as v for max(v, 0)."
        )


def require_tails_beside_kinks(equations: Equations, curve: Curve) -> None:
    """If the laws have a kink at an end state, the tail must keep to the side from which they are linearised."""
    n = equations.n
    x, V, _ = curve.samples()
    U = V[:, :n]
    sizes = np.ptp(U, axis=0) + 1e-6 * np.ptp(U, axis=0).max()
    for side in equations.geometry.open_sides:
        state = (equations.left, equations.right)[side]
        is_on_side = (x < 0, x > 0)[side]
        jumps = kink_at(equations, np.asarray(state), sizes)
        distances = (abs(U - state) / sizes).max(1)
        is_in_tail = is_on_side & (TAIL[0] < distances) & (distances < TAIL[1])
        if jumps is None or not is_in_tail.any():
            continue
        differences = jacobians_of(local(equations, U[is_in_tail])) - jacobians_of(at_ends(equations))[side]
        if (abs(differences) > jumps / 10)[:, jumps > 0].any():
            raise HypothesisError(
                f"the laws have a kink at the {SIDES[side]} state, from a max, min, abs or where, and the profile's "
                "tail does not keep to the side of it that faces the other end state, or the guess of a pulse. Write "
                "the laws as they are on the side that the tail lies on. If it crosses to and fro, they have no "
                "linearisation there."
            )

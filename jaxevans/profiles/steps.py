"""A profile that passes a step of its laws, where V' jumps. thresholds.py finds those places.

Newton's method must see that the step moves with the profile. So the search *blurs* it. In the end the mesh has an edge
at each step, and each interval keeps to one branch of the laws. A step that is off its edge then acts as a *kick*: V
jumps at the edge by as much as the other branch would have added. The edge follows, until there is no kick.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..equations.laws import Equations, LocalLaws, at_ends, local
from ..equations.thresholds import Step, switch_gradients, switch_values
from ..numerics.nodes import gauss, interpolation
from ..support.tracing import AnyArray, Numbers, array_module
from .collocation import gauss_slopes
from .curves import DEGREE, NODES, Curve
from .thresholds import Thresholds, steps_on

AT_ZERO = 1e-9
"""A step this near to x = 0, relative to the interval there, is held there by a phase condition."""
LONGEST_EXTRAPOLATION = 0.02
"""Of a polynomial, relative to its interval."""
TINY_INTERVAL = 1e-4
"""Relative to the longest. The move of a shorter one is measured against that length."""
LONGEST_IN_BLUR = 4
"""Across an interval that meets a blur, the switch may change by this many of its half widths."""
MOST_HALVINGS = 8
"""Of an interval that meets a blur."""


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
        is_nearest = _nearest_of_its_switch(edges, steps.x(edges), steps.switch)

        jumps = Jumps.at(steps)
        blurred_step = (2 + 3 * scaled - scaled**3) / 4
        laws = jumps.added_to(laws, np.where(is_nearest, blurred_step - is_past, 0.0))
        gradients = factors[:, None] * switch_gradients(equations, steps.states, steps.switch)
        share_by_U = np.where(is_nearest, 3 * (1 - scaled**2) / 4, 0.0)[..., None] * gradients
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
        offsets = self.offsets(equations, nodes)
        kicks = array_module(self, offsets).where(is_kicked, offsets, 0.0) @ self._slope_jumps
        return nodes - np.eye(DEGREE + 1, 1) * kicks[:, None]

    def laws(self, equations: Equations, edges: np.ndarray, nodes: np.ndarray, laws: LocalLaws) -> LocalLaws:
        """From those on the mesh. Gauss points that a step has passed on leaving its edge get their own branch back."""
        points = len(nodes) * DEGREE
        beyond_edge = np.arange(points)[:, None] + 0.5 - DEGREE * self.edge
        is_past = (laws.switches[:points, self.switch] > 0) == (self.step.rate > 0)
        is_nearest = _nearest_of_its_switch(edges, edges[self.edge], self.switch)
        shares = (beyond_edge > 0).astype(float) - is_past
        return self.jumps.added_to(laws, np.where(is_nearest, shares, 0.0))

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
        is_at_zero = old[self.edge] == 0
        edges[self.edge] += np.where(is_at_zero, 0.0, self.offsets(equations, curve.nodes))
        lengths = np.diff(old)[:, None]
        t = ((edges - old)[:-1, None] + np.diff(edges)[:, None] * NODES) / lengths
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
        nearest = lower + 1 + int(np.argmin(abs(edges[lower + 1 : upper] - place)))
        knots[nearest] = place
    indices = sorted(knots)
    return np.interp(edges, edges[indices], [knots[index] for index in indices])

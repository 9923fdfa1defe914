"""Functions of x: rough ones as samples, and accurate ones as polynomials on a mesh that adapts."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float

from ..errors import ProfileError
from ..numerics.nodes import gauss, interpolation, legendre_values, lobatto, spread, to_legendre
from ..support.pytrees import pytree
from ..support.tracing import AnyArray, Numbers, array_module, is_traced, padded_size

DEGREE = 12
"""High, so that a few dozen intervals give ten digits."""
NODES = lobatto(DEGREE + 1)
TO_LEGENDRE = to_legendre(NODES)
NODE_SLOPES = interpolation(NODES, NODES, 1)
VALUES, SLOPES = (interpolation(NODES, gauss(DEGREE)[0], order) for order in (0, 1))
"""From the values at the nodes of an interval to the values and the slopes at its Gauss points."""
NODE_WEIGHTS = gauss(DEGREE)[1] @ VALUES
"""From the values at the nodes of an interval to their mean."""
CONSTANT = 1e-4
"""A curve that varies by less than this share of its scales counts as constant."""
JUST_RIGHT = 1e-250
"""Of x = 0."""

SIZES = (16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048)
"""Of a mesh. They are few, because under a trace each compiles anew. Tails that oscillate need the large ones."""
FEWEST_FILLED = 64
"""A curve is filled up to this many intervals, or to a power of 2, where compiled programs are to share its shape."""
ROUGH = 1e-3
"""The error of a mesh while the profile is being looked for. It shows the shape, and costs few intervals."""
LEAST_SHARE = 0.3
"""No interval grows by more than the inverse of this in one remeshing, since its error may be small by chance."""
SPLINE_DEGREE = 5
"""High enough for smooth samples to tell two close profiles apart."""
OVERSHOOT = 0.05
"""A spline that strays this far from straight lines, relative to the range, is ringing at a jump in the samples."""

Function = Callable[[np.ndarray], np.ndarray]


class Samples(NamedTuple):
    x: np.ndarray
    U: np.ndarray
    is_smooth: bool = False
    """Whether a spline is to be trusted between them. Two profiles may lie closer than the error of straight lines."""

    def interpolant(self) -> Function:
        if self.is_smooth:
            from scipy.interpolate import make_interp_spline

            return make_interp_spline(self.x, self.U, k=SPLINE_DEGREE)
        return lambda points: np.stack([np.interp(points, self.x, column) for column in self.U.T], -1)

    def smoothed(self) -> "Samples":
        """The same, with a spline between them if that is well behaved."""
        if len(self.x) <= 2 * SPLINE_DEGREE:
            return self
        middles = (self.x[1:] + self.x[:-1]) / 2
        smooth = self._replace(is_smooth=True)
        straying = abs(smooth.interpolant()(middles) - self.interpolant()(middles))
        return smooth if (straying <= OVERSHOOT * np.ptp(self.U, axis=0) + 1e-12 * abs(self.U)[1:]).all() else self


class Scales(NamedTuple):
    """The size against which an error in each component counts."""

    ranges: Float[AnyArray, " m"]
    is_relative: Any = False
    """For each component: whether its value counts instead where that is smaller, as a density's does near vacuum."""

    def at(self, states: Numbers) -> Numbers:
        xp = array_module(self, states)
        return xp.where(self.is_relative, xp.minimum(self.ranges, abs(states)), self.ranges)


def _edges_passed(edges: Numbers, x: Numbers) -> Numbers:
    """JAX's own search is a loop, which takes longer to compile than all the comparisons take to run."""
    return (edges <= x[..., None]).sum(-1) if is_traced(edges, x) else np.searchsorted(edges, x, "right")


@pytree
class Curve:
    """Polynomials between edges, with exponential tails. It holds U, or V = (U, F). One edge lies at x = 0."""

    edges: Float[AnyArray, " M+1"]
    nodes: Float[AnyArray, "M nodes m"]
    ends: Float[AnyArray, "2 m"]
    rates: Float[AnyArray, " 2"]

    jumps: ClassVar[tuple[float, ...]] = ()
    """The x at which U jumps. Each is an edge."""

    def inside(self, x: Numbers) -> Numbers:
        """The points of the mesh that stand for these."""
        xp = array_module(self, x)
        return xp.where(x < self.edges[0], self.edges[0], xp.where(x > self.edges[-1], self.edges[-1], x))

    def __call__(self, x: Numbers) -> Numbers:
        xp = array_module(self, x)
        edges, nodes, ends, rates = (xp.asarray(part) for part in (self.edges, self.nodes, self.ends, self.rates))
        inside = Curve.inside(self, x)
        index = xp.clip(_edges_passed(edges, inside) - 1, 0, len(nodes) - 1)
        t = (inside - edges[index]) / (edges[index + 1] - edges[index])
        weights = xp.stack(legendre_values(t, DEGREE + 1), -1) @ TO_LEGENDRE
        side = xp.asarray(x > 0).astype(int)
        end = ends[side]
        # Measured from the end state, the tails keep their relative accuracy.
        deviation = (weights[..., None, :] @ (nodes[index] - end[..., None, :]))[..., 0, :]
        return end + deviation * xp.exp(-rates[side] * xp.minimum(abs(x - inside), 1e100))[..., None]

    def on_intervals(self, x: Float[np.ndarray, "M points"]) -> np.ndarray:
        """Each row lies in one interval. On that which begins at 0, a jump has been passed."""
        return self(x + JUST_RIGHT * (x[:, -1:] > 0))

    def narrowed(self, n: int) -> "Curve":
        """Its first n components."""
        return replace(self, nodes=self.nodes[..., :n], ends=self.ends[:, :n])

    def samples(self) -> Samples:
        """At its nodes."""
        x = np.append(node_positions(np.asarray(self.edges))[:, :-1], self.edges[-1])
        return Samples(x, self(x))

    def errors(self, scales: Scales) -> Numbers:
        """Of each interval."""
        return interval_errors(self.nodes, scales.at(self.nodes).min(1))

    def is_constant(self, scales: Scales, n: int) -> bool:
        """Whether its first n components all are, as far as errors against these scales can show."""
        ranges = np.ptp(self.nodes[..., :n], axis=(0, 1))
        return bool((ranges < CONSTANT * scales.ranges[:n]).all())

    def on_mesh(self, edges: np.ndarray, shift: float = 0.0) -> "Curve":
        """With the point `shift` as x = 0."""
        return self.with_nodes(edges, self(shift + node_positions(edges)))

    def with_nodes(self, edges: np.ndarray, nodes: np.ndarray) -> "Curve":
        """They are made continuous, in place."""
        return replace(self, edges=edges, nodes=joined(nodes))

    def with_edges(self, more: np.ndarray) -> "Curve":
        return self.on_mesh(np.union1d(self.edges, more))

    def translated(self, center: float) -> "Curve":
        """With this point as x = 0."""
        edges = np.asarray(self.edges) - center
        edges[1 + np.argmin(abs(edges[1:-1]))] = 0
        return self.on_mesh(edges, center)

    def moved(self, ends: Numbers, n: int) -> "Curve":
        """The same shape between other end states. U has n components."""
        xp = array_module(self, ends)
        left, right = self.ends
        jump = right - left
        rise = self.nodes - left
        # A component with a clear jump is rescaled by itself, so it stays between its end values. Others follow U.
        has_clear_jump = abs(jump) > 0.5 * xp.ptp(self.nodes, axis=(0, 1))
        along_jump = rise[..., :n] @ jump[:n] / xp.maximum(jump[:n] @ jump[:n], 1e-300)
        x = self.edges[:-1, None] + xp.diff(self.edges)[:, None] * NODES
        common = xp.where(has_clear_jump[:n].any(), along_jump, (1 + xp.tanh(x * self.rates.min())) / 2)
        progress = xp.where(has_clear_jump, rise / xp.where(has_clear_jump, jump, 1), common[..., None])
        return replace(self, nodes=ends[0] + rise + progress * (ends[1] - ends[0] - jump), ends=ends)

    def remeshed(self, scales: Scales, tolerance: float, sizes: tuple[int, ...]) -> "Curve":
        """On a mesh of one of these sizes, whose intervals all have about the same error, within the tolerance."""
        shares = np.maximum((self.errors(scales) / tolerance) ** (1 / (DEGREE - 1)), LEAST_SHARE)
        shares = np.maximum(shares, 0.7 * np.maximum(np.append(shares[1:], 0), np.append(0, shares[:-1])))
        count = next((size for size in sizes if size >= 1.2 * shares.sum()), sizes[-1])
        return self.on_mesh(even_mesh(np.asarray(self.edges), shares, count))

    def filled(self) -> "Curve":
        """The same curve, with its intervals cut into equal parts."""
        parts = filling(len(self.nodes))
        if parts.max() == 1:
            return self
        parent = np.arange(len(parts)).repeat(parts)
        place = np.concatenate([np.arange(count) for count in parts])
        t = (place[:, None] + NODES) / parts[parent, None]
        nodes = self.nodes[parent]
        edges = self.edges[parent] + t[:, 0] * (self.edges[parent + 1] - self.edges[parent])
        return replace(
            self,
            edges=array_module(edges).append(edges, self.edges[-1]),
            nodes=nodes[:, :1] + interpolation(NODES, t) @ (nodes - nodes[:, :1]),
        )


def is_middle(edges: Numbers) -> Numbers:
    """Which interval starts at x = 0."""
    return np.arange(len(edges) - 1) == abs(edges).argmin()


def filling(intervals: int) -> np.ndarray:
    """Into how many parts each interval is cut to fill the curve up."""
    each, left_over = divmod(padded_size(intervals, FEWEST_FILLED), intervals)
    return each + (np.arange(intervals) < left_over)


def node_positions(edges: np.ndarray) -> np.ndarray:
    return edges[:-1, None] + np.diff(edges)[:, None] * NODES


def joined(nodes: np.ndarray) -> np.ndarray:
    """Made continuous, in place. A step of least squares keeps any jump at an edge, and does not count it."""
    nodes[1:, 0] = nodes[:-1, -1] = (nodes[1:, 0] + nodes[:-1, -1]) / 2
    return nodes


def interval_errors(nodes: Numbers, scales: Numbers) -> Numbers:
    """The highest Legendre coefficients on each interval, relative to the scales."""
    xp = array_module(nodes, scales)
    highest = abs(xp.einsum("ka,mai->kmi", TO_LEGENDRE[-2:], nodes - nodes[:, :1])).sum(0)
    return (highest / scales).max(1)


def even_mesh(edges: np.ndarray, shares: np.ndarray, count: int) -> np.ndarray:
    """Equal shares on `count` intervals, with an edge at 0."""
    middle = int(np.argmin(abs(edges)))
    on_the_left = int(np.clip(round(count * shares[:middle].sum() / shares.sum()), 4, count - 4))
    left = spread(edges[: middle + 1], shares[:middle], on_the_left)
    right = spread(edges[middle:], shares[middle:], count - on_the_left)
    return np.append(left[:-1], right)


def halved(function: Function, edges: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The edges, with each interval halved on which the function's error is above ROUGH."""
    is_rough = interval_errors(function(node_positions(edges)), scales) > ROUGH
    if len(edges) + is_rough.sum() > SIZES[-1]:
        raise ProfileError(f"the curve is not resolved by {SIZES[-1]} intervals")
    return np.sort(np.append(edges, (edges[1:] + edges[:-1])[is_rough] / 2))


def node_shares(edges: Numbers) -> Float[AnyArray, "M nodes"]:
    """Of each node in a mean over the mesh."""
    return (edges[1:] - edges[:-1])[:, None] / (edges[-1] - edges[0]) * NODE_WEIGHTS


def mean_of(edges: Numbers, nodes: Numbers) -> Float[AnyArray, " m"]:
    return (node_shares(edges)[..., None] * nodes).sum((0, 1))

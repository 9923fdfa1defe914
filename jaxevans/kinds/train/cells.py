"""The domain of a wave train: a *cell* of one period, whose two ends are one point."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...equations.laws import Equations
from ...errors import ProfileError
from ...numerics.minima import ZOOMS, maxima
from ...profiles.curves import Curve, Samples, Scales, joined, mean_of, node_positions, node_shares
from ...profiles.domains import Domain, Extension
from ...support.pytrees import pytree
from ...support.tracing import AnyArray, Numbers, array_module
from .means import binding_means, period_of, train_geometry, with_given_means

FIRST_INTERVALS = 8
"""Of the even mesh from which a guess is refined."""
REPEAT_SAMPLES = 2520
"""Of a profile, whose harmonics show whether it repeats itself. Every number up to 10 divides this."""


@pytree
class PeriodicCurve(Curve):
    """Its mesh holds one period, with x = 0 in the middle. Both `ends` are about its mean."""

    def inside(self, x: Numbers) -> Numbers:
        low, high = self.edges[0], self.edges[-1]
        return x - (high - low) * array_module(self, x).floor((x - low) / (high - low))

    def __call__(self, x: Numbers) -> Numbers:
        return super().__call__(self.inside(x))

    def crest(self, component: int) -> float:
        """Where it is highest."""
        (place,), *_ = maxima(lambda x: self(x[:, 0])[:, component], [self.samples().x], 1, ZOOMS)
        return float(place)

    def translated(self, center: float) -> Curve:
        """Each half keeps the spacing of the old mesh. A sliver at x = 0 would weaken the phase condition there."""
        half = self.edges[-1]
        unrolled = np.unique(np.add.outer(2 * half * np.arange(-1, 3), self.edges[:-1])) - self.inside(center)
        left, middle, right = np.interp([-half, 0, half], unrolled, np.arange(len(unrolled)))
        count = int(np.clip(round(middle - left), 1, len(self.nodes) - 1))
        places = np.append(
            np.linspace(left, middle, count + 1), np.linspace(middle, right, len(self.nodes) - count + 1)[1:]
        )
        edges = np.interp(places, np.arange(len(unrolled)), unrolled)
        edges[[0, count, -1]] = -half, 0, half
        return self.on_mesh(edges, center)

    def moved(self, ends: Numbers, n: int) -> Curve:
        """Newton's method moves its mean."""
        return self


def repeats_in(values: Float[np.ndarray, "points m"], negligible: float) -> int:
    """How often a function repeats itself in the period that these evenly spaced values span. 0 if it is constant.

    Components and harmonics that are below the `negligible` share of the largest do not count.
    """
    sizes = abs(np.fft.rfft(values - values.mean(0), axis=0))[1:]
    sizes = sizes[:, sizes.max(0) > negligible * sizes.max()]
    is_present = (sizes > negligible * sizes.max(0, initial=0)).any(1)
    return int(np.gcd.reduce(1 + np.flatnonzero(is_present)))


def repeats_of(curve: Curve, n: int, error: float) -> int:
    x = np.linspace(curve.edges[0], curve.edges[-1], REPEAT_SAMPLES, endpoint=False)
    return max(repeats_in(curve(x)[:, :n], max(1e3 * error, 1e-7)), 1)


def repeated(curve: Curve, repeats: int) -> tuple[np.ndarray, np.ndarray]:
    """The edges and the nodes of so many periods of a train, about x = 0."""
    period = np.ptp(curve.edges)
    half = repeats * period / 2
    unrolled = np.add.outer(period * np.arange(-repeats, repeats + 1), curve.edges[:-1]).ravel()
    edges = np.concatenate([[-half], unrolled[abs(unrolled) < half * (1 - 1e-12)], [half]])
    return edges, joined(curve(node_positions(edges)))


class Seam(NamedTuple):
    """The `EndConditions` of a cell: V is the same at both ends, and has the given means."""

    weights: Float[AnyArray, " 2*n"]
    on_means: Float[AnyArray, "k 2*n"]

    def defects(self, equations: Equations, edges: Numbers, nodes: Numbers, *_: Numbers) -> tuple[Numbers, Numbers]:
        xp = array_module(self, equations, edges, nodes)
        means = self.on_means @ mean_of(edges, nodes) - self.on_means[:, : equations.n] @ equations.left
        return np.zeros(len(self.weights)), xp.append(self.weights * (nodes[-1, -1] - nodes[0, 0]), means)

    def jacobian(self, equations: Equations, nodes: Numbers) -> tuple[Numbers, Numbers]:
        m = len(self.weights)
        return np.zeros((m, m)), np.eye(m + len(self.on_means), m) * self.weights

    def sums(self, edges: Numbers) -> Numbers:
        xp = array_module(self, edges)
        shares = node_shares(edges)
        is_first = np.eye(1, shares.size).reshape(shares.shape)
        of_seam = -is_first[:, None, :, None] * xp.diag(self.weights)[:, None]
        of_means = shares[:, None, :, None] * self.on_means[:, None]
        rows = len(self.weights) + len(self.on_means)
        return xp.concatenate([of_seam, of_means], 1).reshape(len(shares), rows, -1)

    def emphasis(self, edges: Numbers) -> Float[AnyArray, " M"]:
        return np.ones(len(edges) - 1)


class Cell(Domain):
    def __init__(self, equations: Equations, means: Float[np.ndarray, "k n"], along: np.ndarray) -> None:
        """`means` are the `binding_means`, for these states `along` the profile."""
        if not period_of(equations) > 0:
            raise ProfileError("the period shrinks to nothing")
        self.period = float(period_of(equations))
        self.states = np.pad(np.stack([equations.left, equations.right]), ((0, 0), (0, equations.n)))
        self.means = means
        self._equations = equations
        self._along = along

    @property
    def mode_counts(self) -> tuple[int, ...]:
        return ()

    def of(self, equations: Equations) -> "Cell":
        equations = with_given_means(equations, train_geometry(self._equations).given_means)
        means = self.means
        has_combination = (np.count_nonzero(means, 1) > 1).any()
        if has_combination and equations.program is not self._equations.program:
            means = binding_means(equations, self._along)
        return Cell(equations, means, self._along)

    def curve(self, edges: np.ndarray, nodes: np.ndarray) -> Curve:
        mean = mean_of(edges, nodes)
        rates = np.full(2, 2 * np.pi / self.period)
        return PeriodicCurve(edges / (edges[-1] - edges[0]) * self.period, nodes, np.stack([mean, mean]), rates)

    def extended(self, samples: Samples, scales: Scales, distance: float) -> Extension:
        """The samples span one period, ends included, and are stretched to this one."""
        interpolant = samples.interpolant()
        low, length = samples.x[0], np.ptp(samples.x)

        def function(x: np.ndarray) -> np.ndarray:
            return interpolant(low + (x * length / self.period - low) % length)

        return Extension(function, samples, self.period * np.linspace(-0.5, 0.5, FIRST_INTERVALS + 1))

    def boundary(self, curve: Curve, scales: np.ndarray, length: float) -> Seam:
        on_means = np.pad(self.means, ((0, 0), (0, len(scales) // 2)))
        return Seam(1 / scales, on_means / (abs(on_means) @ scales)[:, None])

    def truncation(self, curve: Curve, scales: Scales) -> Float[np.ndarray, " 2"]:
        return np.zeros(2)

    def lengthened(self, curve: Curve, scales: Scales, error: float) -> Curve:
        return curve

    def shortened(self, curve: Curve, scales: Scales, error: float) -> Curve:
        return curve

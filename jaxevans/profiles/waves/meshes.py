"""The mesh of a wave's profile: the first one, its refinement, and tails that lengthen the domain."""

from collections.abc import Callable

import numpy as np

from ...equations.laws import Equations, local
from ...errors import ProfileError
from ...support.nodes import interpolation
from ..collocation import DEGREE, NODES
from ..guesses import Samples
from ..profile import Curve
from ..refinement import even_mesh, interval_errors, node_positions
from .ends import WaveEnd, WaveEnds
from .iteration import on_curve

SIZES = (16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048)
"""Few, because under a trace each compiles anew. A tail that oscillates for long needs the large ones."""
ROUGH = 1e-3
"""The error of the mesh, and the distance of its ends from the end states, while the profile is being looked for."""
FIRST_HALVINGS = 8
RADIANS_PER_INTERVAL = 6
LEAST_SHARE = 0.3
"""No interval grows by more than the inverse of this in one remeshing."""
NODE_SLOPES = interpolation(NODES, NODES, 1)


def _tail_distances(end: WaveEnd, e_foldings: float) -> np.ndarray:
    length = e_foldings / end.slowest
    count = int(np.ceil(max(e_foldings / 3, length * end.frequency / RADIANS_PER_INTERVAL)))
    if count > SIZES[-1]:
        raise ProfileError(f"a tail oscillates for longer than {SIZES[-1]} intervals can hold")
    return np.linspace(0, length, count + 1)[1:]


def _joined(nodes: np.ndarray) -> np.ndarray:
    nodes[1:, 0] = nodes[:-1, -1] = (nodes[1:, 0] + nodes[:-1, -1]) / 2
    return nodes


def _halved(function: Callable[[np.ndarray], np.ndarray], edges: np.ndarray, scales: np.ndarray) -> np.ndarray:
    is_rough = interval_errors(function(node_positions(edges)), scales) > ROUGH
    if len(edges) + is_rough.sum() > SIZES[-1]:
        raise ProfileError(f"the curve is not resolved by {SIZES[-1]} intervals")
    return np.sort(np.append(edges, (edges[1:] + edges[:-1])[is_rough] / 2))


def first_curve(equations: Equations, samples: Samples, ends: WaveEnds) -> Curve:
    """Samples of U that are centred at x = 0, with tails and with the F that they imply, on a suitable mesh."""
    n = equations.n
    states = np.stack([end.state[:n] for end in ends])
    ranges = np.ptp(np.vstack([samples.U, states]), axis=0)
    ranges = np.maximum(ranges, 1e-6 * ranges.max())
    distances = (abs(samples.U - states[:, None]) / ranges).max(-1)
    first = max(int(np.argmax(distances[0] > ROUGH)) - 1, 0)
    last = min(len(samples.x) - int(np.argmax(distances[1, ::-1] > ROUGH)), len(samples.x) - 1)
    low, high = samples.x[[first, last]]
    if not low < 0 < high:
        raise ProfileError("the guess does not pass through the phase condition")
    interpolant = samples.interpolant()

    def function(x: np.ndarray) -> np.ndarray:
        inside = np.clip(x, low, high)
        end = states[(x > 0).astype(int)]
        rate = np.where(x < 0, ends[0].slowest, ends[1].slowest)
        return end + (interpolant(inside) - end) * np.exp(-rate * abs(x - inside))[..., None]

    left, right = (
        _tail_distances(end, np.log(max(distance / ROUGH, 1)) + 3)
        for end, distance in zip(ends, (distances[0, first], distances[1, last]))
    )
    grading = np.linspace(0, 1, 7)[1:] ** 1.5
    edges = np.concatenate([low - left[::-1], low * grading[::-1], [0], high * grading, high + right])
    # A sharp corner or noise in a guess is not worth more intervals than it has samples.
    for _ in range(FIRST_HALVINGS):
        if len(edges) < max((last - first) / 4, 40):
            edges = _halved(function, edges, ranges)

    U = function(node_positions(edges))
    laws = local(equations, U.reshape(-1, n))
    slopes = (NODE_SLOPES @ U / np.diff(edges)[:, None, None]).reshape(-1, n, 1)
    F = laws.flux[:, 0] - (laws.viscosity[:, 0, 0] @ slopes)[..., 0]
    return on_curve(edges, _joined(np.concatenate([U, F.reshape(U.shape)], -1)), ends)


def end_distances(curve: Curve, scales: np.ndarray) -> np.ndarray:
    """From the end states, over the outermost intervals."""
    nodes = np.asarray(curve.nodes)
    return (abs(np.stack([nodes[0, 0], nodes[-1, -1]]) - curve.ends) / scales).max(1)


def lengthened(curve: Curve, ends: WaveEnds, scales: np.ndarray, distance: float) -> Curve:
    """With the tails of the linearised equation, out to where they are well within this distance of the end states."""
    edges = np.asarray(curve.edges)
    nodes = np.asarray(curve.nodes)
    left, right = end_distances(curve, scales) / distance
    if left > 1:
        new = edges[0] - np.append(0, _tail_distances(ends[0], np.log(left) + 2))[::-1]
        tail = ends[0].tail(nodes[0, 0], scales, edges[0] - node_positions(new))
        edges = np.append(new[:-1], edges)
        nodes = np.concatenate([tail, nodes])
    if right > 1:
        new = edges[-1] + np.append(0, _tail_distances(ends[1], np.log(right) + 2))
        tail = ends[1].tail(nodes[-1, -1], scales, node_positions(new) - edges[-1])
        edges = np.append(edges, new[1:])
        nodes = np.concatenate([nodes, tail])
    return on_curve(edges, _joined(nodes.copy()), ends)


def shortened(curve: Curve, ends: WaveEnds, scales: np.ndarray, distance: float) -> Curve:
    """Without the outer intervals that lie wholly within this distance of the end states."""
    edges = np.asarray(curve.edges)
    nodes = np.asarray(curve.nodes)
    left, right = (np.flatnonzero((abs(nodes - end.state) / scales).max((1, 2)) > distance) for end in ends)
    middle = int(np.argmin(abs(edges)))
    first = min(left.min(initial=middle), middle - 1)
    last = max(right.max(initial=middle), middle) + 1
    return on_curve(edges[first : last + 1], nodes[first:last], ends)


def translated(curve: Curve, ends: WaveEnds, center: float) -> Curve:
    """With this point as x = 0."""
    edges = curve.edges - center
    edges[1 + np.argmin(abs(edges[1:-1]))] = 0
    return on_curve(edges, _joined(curve(center + node_positions(edges))), ends)


def refined(curve: Curve, ends: WaveEnds, scales: np.ndarray) -> Curve:
    """With each interval halved whose error is not even ROUGH."""
    edges = _halved(curve, np.asarray(curve.edges), scales)
    return on_curve(edges, _joined(curve(node_positions(edges))), ends)


def remeshed(curve: Curve, ends: WaveEnds, scales: np.ndarray, tolerance: float) -> Curve:
    """On a mesh whose intervals all have about the same error, within the tolerance."""
    errors = interval_errors(np.asarray(curve.nodes), scales)
    shares = np.maximum((errors / tolerance) ** (1 / (DEGREE - 1)), LEAST_SHARE)
    shares = np.maximum(shares, 0.7 * np.maximum(np.append(shares[1:], 0), np.append(0, shares[:-1])))
    count = next((size for size in SIZES if size >= 1.2 * shares.sum()), SIZES[-1])
    edges = even_mesh(np.asarray(curve.edges), shares, count)
    return on_curve(edges, _joined(curve(node_positions(edges))), ends)

"""Segments for one half line and one box of frequencies, chosen from the tolerance and the local size of A."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..support.nodes import gauss, interpolation, spread
from .coefficients import Form, Half, natural_scale, needed_length
from .series import NODES, Series

BLOCK = 16
"""Segments per compiled call."""
RUN = 48
"""From this many equal segments on, their tables are interpolated in x from one block instead of being computed."""
MAX_E_FOLDINGS = 11.5
"""Per segment: the collocation error stays near 1e-11, and so does the rounding error of the weakest mode."""
MIXED_TERMS = 1.7
"""A series in several variables omits many terms of each order. Measured: this many more segments make up for it."""
PIECES_PER_SEGMENT = 1.5
"""Gauss collocation has twice the order of the polynomials that the survey resolved."""


class Stretch(NamedTuple):
    """One block of tables. If `count` exceeds the block, the tables are samples along a run of equal segments."""

    starts: np.ndarray
    lengths: np.ndarray
    count: int  # type: ignore[assignment]
    scale: np.ndarray

    @property
    def distances(self) -> np.ndarray:
        """The Gauss nodes of each tabulated segment."""
        return self.starts[:, None] - self.lengths[:, None] * gauss(NODES)[0]

    def blends(self) -> np.ndarray:
        """For each block of the stretch, the weights that make its tables from the tabulated ones."""
        return _blends(self.count)


@lru_cache(maxsize=256)
def _blends(count: int) -> np.ndarray:
    if count <= BLOCK:
        return np.eye(BLOCK)[None]
    places = np.minimum(np.arange(-(-count // BLOCK) * BLOCK) / (count - 1), 1)
    return interpolation(gauss(BLOCK)[0], places).reshape(-1, BLOCK, BLOCK)


def total_length(stretches: list[Stretch]) -> float:
    return float(sum(s.lengths.sum() if s.count <= BLOCK else s.lengths[0] * s.count for s in stretches))


class Steps(NamedTuple):
    """How many segments are wanted between each pair of edges."""

    edges: np.ndarray
    shares: np.ndarray
    floor: np.ndarray
    """The same, were the series exact."""
    scales: np.ndarray


def _spectral_radius(terms: np.ndarray, form: Form, radii: np.ndarray) -> np.ndarray:
    """The largest rate over corners of the box of frequencies, at each point."""
    corners = np.array([[1, 1, 1], [-1, 1, -1], [1, 1j, 1j]])[: 2 + (len(radii) > 1), : len(radii)]
    matrices = np.einsum("ptij,ct->pcij", terms, form.powers(corners * radii))
    return np.abs(np.linalg.eigvals(matrices)).max((1, 2))


def choose_steps(half: Half, form: Form, series: Series | None, radii: np.ndarray, rtol: float) -> Steps:
    """Without a series, the steps are those that collocation alone needs."""
    sizes = form.powers(radii)
    length = needed_length(half, form, sizes, rtol / 20)
    first = int(np.searchsorted(-half.edges, -length, side="right")) - 1
    edges = np.append(length, half.edges[first + 1 :])
    points = np.concatenate([half.values[first:, [0, NODES // 2]].reshape(-1, *half.limit.shape), half.values[-1:, -1]])
    terms = form.apply(points)

    def per_piece(values: np.ndarray) -> np.ndarray:
        return np.maximum(np.maximum(values[:-1:2], values[1::2]), values[2::2]) * -np.diff(edges)

    rate = _spectral_radius(terms, form, radii)
    e_foldings = np.clip(np.log(rtol / 1e-14), 5, MAX_E_FOLDINGS)
    floor = np.maximum(per_piece(rate) / e_foldings, np.diff(edges) / np.diff(half.edges[first:]) / PIECES_PER_SEGMENT)
    scales = natural_scale(terms[1::2], sizes)
    if series is None:
        return Steps(edges, floor, floor, scales)

    # Cauchy's estimate: if the propagator grows by a further exp(G) on a box that is larger by t^(1 / degree), then the
    # omitted terms are below exp(G) / t. Each G gives a step that meets the tolerance, and the longest wins.
    degrees = np.array(series.degrees)
    density = np.full(len(terms), np.inf)
    for growth in (0.4 * degrees[0], 0.9 * degrees[0]):
        larger = radii * (np.exp(growth) * 10 / rtol) ** (1 / (degrees + 1))
        density = np.minimum(density, np.maximum(_spectral_radius(terms, form, larger) - rate / 2, 0) / growth)
    shares = per_piece(density) * (MIXED_TERMS if len(radii) > 1 else 1)
    shares *= max(1, shares.sum() / 30) ** (1 / degrees[0])  # the errors of the segments add up
    return Steps(edges, np.maximum(shares, floor), floor, scales)


def lay_out(steps: Steps, refinement: float = 1.0, run: float = RUN) -> list[Stretch]:
    """Cut the half line into stretches, from the far end to 0."""
    shares = np.maximum(steps.shares * refinement, steps.floor)

    def scale_at(distance: float) -> np.ndarray:
        return steps.scales[np.clip(np.searchsorted(-steps.edges, -distance) - 1, 0, len(shares) - 1)]

    stretches = []
    changes = np.flatnonzero((shares[1:] >= run) | (shares[:-1] >= run)) + 1
    for pieces in np.split(np.arange(len(shares)), changes):
        edges, total = steps.edges[pieces[0] : pieces[-1] + 2], shares[pieces].sum()
        if shares[pieces[0]] >= run:
            # A propagator varies faster in x than A does, so each run covers only part of a piece.
            parts = int(np.clip(total // 64, 2, 4))
            count = int(np.ceil(total / parts))
            length = (edges[0] - edges[1]) / (parts * count)
            for start in np.linspace(edges[0], edges[1], parts + 1)[:-1]:
                starts = start - length * (count - 1) * gauss(BLOCK)[0]
                stretches.append(Stretch(starts, np.full(BLOCK, length), count, scale_at(start - length)))
            continue
        cuts = spread(edges, shares[pieces], int(np.ceil(total)))
        for first in range(0, len(cuts) - 1, BLOCK):
            own = cuts[first : first + BLOCK + 1]
            padded = np.pad(own, (0, BLOCK + 1 - len(own)), mode="edge")
            stretches.append(Stretch(padded[:-1], -np.diff(padded), len(own) - 1, scale_at(own[len(own) // 2])))
    return stretches

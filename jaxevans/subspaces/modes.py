"""The solution of W' = A W that decays at both ends, at an eigenvalue.

Orthonormal frames are carried inwards from both ends and matched: at x = 0, unless the solution is tiny there. It is
then recovered outwards by back-substitution, in which it is the dominant mode. So every part of the line keeps its
relative accuracy.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Complex, Float

from ..errors import FrequencyError
from ..numerics.linalg import solve
from ..numerics.nodes import gauss, legendre_values, spread, to_legendre
from ..support.tracing import Numbers, array_module
from .balancing import balance, rescale
from .normalisation import basis_at
from .problem import End
from .series import GAUSS_NODES, collocation_matrix, collocation_rows
from .solver import Solver
from .survey import FAR, matrices_at

E_FOLDINGS = 2.5
"""Per segment. Few, because here the polynomial must be accurate between the nodes, with two derivatives."""
MAX_SEGMENTS = 100_000
AT_ONCE = 32
LARGEST_ANGLE = 1e-5
"""If the two frames miss each other by more at x = 0, the solution lives elsewhere, and rounding has lost it there."""
POINTS = np.append(0, gauss(GAUSS_NODES)[0])


class Mode(eqx.Module):
    """W(x): polynomials between the edges, and exponentials beyond them."""

    edges: Float[Array, " M+1"]
    series: Complex[Array, "M degree N"]
    rates: Complex[Array, "2 N"]
    tails: Complex[Array, "2 N N"]

    def __call__(self, x: Numbers) -> Numbers:
        xp = array_module(self, x)
        edges, series, rates, tails = (xp.asarray(part) for part in (self.edges, self.series, self.rates, self.tails))
        inside = xp.clip(x, edges[0], edges[-1])
        side = xp.asarray(x > 0).astype(int)
        index = xp.clip(xp.searchsorted(edges, inside) - 1, 0, len(series) - 1)
        t = (inside - edges[index]) / (edges[index + 1] - edges[index])
        core = (xp.stack(legendre_values(t, GAUSS_NODES + 1), -1)[..., None] * series[index]).sum(-2)
        tail = (tails[side] * xp.exp(rates[side] * (x - inside)[..., None])[..., None, :]).sum(-1)
        return xp.where((x == inside)[..., None], core, tail)


class CarriedFrames(NamedTuple):
    """Solutions that start from `frames[j]` end at `frames[j + 1] @ triangles[j]`."""

    frames: np.ndarray
    triangles: np.ndarray
    propagators: np.ndarray
    """From the start of each segment to its Gauss nodes and to its end."""


def _sweep(scaled: Callable[[np.ndarray], np.ndarray], edges: np.ndarray, columns: np.ndarray) -> CarriedFrames:
    """From the first of the edges to the last, by Gauss collocation."""
    N = len(columns)
    parts = []
    for start in range(0, len(edges) - 1, AT_ONCE):
        own = edges[start : start + AT_ONCE + 1]
        lengths = np.diff(own)[:, None]
        hA = scaled(own[:-1, None] + lengths * POINTS[1:]) * lengths[..., None, None]
        slopes = solve(collocation_matrix(hA), hA.reshape(len(hA), -1, N)).reshape(len(hA), GAUSS_NODES, N * N)
        parts.append(np.eye(N) + (collocation_rows() @ slopes).reshape(len(hA), -1, N, N))
    propagators = np.concatenate(parts)
    frames = [np.linalg.qr(columns)[0]]
    triangles = []
    for propagator in propagators[:, -1]:
        frame, triangle = np.linalg.qr(propagator @ frames[-1])
        frames.append(frame)
        triangles.append(triangle)
    return CarriedFrames(np.array(frames), np.array(triangles), propagators)


def decaying_basis(end: End, lam: complex, xi: np.ndarray) -> np.ndarray:
    """A basis of the solutions that decay at one end. An adjoint end carries their annihilator."""
    columns = basis_at(end, np.array([lam]), xi).columns[0]
    directions = np.linalg.svd(columns)[0]
    return directions[:, end.rank :].conj() if end.adjoint else directions[:, : end.rank]


def _angles(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """About the least angle between the spans of two frames, or of each pair of them."""
    return np.linalg.svd(np.concatenate([first, second], -1), compute_uv=False)[..., -1]


def decaying_mode(solver: Solver, lam: complex, xi: np.ndarray, error: float) -> Mode:
    """lam is an eigenvalue to within `error`."""

    def matrices(x: np.ndarray, lam: complex) -> np.ndarray:
        return matrices_at(solver.coefficients, solver.pencil, x, lam, xi)

    scale = balance(abs(matrices(np.zeros(1), lam)[0]))
    meshes = []
    for half in solver.discretisation.surveys:
        rates = abs(np.linalg.eigvals(matrices(half.side * half.distances[:, ::5], lam))).max((1, 2))
        counts = np.ceil(np.maximum(half.lengths * rates / E_FOLDINGS, 3))
        if counts.sum() > MAX_SEGMENTS:
            raise FrequencyError(f"this eigenfunction is too stiff: it needs more than {MAX_SEGMENTS:,} segments.")
        # With whole numbers, every edge of the survey stays one. A may have a kink there.
        meshes.append(half.side * spread(half.edges, counts, int(counts.sum())))

    def sweeps(lam: complex, meshes: list[np.ndarray]) -> list[CarriedFrames]:
        def scaled(x: np.ndarray) -> np.ndarray:
            return rescale(matrices(x, lam), scale)

        bases = [decaying_basis(end, lam, xi) for end in solver.problem.ends]
        return [_sweep(scaled, edges, columns / scale[:, None]) for edges, columns in zip(meshes, bases)]

    def mismatch(found: list[CarriedFrames]) -> complex:
        """Analytic in lam, since each frame is normalised against the first attempt's."""
        overlaps = [np.linalg.det(old.frames[-1].conj().T @ new.frames[-1]) for old, new in zip(first, found)]
        return np.linalg.det(np.hstack([half.frames[-1] for half in found])) / np.prod(overlaps)

    first = sweeps(lam, meshes)
    edges = np.append(meshes[0], meshes[1][-2::-1])
    if _angles(first[0].frames[-1], first[1].frames[-1]) > LARGEST_ANGLE:
        from_the_left, from_the_right = sweeps(lam, [edges, edges[::-1]])
        middle = 1 + int(np.argmin(_angles(from_the_left.frames, from_the_right.frames[::-1])[1:-1]))
        meshes = [edges[: middle + 1], edges[middle:][::-1]]
        first = sweeps(lam, meshes)

    # One secant step moves lam to this mesh's own eigenvalue, so that the two halves join to rounding error.
    with np.errstate(all="ignore"):
        shift = 10 * error / (1 - mismatch(sweeps(lam + 10 * error, meshes)) / mismatch(first))
    lam, found = (lam + shift, sweeps(lam + shift, meshes)) if abs(shift) < 10 * error else (lam, first)
    null = np.linalg.svd(np.hstack([found[0].frames[-1], -found[1].frames[-1]]))[2][-1].conj()
    series = []
    rates = np.zeros((2, len(scale)), complex)
    tails = np.zeros((2, len(scale), len(scale)), complex)
    limits = rescale(matrices(np.array([-FAR, FAR]), lam), scale)
    for side, (carried, part) in enumerate(zip(found, np.split(null, [found[0].frames.shape[-1]]))):
        values = []
        for frame, triangle, propagators in zip(
            carried.frames[-2::-1], carried.triangles[::-1], carried.propagators[::-1]
        ):
            part = np.linalg.solve(triangle, part)
            start = frame @ part
            values.append(np.vstack([start, propagators[:-1] @ start]) * scale)
        series.append(to_legendre(1 - POINTS if side else POINTS) @ np.array(values if side else values[::-1]))
        frame = carried.frames[0]
        count = len(part)
        rates[side, :count], vectors = np.linalg.eig(frame.conj().T @ limits[side] @ frame)
        tails[side, :, :count] = scale[:, None] * (frame @ vectors) * np.linalg.solve(vectors, part)
    return Mode(edges, np.concatenate(series), rates, tails)  # type: ignore[arg-type]

"""The solution of W' = A W that decays at both ends, at an eigenvalue.

Orthonormal frames are carried inwards from both ends and matched at x = 0. The solution is then recovered outwards by
back-substitution, in which it is the dominant mode, so every part of the line keeps its relative accuracy.
"""

from collections.abc import Callable

import equinox as eqx
import numpy as np
from jaxtyping import Array, Complex, Float

from ..errors import FrequencyError
from ..support.nodes import gauss, legendre_values, spread, to_legendre
from ..support.tracing import Numbers, namespace
from .balancing import balance, rescale
from .coefficients import FAR, Coefficients, Half
from .direct import Sweep, sweep
from .series import NODES

E_FOLDINGS = 2.5
"""Per segment. Few, because here the polynomial must be accurate between the nodes, with two derivatives."""
MAX_SEGMENTS = 100_000
AT_ONCE = 32
POINTS = np.append(0, gauss(NODES)[0])


class Mode(eqx.Module):
    """W(x): polynomials between the edges, and exponentials beyond them."""

    edges: Float[Array, " M+1"]
    series: Complex[Array, "M degree N"]
    rates: Complex[Array, "2 N"]
    tails: Complex[Array, "2 N N"]

    def __call__(self, x: Numbers) -> Numbers:
        xp = namespace(self, x)
        edges, series, rates, tails = (xp.asarray(part) for part in (self.edges, self.series, self.rates, self.tails))
        inside, side = xp.clip(x, edges[0], edges[-1]), xp.asarray(x > 0).astype(int)
        index = xp.clip(xp.searchsorted(edges, inside) - 1, 0, len(series) - 1)
        t = (inside - edges[index]) / (edges[index + 1] - edges[index])
        core = (xp.stack(legendre_values(t, NODES + 1), -1)[..., None] * series[index]).sum(-2)
        tail = (tails[side] * xp.exp(rates[side] * (x - inside)[..., None])[..., None, :]).sum(-1)
        return xp.where((x == inside)[..., None], core, tail)


def matrices(coefficients: Coefficients, x: np.ndarray, lam: complex, xi: np.ndarray) -> np.ndarray:
    values = coefficients.matrix(x.ravel(), np.array(lam, complex), xi)
    return values.reshape(*x.shape, *values.shape[1:])


def _sweep(scaled: Callable[[np.ndarray], np.ndarray], edges: np.ndarray, columns: np.ndarray) -> Sweep:
    """From the far end to x = 0."""
    first = frame = np.linalg.qr(columns)[0]
    parts = []
    for start in range(0, len(edges) - 1, AT_ONCE):
        own = edges[start : start + AT_ONCE + 1]
        lengths = np.diff(own)[:, None]
        part = sweep(scaled(own[:-1, None] + lengths * POINTS[1:]) * lengths[..., None, None], frame)
        parts.append(part._replace(frames=part.frames[1:]))
        frame = part.frames[-1]
    frames, triangles, propagators = map(np.concatenate, zip(*parts))
    return Sweep(np.concatenate([first[None], frames]), triangles, propagators)


def decaying_mode(
    coefficients: Coefficients,
    halves: tuple[Half, ...],
    decaying: Callable[[complex], list[np.ndarray]],
    lam: complex,
    xi: np.ndarray,
    error: float,
) -> Mode:
    """`decaying` gives bases at both ends, and lam is an eigenvalue to within `error`."""
    scale = balance(abs(matrices(coefficients, np.zeros(1), lam, xi)[0]))
    meshes = []
    for half in halves:
        rates = abs(np.linalg.eigvals(matrices(coefficients, half.side * half.distances[:, ::5], lam, xi))).max((1, 2))
        shares = np.maximum(-np.diff(half.edges) * rates / E_FOLDINGS, 3)
        if shares.sum() > MAX_SEGMENTS:
            raise FrequencyError(f"this eigenfunction is too stiff: it needs more than {MAX_SEGMENTS:,} segments.")
        meshes.append(half.side * spread(half.edges, shares, int(shares.sum())))

    def sweeps(lam: complex) -> list[Sweep]:
        def scaled(x: np.ndarray) -> np.ndarray:
            return rescale(matrices(coefficients, x, lam, xi), scale)

        return [_sweep(scaled, edges, columns / scale[:, None]) for edges, columns in zip(meshes, decaying(lam))]

    def mismatch(found: list[Sweep]) -> complex:
        """Analytic in lam, since each frame is normalised against the first attempt's."""
        overlaps = [np.linalg.det(old.frames[-1].conj().T @ new.frames[-1]) for old, new in zip(first, found)]
        return np.linalg.det(np.hstack([half.frames[-1] for half in found])) / np.prod(overlaps)

    # One secant step moves lam to this mesh's own eigenvalue, so that the two halves join to rounding error.
    first = sweeps(lam)
    with np.errstate(all="ignore"):
        shift = 10 * error / (1 - mismatch(sweeps(lam + 10 * error)) / mismatch(first))
    lam, found = (lam + shift, sweeps(lam + shift)) if abs(shift) < 10 * error else (lam, first)
    null = np.linalg.svd(np.hstack([found[0].frames[-1], -found[1].frames[-1]]))[2][-1].conj()
    series, rates, tails = [], np.zeros((2, len(scale)), complex), np.zeros((2, len(scale), len(scale)), complex)
    limits = rescale(matrices(coefficients, np.array([-FAR, FAR]), lam, xi), scale)
    for side, (carried, part) in enumerate(zip(found, np.split(null, [found[0].frames.shape[-1]]))):
        values = []
        for frame, triangle, propagators in zip(
            carried.frames[-2::-1], carried.triangles[::-1], carried.propagators[::-1]
        ):
            part = np.linalg.solve(triangle, part)
            start = frame @ part
            values.append(np.vstack([start, propagators[:-1] @ start]) * scale)
        series.append(to_legendre(1 - POINTS if side else POINTS) @ np.array(values if side else values[::-1]))
        frame, count = carried.frames[0], len(part)
        rates[side, :count], vectors = np.linalg.eig(frame.conj().T @ limits[side] @ frame)
        tails[side, :, :count] = scale[:, None] * (frame @ vectors) * np.linalg.solve(vectors, part)
    return Mode(np.append(meshes[0], meshes[1][-2::-1]), np.concatenate(series), rates, tails)  # type: ignore[arg-type]

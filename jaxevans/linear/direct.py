"""Collocation at one frequency, in NumPy: for Newton's method and for eigenfunctions.

A table pays for itself after a few dozen frequencies, and its derivative in a parameter after several hundred. Here one
sweep gives the solutions, and one sweep back the gradient in A at every node.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..support.linalg import inverse, solve
from ..support.nodes import gauss, interpolation
from .balancing import rescale
from .series import NODES, collocation_matrix, collocation_rows

PARTS, STAGES = 5, 7
"""A segment is crossed in parts of fewer stages: as accurate, and cheaper, since a factorisation is cubic in them."""
REFINE = interpolation(gauss(NODES)[0], ((np.arange(PARTS)[:, None] + gauss(STAGES)[0]) / PARTS).ravel())


class Sweep(NamedTuple):
    """Solutions that start from `frames[j]` end at `frames[j + 1] @ triangles[j]`."""

    frames: np.ndarray
    triangles: np.ndarray
    propagators: np.ndarray
    """From the start of each step to its Gauss nodes and to its end."""


def _orthonormalise(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """QR factors, without the overhead that would dominate at this size. Only the upper triangle of R counts."""
    packed, reflectors, *_ = lapack.zgeqrf(columns)
    return lapack.zungqr(packed, reflectors)[0], packed[: columns.shape[1]]


def sweep(hA: np.ndarray, frame: np.ndarray) -> Sweep:
    """Carry a frame across steps, each given by h A at its Gauss nodes."""
    count, stages, N, _ = hA.shape
    slopes = solve(collocation_matrix(hA), hA.reshape(count, -1, N)).reshape(count, stages, N * N)
    propagators = np.eye(N) + (collocation_rows(stages) @ slopes).reshape(count, -1, N, N)
    frames, triangles = [frame], []
    for propagator in propagators[:, -1]:
        frame, triangle = _orthonormalise(propagator @ frame)
        frames.append(frame)
        triangles.append(triangle)
    return Sweep(np.array(frames), np.triu(triangles), propagators)


class Passage:
    """Solutions carried across consecutive segments, which end as `columns` times a matrix of this `log_volume`."""

    def __init__(self, matrices: np.ndarray, lengths: np.ndarray, scale: np.ndarray, columns: np.ndarray) -> None:
        """`matrices` holds A at the Gauss nodes of segments with these signed lengths."""
        self.scale, self.factors, N = scale, lengths[:, None, None, None] / PARTS, len(scale)
        hA = REFINE @ (self.factors * rescale(matrices, scale)).reshape(-1, NODES, N * N)
        frame, triangle = _orthonormalise(columns / scale[:, None])
        self.first, self.sweep = np.triu(triangle), sweep(hA.reshape(-1, STAGES, N, N), frame)
        self.columns = scale[:, None] * self.sweep.frames[-1]
        self.log_volume = np.log(np.append(triangle.diagonal(), self.sweep.triangles.diagonal(0, 1, 2))).sum()

    def pull_back(self, gradient: np.ndarray, value: complex) -> tuple[np.ndarray, np.ndarray]:
        """The gradients in `matrices` and in the first columns, of a determinant that is linear in the solutions.

        It has this value and gradient at `columns`. The results are in units of exp(log_volume).
        """
        (frames, triangles, propagators), (N, k) = self.sweep, gradient.shape
        gradient, inverses, known = self.scale[:, None] * gradient, inverse(triangles).mT, value * np.eye(k)
        at_starts = np.empty_like(frames[1:])
        for index in reversed(range(len(triangles))):
            # Along the frame the gradient is known. Restoring that part keeps rounding errors from growing.
            frame = frames[index + 1]
            gradient = gradient + frame.conj() @ (known - frame.T @ gradient)
            gradient = at_starts[index] = propagators[index, -1].T @ gradient @ inverses[index]
        # Variation of constants, by the same Gauss rule.
        inner = propagators[:, :-1]
        nodes = solve(inner.mT, at_starts[:, None]) @ (inner @ frames[:-1, None]).mT * gauss(STAGES)[1][:, None, None]
        nodes = nodes.reshape(-1, PARTS * STAGES, N * N)
        nodes = self.factors * rescale((REFINE.T @ nodes).reshape(-1, NODES, N, N), self.scale)
        return nodes, gradient @ inverse(self.first).T / self.scale[:, None]

"""Collocation at one frequency, in NumPy: for Newton's method and for eigenfunctions.

A table pays for itself after a few dozen frequencies, and its derivative in a parameter after several hundred. Here one
factorisation per step gives the solution and, by one sweep back, the gradient in A at every node.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .balancing import rescale
from .batched import inverse
from .nodes import gauss, interpolation
from .series import NODES, collocation_matrix, collocation_rows

PARTS, STAGES = 3, 9
"""A segment is crossed in parts of fewer stages: as accurate, and cheaper, since a factorisation is cubic in them."""
REFINE = interpolation(gauss(NODES)[0], ((np.arange(PARTS)[:, None] + gauss(STAGES)[0]) / PARTS).ravel())


class Step(NamedTuple):
    inner: np.ndarray
    """The solutions that start from the previous frame, at the Gauss nodes."""
    frame: np.ndarray
    triangle: np.ndarray
    """They end at `frame @ triangle`."""
    response: np.ndarray
    """How the end responds to a source at each node, transposed."""


def steps(hA: np.ndarray, frame: np.ndarray) -> Iterator[Step]:
    """Carry a frame across steps, each given by h A at its Gauss nodes."""
    _, stages, N, _ = hA.shape
    rows = collocation_rows(stages)
    weights = np.kron(rows[-1][:, None], np.eye(N, dtype=complex))
    for matrices in hA:
        # LAPACK reads the array as its transpose.
        *factors, _ = lapack.zgetrf(collocation_matrix(matrices).T, overwrite_a=True)
        slopes = lapack.zgetrs(*factors, matrices.reshape(-1, N) @ frame, trans=1)[0]
        values = frame + (rows @ slopes.reshape(stages, -1)).reshape(-1, *frame.shape)
        frame, triangle = np.linalg.qr(values[-1])
        yield Step(values[:-1], frame, triangle, lapack.zgetrs(*factors, weights)[0].reshape(stages, N, N))


class Passage:
    """Solutions carried across consecutive segments, which end as `columns` times a matrix of this `log_volume`."""

    def __init__(self, matrices: np.ndarray, lengths: np.ndarray, scale: np.ndarray, columns: np.ndarray) -> None:
        """`matrices` holds A at the Gauss nodes of segments with these signed lengths."""
        self.scale, self.factors, N = scale, lengths[:, None, None, None] / PARTS, len(scale)
        hA = (self.factors * rescale(matrices, scale)).reshape(-1, NODES, N * N)
        self.hA = (REFINE @ hA).reshape(-1, STAGES, N, N)
        frame, self.first_triangle = np.linalg.qr(columns / scale[:, None])
        self.steps = list(steps(self.hA, frame))
        self.columns = scale[:, None] * self.steps[-1].frame
        triangles = np.array([self.first_triangle, *(step.triangle for step in self.steps)])
        self.log_volume = np.log(triangles.diagonal(0, 1, 2)).sum()

    def pull_back(self, gradient: np.ndarray, value: complex) -> tuple[np.ndarray, np.ndarray]:
        """The gradients in `matrices` and in the first columns, of a determinant that is linear in the solutions.

        It has this value and gradient at `columns`. The results are in units of exp(log_volume).
        """
        gradient, nodes = self.scale[:, None] * gradient, np.empty_like(self.hA)
        inverses = inverse(np.array([step.triangle for step in self.steps])).mT
        for index, step in reversed(list(enumerate(self.steps))):
            # Along the frame the gradient is known. Restoring that part keeps rounding errors from growing.
            gradient = gradient + step.frame.conj() @ (value * np.eye(len(step.triangle)) - step.frame.T @ gradient)
            gradient = gradient @ inverses[index]
            sources = step.response @ gradient
            nodes[index] = sources @ step.inner.mT
            gradient = gradient + (self.hA[index].mT @ sources).sum(0)
        N = len(self.scale)
        nodes = (REFINE.T @ nodes.reshape(-1, PARTS * STAGES, N * N)).reshape(-1, NODES, N, N)
        first = gradient @ inverse(self.first_triangle).T
        return self.factors * rescale(nodes, self.scale), first / self.scale[:, None]

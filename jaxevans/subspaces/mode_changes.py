"""The derivative of a decaying mode W. Where A changes by dA, which includes the change of lam, W changes by V:

    V' = A V + dA W,        with V decaying at both ends.

V is found by collocation on the mode's own mesh. Only dA is traced, so JAX sees a fixed linear map of it. Any multiple
of W may be added to V, and the caller's normalisation decides which.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from ..errors import FrequencyError
from ..numerics.nodes import to_legendre
from ..support.pytrees import pytree
from ..support.tracing import AnyArray, Numbers, change_of, first_order_only, numbers
from .balancing import balance, rescale
from .modes import POINTS, Mode, decaying_basis
from .series import GAUSS_NODES, collocation_matrix, collocation_rows
from .solver import Solver
from .survey import FAR

MOST_UNKNOWNS = 6000
"""The values of V at the edges of the mesh. They are found with one full matrix, which then takes 0.6 GB."""


@pytree
class _Tail:
    """V beyond one end of the mesh, at the signed distance s from it. There W = columns exp(rates s) amplitudes."""

    rates: Complex[AnyArray, " k"]
    columns: Complex[AnyArray, "N k"]
    amplitudes: Complex[AnyArray, " k"]
    turn: Complex[AnyArray, "N k"]
    """The change of the columns, at right angles to all of them."""
    coupling: Complex[AnyArray, "k k"]
    """The change of the diagonal matrix of the rates."""
    start: Complex[AnyArray, " k"]
    """The change of the amplitudes."""

    def __call__(self, s: Numbers) -> Numbers:
        powers = s[..., None] * self.rates
        # The divided differences of exp(rate s), written so that they neither cancel nor overflow.
        first, second = powers[..., :, None], powers[..., None, :]
        larger = jnp.where(first.real > second.real, first, second)
        gap = first + second - 2 * larger
        ratio = jnp.where(gap == 0, 1, jnp.expm1(gap) / jnp.where(gap == 0, 1, gap))
        divided = s[..., None, None] * jnp.exp(larger) * ratio
        along = jnp.exp(powers) * self.start + (divided * self.coupling) @ self.amplitudes
        return along @ self.columns.T + (jnp.exp(powers) * self.amplitudes) @ self.turn.T


@pytree
class ChangingMode:
    """W + V. It has the values of W, since V is 0 but for its derivative."""

    mode: Mode
    change: Mode
    """V / scale between the edges. It is 0 beyond them."""
    tails: tuple[_Tail, ...]
    scale: Float[AnyArray, " N"]

    def __call__(self, x: Numbers) -> Numbers:
        beyond = x - jnp.clip(x, self.mode.edges[0], self.mode.edges[-1])
        change = self.change(x)
        for side, tail in zip((-1, 1), self.tails):
            is_beyond = side * beyond > 0
            change += is_beyond[..., None] * tail(jnp.where(is_beyond, beyond, 0))
        return self.mode(x) + self.scale * change


class _End(NamedTuple):
    """The condition `across @ V = target` at one end of the mesh, and the tail for a V that meets it."""

    across: np.ndarray
    target: Numbers
    tail: Callable[[Numbers], _Tail]


def _end(limit: Numbers, basis: np.ndarray, W: np.ndarray) -> _End:
    """From the traced limit of A, a basis of the solutions that decay, and the mode at the end of the mesh."""
    A = numbers(limit)
    dA = change_of(limit)
    count = basis.shape[1]
    frame = np.linalg.svd(basis)[0]
    inside = frame[:, :count]
    across = frame[:, count:].conj().T
    rates, vectors = np.linalg.eig(inside.conj().T @ A @ inside)
    columns = inside @ vectors
    to_amplitudes = np.linalg.solve(vectors, inside.conj().T)
    amplitudes = to_amplitudes @ W

    # Each column turns so that the columns still span an invariant subspace.
    resolvents = np.linalg.inv(rates[:, None, None] * np.eye(len(across)) - across @ A @ across.conj().T)
    turn = across.conj().T @ jnp.einsum("kab,bk->ak", resolvents, across @ dA @ columns)
    coupling = to_amplitudes @ (dA @ columns + A @ turn)

    def tail(V: Numbers) -> _Tail:
        return _Tail(rates, columns, amplitudes, turn, coupling, to_amplitudes @ V)

    return _End(across, across @ turn @ amplitudes, tail)


def _at_the_edges(propagators: np.ndarray, gains: Numbers, ends: list[_End], W: np.ndarray) -> Numbers:
    """V, from V[j + 1] = propagators[j] V[j] + gains[j] and the conditions at the ends. W is the mode there.

    That system is singular. So V is also made orthogonal to W, and one more unknown takes up the error of dA.
    """
    segments, N, _ = propagators.shape
    size = (segments + 1) * N
    matrix = np.zeros((size + 1, size + 1), complex)
    for index, propagator in enumerate(propagators):
        matrix[index * N : (index + 1) * N, index * N : (index + 2) * N] = np.hstack([-propagator, np.eye(N)])
    left, right = ends
    first = segments * N
    second = first + len(left.across)
    matrix[first:second, :N] = left.across
    matrix[second:size, first:size] = right.across
    matrix[size, :size] = W.conj().ravel()
    without_pattern = np.exp(1j * np.arange(first) ** 2.0)
    matrix[:first, size] = without_pattern * np.linalg.norm(W[:-1], axis=1).repeat(N)
    known = jnp.concatenate([gains.ravel(), left.target, right.target])
    return (np.linalg.inv(matrix)[:size, :size] @ known).reshape(-1, N)


def changing_mode(solver: Solver, mode: Mode, lam: Numbers, xi: Numbers) -> ChangingMode:
    """The mode of the plain problem, with the derivatives of the solver, of its eigenvalue lam and of xi."""
    edges = np.asarray(mode.edges)
    N = mode.series.shape[-1]
    if len(edges) * N > MOST_UNKNOWNS:
        raise FrequencyError(
            f"this eigenfunction is too stiff for a derivative: it needs {len(edges) - 1:,} segments. "
            "Take a finite difference."
        )
    lengths = np.diff(edges)[:, None]
    nodes = edges[:-1, None] + lengths * POINTS[1:]
    samples = solver.coefficients.samples(np.append([0, -FAR, FAR], nodes))
    matrices = solver.pencil.matrices(samples, lam[None], xi[None]).dense()[0]
    scale = balance(abs(numbers(matrices[0])))
    matrices = first_order_only(rescale(matrices, scale))
    at_edges = mode(edges) / scale

    # On each segment, V at the Gauss nodes and at its end is `propagators @ (V at its start) + gains`.
    hA = matrices[3:].reshape(*nodes.shape, N, N) * lengths[..., None, None]
    sources = (change_of(hA) @ (mode(nodes) / scale)[..., None]).reshape(len(nodes), -1, 1)
    to_values = np.kron(collocation_rows(), np.eye(N)) @ np.linalg.inv(collocation_matrix(numbers(hA)))
    propagators = np.eye(N) + (to_values @ numbers(hA).reshape(len(nodes), -1, N)).reshape(len(nodes), -1, N, N)
    gains = (to_values @ sources).reshape(len(nodes), GAUSS_NODES + 1, N)

    bases = [decaying_basis(end, complex(numbers(lam)), numbers(xi)) for end in solver.detached().problem.ends]
    ends = [_end(matrices[1 + side], bases[side] / scale[:, None], at_edges[-side]) for side in (0, 1)]
    V = _at_the_edges(propagators[:, -1], gains[:, -1], ends, at_edges)
    at_nodes = (propagators[:, :-1] @ V[:-1, None, :, None])[..., 0] + gains[:, :-1]
    series = to_legendre(POINTS) @ jnp.concatenate([V[:-1, None], at_nodes], 1)
    change = Mode(mode.edges, series, 0 * mode.rates, 0 * mode.tails)
    return ChangingMode(mode, change, (ends[0].tail(V[0]), ends[1].tail(V[-1])), scale)

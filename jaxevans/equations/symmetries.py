"""The symmetries of a wave, read from its equations. Each puts a zero of the Evans function at lam = xi = 0.

A *generator* is an affine field phi(U) = G U + b along which the equations change only by a constant matrix H:

    df0 phi = H f0 + constant,    df^1 phi = H f^1 + constant,    dg phi = H g,    dB phi + B G = H B.

These are linear in G, b and H. If phi vanishes at both end states, phi of the profile is an eigenfunction, as its
derivative is. If x phi is mapped onto such an eigenfunction, as by Galilean invariance, the zero is double: a *chain*.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .laws import Equations, LocalLaws, local, on_profile

EXACT = 2e-14
"""An identity holds if its terms cancel to this share, which is their rounding error."""
INDEPENDENT = 1e-6
"""Fields on the profile count as dependent below this share. It is well above the error of a profile."""
STATES = 96
"""At which the identities are tested. They are scattered about the profile."""
MOST_UNKNOWNS = 24
"""The identities have 2 n^2 unknowns. In a larger system only translation is claimed, which costs only resolution."""


class Symmetries(NamedTuple):
    count: int  # type: ignore[assignment]
    """Translation included."""
    chains: int


TRANSLATION = Symmetries(1, 0)


class _Scaled:
    """The laws in units in which each unknown and each equation is of size 1, as is the length of the profile."""

    def __init__(self, equations: Equations, U: np.ndarray, units: np.ndarray, length: float) -> None:
        self.equations = equations
        self.units = units
        self.length = length
        laws = local(equations, U)
        terms = abs(laws.A[:, 0]) / length + abs(laws.viscosity[:, 0, 0]) / length**2 + abs(laws.dg)
        self.rows = 1 / (terms @ units).max(0)

    def at(self, V: np.ndarray, slopes: np.ndarray) -> LocalLaws:
        """Only the direction across the front is kept."""
        laws = local(self.equations, V * self.units, slopes * self.units / self.length)
        matrix = self.rows[:, None] * self.units
        return laws._replace(
            conserved=laws.conserved * self.rows,
            flux=laws.flux[:, 0] * self.rows / self.length,
            viscosity=laws.viscosity[:, 0, 0] * matrix / self.length**2,
            A0=laws.A0 * matrix,
            A=laws.A[:, 0] * matrix / self.length,
            on_slope=laws.on_slope[:, 0] * matrix / self.length,
            dB=laws.dB[:, 0] * matrix / self.length,
            source=laws.source * self.rows,
            dg=laws.dg * matrix,
        )


def symmetries_of(
    equations: Equations, states: Float[np.ndarray, "m 2*n"], units: Float[np.ndarray, " n"], length: float
) -> Symmetries:
    """`states` lie along the profile. `units` are sizes of the unknowns, and `length` is that of the profile."""
    n = equations.n
    if n > MOST_UNKNOWNS:
        return TRANSLATION
    scaled = _Scaled(equations, states[:, :n], units, length)
    along = states[:, :n] / units
    rng = np.random.default_rng(0)
    V = along[np.linspace(0, len(along) - 1, STATES).astype(int)] + 0.2 * rng.normal(size=(STATES, n))
    slopes = rng.normal(size=V.shape)
    is_finite = np.all([np.isfinite(part).reshape(STATES, -1).all(1) for part in scaled.at(V, slopes)], 0)
    if is_finite.sum() < 2 * n + 8:
        return TRANSLATION
    V = V[is_finite]
    slopes = slopes[is_finite]

    generators = _generators(scaled, V)
    translation = on_profile(equations, states).slope(equations.hyperbolic) * length / units
    eigenfunctions = np.array([translation, *_fields(generators, along)]).reshape(len(generators) + 1, -1)
    images = _images_of_chains(scaled.at(V, slopes), generators, V, slopes) @ eigenfunctions
    size = np.linalg.norm(translation)
    count, chains = (int((np.linalg.svd(own)[1] > INDEPENDENT * size).sum()) for own in (eigenfunctions, images))
    return Symmetries(count, chains)


def _fields(generators: Float[np.ndarray, "k n n+1"], V: np.ndarray) -> Float[np.ndarray, "k m n"]:
    return _affine(V) @ generators.mT


def _affine(V: np.ndarray) -> np.ndarray:
    return np.column_stack([V, np.ones(len(V))])


def _null_space(matrix: np.ndarray) -> np.ndarray:
    """As rows."""
    _, values, directions = np.linalg.svd(np.linalg.qr(matrix, "r"))
    return directions[int((values > EXACT * values[0]).sum()) :]


def _generators(scaled: _Scaled, V: np.ndarray) -> Float[np.ndarray, "k n n+1"]:
    """Each is (G, b). The unknowns of the identities are the entries of that, and then those of H."""
    m, n = V.shape
    identity = np.eye(n)
    laws = scaled.at(V, 0 * V)
    points = _affine(V)
    blocks = []
    for values, jacobians, has_constant in (
        (laws.conserved, laws.A0, True),
        (laws.flux, laws.A, True),
        (laws.source, laws.dg, False),
    ):
        in_G = np.einsum("mac,mk->mack", jacobians, points).reshape(m, n, -1)
        in_H = -np.einsum("ab,mc->mabc", identity, values).reshape(m, n, -1)
        rows = np.concatenate([in_G, in_H], -1)
        size = abs(rows).max() or 1.0
        blocks.append((rows - has_constant * rows.mean(0)).reshape(m * n, -1) / size)

    # The identity for B is tested on one random vector at each state.
    w = np.random.default_rng(1).normal(size=V.shape)
    on_w = scaled.at(V, w).on_slope
    in_G = np.einsum("mac,mk->mack", on_w, points) + np.einsum(
        "mac,mk->mack", laws.viscosity, np.pad(w, ((0, 0), (0, 1)))
    )
    in_H = -np.einsum("ab,mc->mabc", identity, (laws.viscosity @ w[..., None])[..., 0])
    rows = np.concatenate([in_G.reshape(m, n, -1), in_H.reshape(m, n, -1)], -1)
    blocks.append(rows.reshape(m * n, -1) / (abs(rows).max() or 1.0))

    if scaled.equations.geometry.open_sides:
        ends = _affine(np.stack([scaled.equations.left, scaled.equations.right]) / scaled.units)
        at_ends = np.einsum("ac,mk->mack", identity, ends / abs(ends).max()).reshape(2 * n, -1)
        blocks.append(np.pad(at_ends, ((0, 0), (0, n * n))))
    fields = _null_space(np.vstack(blocks))[:, : n * (n + 1)]
    _, sizes, directions = np.linalg.svd(fields, full_matrices=False)
    return directions[sizes > INDEPENDENT].reshape(-1, n, n + 1)


def _images_of_chains(laws: LocalLaws, generators: np.ndarray, V: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Rows c for which L(x phi) = A^0 (c_0 U' + sum_i c_i phi_i) for some generator phi, at any state and slope."""
    fields = _fields(generators, V)[..., None]
    field_slopes = (slopes @ generators[..., :-1].mT)[..., None]
    commutators = 2 * laws.viscosity @ field_slopes + (laws.dB - laws.A + laws.on_slope) @ fields
    in_time = laws.A0 / abs(laws.A0).max() @ np.concatenate([slopes[None, ..., None], fields])
    columns = np.concatenate([commutators, in_time]).reshape(2 * len(generators) + 1, -1)
    solutions = _null_space(columns.T)
    # Where A^0 is singular, some fields vanish under it. They solve this with no generator, and are no chains.
    left, sizes, _ = np.linalg.svd(solutions[:, : len(generators)], full_matrices=False)
    return left[:, sizes > INDEPENDENT].T @ solutions[:, len(generators) :]

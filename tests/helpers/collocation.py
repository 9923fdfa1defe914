"""Eigenvalues of a linearised PDE by Chebyshev collocation. It shares no code with jaxevans."""

from functools import cache

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import eigvals
from scipy.optimize import brentq


def grid(points, length, width):
    """Points on [-length, length] that cluster within `width` of 0, and the matrix that differentiates on them."""
    t = -np.cos(np.linspace(0, np.pi, points))
    weights = (-1.0) ** np.arange(points) * np.r_[2, np.ones(points - 2), 2]
    matrix = np.outer(weights, 1 / weights) / (t[:, None] - t + np.eye(points))
    matrix -= np.diag(matrix.sum(1))
    stretch = np.arcsinh(length / width)
    return width * np.sinh(stretch * t), matrix / (width * stretch * np.cosh(stretch * t))[:, None]


@cache
def _coefficients(system):
    def at(U, slope, speed, p):
        def total_flux(U):
            moving = system.flux(U, p).at[0].add(-speed * system.conserved(U, p))
            return moving - system.viscosity(U, p)[:, 0] @ slope

        source = getattr(system, "source", None) or (lambda U, p: jnp.zeros_like(U))
        A0, reaction = (jax.jacfwd(function)(U, p) for function in (system.conserved, source))
        return A0, jax.jacfwd(total_flux)(U), system.viscosity(U, p), reaction

    return eqx.filter_jit(lambda U, slope, speed, p: jax.vmap(lambda *own: at(*own, speed, p))(U, slope))


def _arrays(params):
    return jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, float) else leaf, params)


def spectrum(shock, profile, xi=0.0, points=120, length=60.0, width=3.0):
    """All finite eigenvalues. U vanishes at both ends, but an unknown without viscosity only where it flows in."""
    x, D = grid(points, length, width)
    U = np.asarray(profile(x))
    n, r = U.shape[1], shock.system.hyperbolic
    A0, A, B, reaction = map(np.asarray, _coefficients(shock.system)(U, D @ U, shock.speed, _arrays(shock.params)))

    def times(blocks):
        return np.einsum("ij,iab->iajb", np.eye(points), blocks).reshape(points * n, -1)

    derivatives = [np.kron(D, np.eye(n)), 1j * xi * np.eye(points * n)][: shock.dim if xi else 1]
    operator = times(reaction)
    for j, outer in enumerate(derivatives):
        viscous = sum(times(B[:, j, k]) @ inner for k, inner in enumerate(derivatives))
        operator = operator + outer @ (viscous - times(A[:, j]))
    is_free = np.ones((points, n), bool)
    is_free[[0, -1], r:] = False
    for row in range(r):
        is_free[0 if A[0, 0, row, row] / A0[0, row, row] > 0 else -1, row] = False
    free = np.ix_(is_free.ravel(), is_free.ravel())
    return eigvals(np.linalg.solve(times(A0)[free], operator[free]))


def unstable_eigenvalues(shock, profile, xi=0.0, above=1e-4, points=120, length=60.0):
    """Those with Re lam > `above` that a finer and longer grid repeats, by falling real part."""
    coarse = spectrum(shock, profile, xi, points, length)
    coarse = coarse[coarse.real > above]
    if not len(coarse):
        return coarse
    fine = spectrum(shock, profile, xi, 3 * points // 2, 1.3 * length)
    nearest = fine[abs(coarse[:, None] - fine).argmin(1)]
    repeated = nearest[(abs(nearest - coarse) < 0.02 * coarse.real) & (nearest.real > above)]
    return repeated[np.argsort(-repeated.real)]


def small_eigenvalue(shock, profile, bracket, points=160, length=30.0):
    """A real zero near 0 of a strictly parabolic 1-D shock, also on the left, where it lies in the essential spectrum.

    The integrated equation lam w + A w' = B w'' is collocated. Its end conditions exclude the modes that grow for
    Re lam > 0. Among the slow modes, these are the ones whose growth reverses with the sign of lam.
    """
    x, D = grid(points, length, 2.0)
    U = np.asarray(profile(x))
    n = U.shape[1]
    _, A, B, _ = map(np.asarray, _coefficients(shock.system)(U, D @ U, shock.speed, shock.params))
    A, B = A[:, 0], B[:, 0, 0]
    operator = np.einsum("iab,ij->iajb", B, D @ D) - np.einsum("iab,ij->iajb", A, D)
    identity = np.eye(points * n).reshape(operator.shape)

    def determinant(lam):
        matrix = operator - lam * identity
        for end, outwards in ((0, -1), (-1, 1)):
            first_order = np.block(
                [[np.zeros((n, n)), np.eye(n)], [np.linalg.solve(B[end], np.hstack([lam * np.eye(n), A[end]]))]]
            )
            rates, vectors = np.linalg.eig(first_order)
            is_slow = abs(rates) <= np.sort(abs(rates))[n - 1]
            decaying = vectors[:, outwards * rates.real * np.where(is_slow, np.sign(lam), 1) < 0]
            slope_per_value = (decaying[n:] @ np.linalg.inv(decaying[:n])).real
            matrix[end] = np.einsum("j,ab->ajb", D[end], np.eye(n))
            matrix[end, :, end] -= slope_per_value
        return np.linalg.slogdet(matrix.reshape(points * n, -1))

    reference = determinant(bracket[0])[1]
    return brentq(lambda lam: (both := determinant(lam))[0] * np.exp(both[1] - reference), *bracket, xtol=1e-14)

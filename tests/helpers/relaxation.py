"""Random 2 by 2 systems with a jump, and their eigenvalues by collocation of the shock-fitted equations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

import jaxevans as je

RELAXATION = je.System.parse("u_t + v_x = 0; v_t + (a*u + b*u^3/3)_x = (c*u^2/2 - v)*exp(e*u)")
REACTION = je.System.parse("u_t + (u^2/2 - v/2)_x = 0; v_t - s*v_x = -k*v*where(u > 0.5, exp(e*(u - q*v)), 0)")


class Case(NamedTuple):
    profile: je.Profile
    flux: Callable
    source: Callable
    """Behind the jump. Both take complex (u, v)."""


def _relaxing(rng):
    """The equilibrium shock is faster than the frozen sound ahead of it, and slower than that behind."""
    while True:
        left, right = rng.uniform(1, 1.5), rng.uniform(0, 0.4)
        a, b, c, e = rng.uniform([0.05, 0.5, 0.7, -3], [0.3, 2, 1.5, 3])
        speed = c * (left + right) / 2
        if 1.1 * (a + b * right**2) < speed**2 < 0.9 * (a + b * (left**2 + left * right + right**2) / 3):
            break
    ends = ([own, c * own**2 / 2] for own in (left, right))
    profile = je.solve_profile(je.Wave(RELAXATION, *ends, speed, {"a": a, "b": b, "c": c, "e": e}), jump=True)
    return Case(
        profile, lambda u, v: [v, a * u + b * u**3 / 3], lambda u, v: [0 * u, (c * u**2 / 2 - v) * np.exp(e * u)]
    )


def _reacting(rng):
    """A toy detonation, whose fuel v relaxes to 0. It pulsates if e is large."""
    speed, s, e, q = rng.uniform([1.05, 5, 1.5, 1.1], [1.2, 20, 4.5, 1.5])
    k = (s + speed) * np.exp(-e * (2 * speed - q)) / 3
    burnt = speed + np.sqrt(speed**2 - 1)
    profile = je.solve_profile(
        je.Wave(REACTION, [burnt, 0], [0, 1], speed, {"s": s, "k": k, "e": e, "q": q}), jump=True
    )
    return Case(
        profile, lambda u, v: [u**2 / 2 - v / 2, -s * v], lambda u, v: [0 * u, -k * v * np.exp(e * (u - q * v))]
    )


def draws(seed):
    rng = np.random.default_rng(seed)
    while True:
        yield _relaxing(rng)
        yield _reacting(rng)


def _jacobians(function, U):
    """By a complex step."""
    return np.array([function(*(U + 1e-30j * own).T) for own in np.eye(2)]).imag.T / 1e-30


def eigenvalues(case, points, length):
    """Behind the jump, with the state ahead undisturbed. The unknowns are U at each point, and then the shift."""
    profile = case.profile
    t = np.cos(np.pi * np.arange(points) / (points - 1))
    signs = (-1.0) ** np.arange(points) * np.r_[2, np.ones(points - 2), 2]
    D = np.outer(signs, 1 / signs) / (np.subtract.outer(t, t) + np.eye(points))
    D = (D - np.diag(D.sum(1))) * 2 / length
    U = np.asarray(profile((t - 1) * length / 2))
    A = _jacobians(case.flux, U) - float(profile.shock.speed) * np.eye(2)
    L = linalg.block_diag(*_jacobians(case.source, U)) - np.kron(D, np.eye(2)) @ linalg.block_diag(*A)
    L, E = np.pad(L, (0, 1)), np.pad(np.eye(2 * points), (0, 1))

    def keep_outgoing(point, sign):
        """Of the two equations at an end, that of the characteristic which leaves there. Returns the other one."""
        speeds, vectors = np.linalg.eig(A[point].T)
        incoming, outgoing = vectors.T[np.argsort(sign * speeds)]
        for matrix in (L, E):
            matrix[2 * point] = outgoing @ matrix[2 * point : 2 * point + 2]
            matrix[2 * point + 1] = 0
        return incoming

    L[-2, -3:-1] = keep_outgoing(points - 1, -1)
    keep_outgoing(0, 1)
    behind, ahead = map(np.asarray, profile.jump)
    L[[1, -1], :2] = -A[0]
    L[[1, -1], -1] = -np.array(case.source(*behind))
    E[[1, -1], -1] = ahead - behind
    with np.errstate(all="ignore"):
        found = linalg.eigvals(L, E)
    return found[np.isfinite(found)]

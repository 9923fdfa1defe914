"""Random, fully coupled Lax shocks with a known profile, and random ways to disguise a shock.

The profile is the curve U = G(v) with v = -tanh(x / 2). On that curve the flux equals B G' v', and off it the flux is
random. About a quarter of these shocks are unstable, and some have further profiles.
"""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import expm

import jaxevans as je


def curve(v, p):
    return jnp.append(p["curve"][:, 0] * v + p["curve"][:, 1] * v**2, v)


def exact_profile(x, p):
    v = -np.tanh(np.asarray(x) / 2)[:, None]
    coefficients = np.asarray(p["curve"])
    return np.hstack([v * coefficients[:, 0] + v**2 * coefficients[:, 1], v])


@cache
def system(n, dim, hyperbolic):
    def normal_viscosity(U, p):
        return jnp.pad(p["b"], (hyperbolic, 0)) * (1 + p["tilt"] * jnp.tanh(U[-1]))

    def viscosity(U, p):
        return jnp.eye(dim)[:, :, None, None] * normal_viscosity(U, p)

    def flux(U, p):
        v = U[-1]
        on_curve, tangent = jax.jvp(lambda v: curve(v, p), (v,), ((v**2 - 1) / 2,))
        harmonics = jnp.array([1, jnp.cos(p["k"] * v), jnp.sin(p["k"] * v)])
        normal = normal_viscosity(on_curve, p) @ tangent + p["M"] @ harmonics @ (U - on_curve)[:-1]
        transverse = p["C"] @ harmonics @ U
        return jnp.stack([normal, transverse][:dim])

    return je.System(lambda U, p: U, flux, viscosity, hyperbolic)


def shock(p, dim=1):
    p = {name: np.asarray(value, float) for name, value in p.items()}
    n = len(p["C"])
    left, right = exact_profile([-np.inf, np.inf], p)
    return je.Shock(system(n, dim, n - len(p["b"])), left, right, params=p)


def draws(seed, n, hyperbolic, dim=1):
    """Parameters of Lax shocks, without end. Their end states are stable at a sample of wave numbers."""
    rng = np.random.default_rng(seed)
    while True:
        log_viscosity = 0.25 * rng.normal(size=(n - hyperbolic,) * 2)
        p = {
            "curve": 0.5 * rng.normal(size=(n - 1, 2)),
            "b": expm((log_viscosity + log_viscosity.T) / 2),
            "tilt": rng.uniform(-0.4, 0.4),
            "k": rng.uniform(1, 7),
            "M": rng.normal(size=(n, n - 1, 3)),
            "C": 0.4 * rng.normal(size=(n, n, 3)),
        }
        if hyperbolic:  # its speed keeps one sign, as (H1) asks
            p["M"][0, 0] = 0.4 * p["M"][0, 0] + [rng.choice([-2, 2]), 0, 0]
        if _is_admissible(*map(np.asarray, _end_matrices(p)), dim):
            yield p


@jax.jit
def _end_matrices(p):
    n = len(p["C"])
    laws = system(n, 2, n - len(p["b"]))
    states = jnp.stack([curve(1.0, p), curve(-1.0, p)])
    return jax.vmap(lambda U: (jax.jacfwd(laws.flux)(U, p), laws.viscosity(U, p)[0, 0]))(states)


def _is_admissible(jacobians, B, dim):
    A = jacobians[:, 0]
    speeds = np.linalg.eigvals(A)
    if speeds.imag.any() or abs(speeds).min() < 0.15:
        return False
    if (speeds[0].real > 0).sum() + (speeds[1].real < 0).sum() != len(A[0]) + 1:
        return False
    k = np.geomspace(1e-2, 1e2, 60)[:, None, None, None]
    angles = np.pi * np.arange(1 if dim == 1 else 12)[:, None, None, None, None] / 12
    convection = np.cos(angles) * A + np.sin(angles) * jacobians[:, 1]

    def grows(k):
        return np.linalg.eigvals(-1j * k * convection - k**2 * B).real.max() > -1e-7

    # Nearly all draws fail, and most of them at the smallest wave number.
    return not (grows(k[:1]) or grows(k[::10]) or grows(k))


def disguise(rng, n, dim):
    """Other units of t, x, y, the unknowns and the equations, a moving frame, and mixed unknowns."""
    mixing = np.eye(n) + 0.3 * np.triu(rng.normal(size=(n, n)), 1)
    return {
        "time": 10 ** rng.uniform(-4, 4),
        "lengths": 10 ** rng.uniform(-3, 3, dim),
        "velocity": rng.normal(size=dim) * np.array([1, 10, 10])[:dim],
        "to_old": mixing * 10 ** rng.uniform(-3, 3, n),
        "rows": 10 ** rng.uniform(-3, 3, n),
    }


@cache
def _disguised_system(old):
    def conserved(V, p):
        return p["rows"] * old.conserved(p["to_old"] @ V, p["old"])

    def flux(V, p):
        U = p["to_old"] @ V
        moving = old.flux(U, p["old"]) + jnp.outer(p["velocity"], old.conserved(U, p["old"]))
        return (p["lengths"] / p["time"])[:, None] * p["rows"] * moving

    def viscosity(V, p):
        matrices = p["rows"][:, None] * old.viscosity(p["to_old"] @ V, p["old"]) @ p["to_old"]
        return (jnp.outer(p["lengths"], p["lengths"]) / p["time"])[:, :, None, None] * matrices

    def source(V, p):
        return p["rows"] / p["time"] * old.source(p["to_old"] @ V, p["old"])

    return je.System(conserved, flux, viscosity, old.hyperbolic, old.source and source)


def disguised(old, changes):
    """The same shock or wave, for a user to whom our unit of time is `time` and our units of length are `lengths`."""
    left, right = np.linalg.solve(changes["to_old"], np.stack([old.left, old.right]).T).T
    speed = (old.speed + changes["velocity"][0]) * changes["lengths"][0] / changes["time"]
    return type(old)(_disguised_system(old.system), left, right, speed, changes | {"old": old.params})


def disguised_samples(x, U, changes):
    return x * changes["lengths"][0], np.linalg.solve(changes["to_old"], U.T).T

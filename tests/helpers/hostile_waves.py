"""Waves that are made to mislead a verdict, each with its true growth rate from a closed form.

They have weak gain or loss, a symmetry that is barely broken, a resonance, a narrow gain, or scales
that differ by up to 1e4.
"""

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize_scalar

import jaxevans as je

TIMES_I = np.array([[0.0, -1.0], [1.0, 0.0]])
X = np.linspace(-30, 30, 601)


class Case(NamedTuple):
    wave: je.Wave
    guess: np.ndarray
    """At X."""
    growth: float
    """The largest real part in the spectrum."""

    def profile(self):
        return je.solve_profile(self.wave, (X, self.guess))


def _schrodinger(source):
    """psi_t = i psi_xx + source, for U = (Re psi, Im psi)."""
    return je.System(lambda U, p: U, lambda U, p: jnp.zeros((1, 2)), lambda U, p: TIMES_I[None, None], source=source)


def _bright(U, p):
    intensity = U @ U
    conservative = (2 * intensity - 1) * U - p["drive"] * U * np.array([1, -1])
    return TIMES_I @ conservative + p["gain"] * intensity * (intensity - 0.8) * U


BRIGHT = _schrodinger(_bright)
DARK = _schrodinger(lambda U, _: 2 * (1 - U @ U) * (TIMES_I @ U))


def soliton_with_gain(e):
    """The gain e (|psi|^4 - 0.8 |psi|^2) keeps the height 1. By the mass balance, a change grows at 32 e / 15."""
    wave = je.Wave(BRIGHT, [0, 0], [0, 0], params={"gain": float(e), "drive": 0.0})
    return Case(wave, np.column_stack([1 / np.cosh(X), 0 * X]), max(32 * e / 15, 0))


def driven_soliton(h):
    """The term h conj(psi) breaks the symmetry of the phase, whose double zero splits into lam^2 = 8 h + O(h^2)."""
    height = np.sqrt(1 - h)
    wave = je.Wave(BRIGHT, [0, 0], [0, 0], params={"gain": 0.0, "drive": float(h)})
    return Case(wave, np.column_stack([0 * X, height / np.cosh(height * X)]), np.sqrt(max(8 * h, 0)))


def dark_soliton(v):
    """It is stable at every speed 2 v < 2. The symbol of its end states is defective at k = 0."""
    depth = np.sqrt(1 - v**2)
    wave = je.Wave(DARK, [-depth, v], [depth, v], speed=2 * v)
    return Case(wave, np.column_stack([depth * np.tanh(depth * X), v + 0 * X]), 0.0)


RESONANT = je.System(
    conserved=lambda U, p: jnp.array([0, U[1], U[0]]),
    flux=lambda U, p: jnp.array([[U[0], -p["d"] * U[1] - p["a"] * U[0], U[0] ** 2 / 2 + p["a"] * U[1]]]),
    viscosity=lambda U, p: np.diag([0, 0, -1.0])[None, None],
    source=lambda U, p: jnp.array([U[2], 0, 0]),
    hyperbolic=2,
)


def resonant_kdv(a, d):
    """KdV beside v_t = d v_x + a u_x, for U = (u, v, u_x). Their waves meet at k^2 = d, and grow there at a k."""
    u = 3 / np.cosh(X / 2) ** 2
    wave = je.Wave(RESONANT, [0, 0, 0], [0, 0, 0], 1.0, {"a": float(a), "d": float(d)})
    return Case(wave, np.column_stack([u, -a * u / (1 + d), -u * np.tanh(X / 2)]), a * np.sqrt(d))


@cache
def _with_passengers(dim):
    def flux(U, p):
        return jnp.stack([0 * U, p["drift"] @ U][:dim])

    def viscosity(U, p):
        across = jnp.diag(jnp.full(len(U), p["pace"]).at[0].set(1))
        return jnp.array([[across, 0 * across], [0 * across, p["lateral"]]])[:dim, :dim]

    def source(U, p):
        u = U[0]
        return jnp.append(2 * u * (1 - u**2), p["growth"] @ U[1:] + p["pace"] * (2 - 6 * u**2) * U[1:])

    return je.System(lambda U, p: U, flux, viscosity, source=source)


def passengers(growth, drift=None, lateral=None, pace=1.0):
    """The front u = tanh x carries w_t + drift w_y = pace (w_xx + (6 sech^2 x - 4) w) + lateral w_yy + growth w.

    The least damped w is sech^2 x, whose lam is an eigenvalue of growth - i xi drift - xi^2 lateral.
    """
    growth = np.array(growth, float)
    dim = 1 if lateral is None else 2
    drift, lateral = (0 * growth if part is None else np.array(part, float) for part in (drift, lateral))
    p = {"growth": growth, "drift": block_diag(0, drift), "lateral": block_diag(1, lateral), "pace": float(pace)}
    end = np.eye(len(growth) + 1)[0]

    def rate(xi):
        xi = np.asarray(xi)[..., None, None]
        return np.linalg.eigvals(growth - 1j * xi * drift - xi**2 * lateral).real.max(-1)

    fastest = rate(0.0)
    if dim == 2:
        sizes = np.geomspace(1e-7, 1e5, 30_000)
        best = int(np.clip(np.argmax(rate(sizes)), 1, len(sizes) - 2))
        peak = minimize_scalar(lambda xi: -rate(xi), bounds=sizes[[best - 1, best + 1]], options={"xatol": 1e-14})
        fastest = max(fastest, -peak.fun)
    return Case(je.Wave(_with_passengers(dim), -end, end, params=p), np.outer(np.tanh(X), end), max(float(fastest), 0))


def turing_ripples(strength, lateral, ratio):
    """They grow in a band of xi if the ratio of the lateral diffusivities exceeds 4."""
    return passengers(strength * np.array([[3, -4], [4, -4]]), lateral=lateral * np.diag([1, ratio]))


def resonant_ripples(damping, frequency, coupling, speed=1.0, lateral=1e-5):
    """The drift brings an oscillation to rest at xi = frequency / speed, where it resonates with a third field."""
    growth = np.array([[0, -frequency, coupling], [frequency, 0, 0], [coupling, 0, 0]]) - damping * np.eye(3)
    return passengers(growth, speed * np.diag([1, 1, 0]), lateral * np.eye(3))


def weak_hopf(growth, frequency, pace):
    return passengers([[growth, -frequency], [frequency, growth]], pace=pace)


def _narrow_gain(U, p):
    peak = p["area"] / p["width"] / 2 / jnp.cosh(jnp.clip((U[0] - p["place"]) / p["width"], -50, 50)) ** 2
    return jnp.array([2 * (U[0] - U[0] ** 3), (peak - 1) * U[1]])


NARROW = je.System(
    lambda U, p: U, lambda U, p: jnp.zeros((1, 2)), lambda U, p: jnp.eye(2)[None, None], source=_narrow_gain
)


def narrow_gain(area, width, place):
    """A passenger on the kink tanh x gains only near u = place. Up to the width squared, its well is a sech^2 in x."""
    slope = 1 - place**2
    order = (np.sqrt(1 + 2 * area * width / slope**2) - 1) / 2
    wave = je.Wave(NARROW, [-1, 0], [1, 0], params={"area": area, "width": width, "place": place})
    return Case(wave, np.column_stack([np.tanh(X), 0 * X]), max((order * slope / width) ** 2 - 1, 0))


def draws(seed):
    """Pairs of a family's name and a `Case`, without end."""
    rng = np.random.default_rng(seed)

    def size(low, high):
        return 10 ** rng.uniform(low, high)

    def signed(low, high):
        return rng.choice([-1, 1]) * size(low, high)

    def resonance():
        damping = size(-4.5, -2)
        coupling = np.sqrt(2) * damping * (1 + signed(-1, -0.2))
        return resonant_ripples(damping, damping * size(0.7, 2), coupling, size(-1, 1), size(-4, -1))

    def hopf():
        pace = size(-4, 4)
        return weak_hopf(pace * signed(-7, -1), pace * size(-3, 2), pace)

    families = {
        "gain": lambda: soliton_with_gain(signed(-7, -3)),
        "drive": lambda: driven_soliton(signed(-11, -4)),
        "hopf": hopf,
        "dark": lambda: dark_soliton(rng.uniform(0, 0.9)),
        "resonance": lambda: resonant_kdv(size(-4, -1.5), size(0.3, 2)),
        "turing": lambda: turing_ripples(size(-2, 1), size(-4, 2), 4 * (1 + signed(-3, -0.7))),
        "long ripples": resonance,
        "narrow": lambda: narrow_gain(2 * (1 + signed(-1, -0.2)), size(-5, -3), rng.uniform(-0.5, 0.5)),
    }
    while True:
        name = rng.choice(list(families), p=[0.2, 0.14, 0.22, 0.1, 0.1, 0.12, 0.04, 0.08])
        yield str(name), families[name]()

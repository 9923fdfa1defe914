"""Random, fully coupled fronts and pulses with a known profile.

In the coordinates Y = T^-1 U the profile is (core, bend * phi^2). The core is phi = 1 / (1 + e^x) for a front, and
(phi, phi') with phi = sech(x / 2)^2 for a pulse. On that curve the source is what the profile needs, and off it the
source is random. About half of these waves are unstable.
"""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np

import jaxevans as je


def _core_slope(core):
    phi = core[0]
    return jnp.array([phi * (phi - 1)] if len(core) == 1 else [core[1], phi - 1.5 * phi**2])


def _curve(core, p):
    return p["T"] @ jnp.append(core, p["bend"] * core[0] ** 2)


def exact_profile(x, p):
    x = np.clip(x, -300, 300)
    hump = np.cosh(x / 2) ** -2
    is_pulse = len(p["T"]) - len(p["bend"]) == 2
    core = [hump, -hump * np.tanh(x / 2)] if is_pulse else [(1 - np.tanh(x / 2)) / 2]
    return np.column_stack([*core, np.outer(core[0] ** 2, p["bend"])]) @ p["T"].T


@cache
def system(dim, hyperbolic):
    def phi(U, p):
        return p["inverse"][0] @ U

    def flux(U, p):
        return jnp.stack([p["A"][0] @ U + p["steepening"] * phi(U, p) ** 2 / 2, p["A"][1] @ U][:dim])

    def viscosity(U, p):
        return jnp.eye(dim)[:, :, None, None] * p["B"] * (1 + p["tilt"] * phi(U, p))

    def source(U, p):
        def total_flux(core):
            on_curve, slope = jax.jvp(lambda own: _curve(own, p), (core,), (_core_slope(core),))
            return flux(on_curve, p)[0] - p["speed"] * on_curve - viscosity(on_curve, p)[0, 0] @ slope

        Y = p["inverse"] @ U
        core = Y[: len(Y) - len(p["bend"])]
        needed = jax.jvp(total_flux, (core,), (_core_slope(core),))[1]
        height = core[0]
        energy = jnp.array([0, core[-1] ** 2 - height**2 + height**3][: len(core)])
        off_curve = jnp.append(energy, Y[len(core) :] - p["bend"] * height**2)
        bump = height if len(core) == 2 else 4 * height * (1 - height)
        return needed + p["M"] @ jnp.array([1, height, bump]) @ off_curve

    return je.System(lambda U, p: U, flux, viscosity, hyperbolic, source)


def wave(p, dim=1):
    left, right = exact_profile(np.array([-300.0, 300.0]), p).round(14)
    return je.Wave(system(dim, int(not p["B"][0].any())), left, right, p["speed"], p)


def at_rest(p):
    """The same, without its speed."""
    known = wave(p)
    return je.Wave(known.system, known.left, known.right, params=p)


def draws(seed, n, hyperbolic, dim, is_pulse):
    """Parameters, without end. Their end states are stable at a sample of wave numbers."""
    rng = np.random.default_rng(seed)
    while True:
        T = np.eye(n)[::-1] + 0.3 * rng.normal(size=(n, n))
        couplings = rng.normal(size=(n, n, 3)) * [0.4, 0.4, np.exp(rng.uniform(-1, 1.3))]
        couplings[..., 0] -= rng.uniform(0.3, 2) * T
        p = {
            "T": T,
            "inverse": np.linalg.inv(T),
            "bend": 0.5 * rng.normal(size=n - 1 - is_pulse),
            "speed": 0.4 * rng.normal(),
            "tilt": rng.uniform(-0.3, 0.5),
            "A": 0.3 * rng.normal(size=(2, n, n)),
            "steepening": 0.3 * rng.normal(size=n),
            "B": np.diag(np.exp(0.8 * rng.normal(size=n))) + 0.1 * rng.normal(size=(n, n)),
            "M": couplings,
        }
        if hyperbolic:  # its speed keeps one sign, as (H1) asks
            p["B"][0] = p["B"][:, 0] = p["steepening"][0] = 0
            p["A"][0, 0, 0] = p["speed"] + rng.choice([-1, 1]) * rng.uniform(0.5, 1.5)
        if np.linalg.cond(T) < 6 and _has_stable_ends(p, dim):
            yield p


@jax.jit
def _matrices(p, states):
    laws = system(2, 0)
    return jax.vmap(lambda U: (jax.jacfwd(laws.source)(U, p), jax.jacfwd(laws.flux)(U, p), laws.viscosity(U, p)))(
        states
    )


def _has_stable_ends(p, dim):
    G, A, B = map(np.asarray, _matrices(p, exact_profile(np.array([-300.0, 300.0]), p)))
    k = np.sinh(np.linspace(-6, 6, 61))[:, None, None, None]
    for xi in [0, 0.3, 0.6, 1, 2, 4, 10, 100][: 1 if dim == 1 else None]:
        if np.linalg.eigvals(G - 1j * (k * A[:, 0] + xi * A[:, 1]) - (k**2 + xi**2) * B[:, 0, 0]).real.max() > -0.08:
            return False
    return True

"""Systems and transformations for the tests, written as a user would."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxevans as je


def quadratic(sign, right=(-1.0, 0.0), tilt=0.0):
    """Overcompressive for sign = 1 and undercompressive for sign = -1."""

    def flux(U, p):
        u, v = U
        return jnp.array([[(u**2 + p["sign"] * v**2) / 2, p["sign"] * u * v + p["tilt"] * (1 - u**2)]])

    system = je.System(lambda U, _: U, flux, lambda U, _: jnp.eye(2)[None, None], hyperbolic=0)
    return je.Shock(system, [1.0, 0.0], right, params={"sign": float(sign), "tilt": tilt})


def in_variables(shock, to_old, to_new):
    old = shock.system
    system = je.System(
        lambda V, p: old.conserved(to_old(V), p),
        lambda V, p: old.flux(to_old(V), p),
        lambda V, p: old.viscosity(to_old(V), p) @ jax.jacfwd(to_old)(V),
        old.hyperbolic,
    )
    return je.Shock(system, to_new(shock.left), to_new(shock.right), shock.speed, shock.params)


def in_moving_frame(shock, speed):
    old = shock.system
    system = je.System(
        old.conserved, lambda U, p: old.flux(U, p).at[0].add(speed * old.conserved(U, p)), old.viscosity, old.hyperbolic
    )
    return je.Shock(system, shock.left, shock.right, shock.speed + speed, shock.params)


def jet(function, x, width):
    """A function's value and first two derivatives at x, from a polynomial through nearby values."""
    t = np.cos(np.linspace(0, np.pi, 11))
    series = np.polynomial.polynomial.polyfit(t, np.asarray(function(x + width * t)), 10)
    return series[:3] * np.array([1, 1 / width, 2 / width**2])[:, None]


def pde_residual(shock, profile, mode, lam, xi, places, width):
    """The linearised second-order PDE, by differentiating the nonlinear one. Relative to its largest term."""
    system, p, d = shock.system, shock.params, shock.dim

    def terms(epsilon, background, wave, phase):
        def U(z):  # z = (t, x_1, ..., x_d), in the shock's frame
            powers = jnp.array([1, z[1], z[1] ** 2 / 2])
            return (
                powers @ background
                + epsilon * (phase * powers @ wave * jnp.exp(lam * z[0] + 1j * xi * z[2:3].sum())).real
            )

        def fluxes(z):
            conserved = system.conserved(U(z), p)
            viscous = jnp.einsum("jkab,bk->ja", system.viscosity(U(z), p), jax.jacfwd(U)(z)[:, 1:])
            inviscid = jnp.vstack([conserved, system.flux(U(z), p).at[0].add(-shock.speed * conserved)])
            return jnp.stack([inviscid, -jnp.vstack([0 * conserved, viscous])])

        return jnp.einsum("sjaj->sja", jax.jacfwd(fluxes)(jnp.zeros(d + 1)))

    linear = jax.jit(jax.jacfwd(terms))
    jets = [(jet(profile, x, width), jet(mode, x, width)) for x in places]
    parts = np.array([linear(0.0, *pair, phase) for pair in jets for phase in (1 + 0j, 1j)])
    return abs(parts.sum((1, 2))).max() / abs(parts).max()

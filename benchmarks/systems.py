"""Shocks typed in as a user would, with none of the built-in models' code."""

import jax.numpy as jnp

import jaxevans as je


def viscous_shallow_water():
    """Two dimensions, with viscosity in both equations of the 1-D system and a drift across it: N = 4."""

    def flux(U, params):
        h, q = U
        return jnp.array([[q, q**2 / h + h**2 / 2], [0.3 * h, 0.3 * q]])

    def viscosity(U, params):
        return jnp.eye(2)[:, :, None, None] * jnp.diag(jnp.array([0.5, 1.0]))

    system = je.System(lambda U, params: U, flux, viscosity)
    return je.Shock(system, [1.0, 3**0.5], [2.0, 3**0.5])


def mhd_in_three_dimensions():
    """Isentropic MHD for U = (rho, u, h), with the shock of parallel_mhd(0.8, 2): N = 13."""
    gamma, u_plus, mu, nu = 5 / 3, 0.8, 0.1, 0.1
    pressure_constant = u_plus**gamma * (1 - u_plus) / (1 - u_plus**gamma)
    eye = jnp.eye(3)

    def flux(U, params):
        rho, u, h = U[0], U[1:4], U[4:]
        pressure = pressure_constant * rho**gamma + h @ h / 2
        momentum = rho * jnp.outer(u, u) + pressure * eye - jnp.outer(h, h)
        induction = (jnp.outer(u, h) - jnp.outer(h, u)).at[:, 0].add(h)
        return jnp.column_stack([rho * u, momentum, induction])

    def viscosity(U, params):
        laplacian = jnp.einsum("jk,ab->jkab", eye, eye)
        stress = laplacian + jnp.einsum("jb,ka->jkab", eye, eye) - 2 / 3 * jnp.einsum("ja,kb->jkab", eye, eye)
        return jnp.zeros((3, 3, 7, 7)).at[..., 1:4, 1:4].set(mu * stress).at[..., 4:, 4:].set(nu * laplacian)

    system = je.System(lambda U, params: U.at[1:4].multiply(U[0]), flux, viscosity, hyperbolic=1)
    return je.Shock(system, [1, 1, 0, 0, 2, 0, 0], [1 / u_plus, u_plus, 0, 0, 2, 0, 0])
